"""The papers' formulas. Each turns a pixel and its local mean and variance into the output pixel.

`table` holds the formula's parameters, a row each; (y, x) is where the samples lie.
"""

from collections.abc import Callable
from typing import TypeAlias

from rtfilter_kernels.engine.jit import inline
from rtfilter_kernels.engine.memory import read
from rtfilter_kernels.engine.power import power
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import sqrt
from rtfilter_kernels.engine.vector import Vector
from rtfilter_kernels.local.moments import per_channel

Formula: TypeAlias = Callable[[Vector, Vector, Vector, Rows, int, int], Vector]


@inline
def _shrink(pixel: Vector, mean: Vector, noise: Vector, total: Vector) -> Vector:
    """Move toward the mean by the noise's share of the total variance; 0/0 counts as no noise."""
    return pixel + min(max(noise / total, 0), 1) * (mean - pixel)


@inline
def additive(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Lee (9), Kuan (21) with (24), Meer (13)."""
    noise, offset = per_channel(table, 0, x), per_channel(table, 1, x)
    return _shrink(pixel, mean, noise, variance) - offset


@inline
def lee_combined(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Lee (22), which is (18) when the additive part is zero. Q is rearranged so that nothing large cancels."""
    floor, offset = per_channel(table, 0, x), per_channel(table, 1, x)
    relative, damping, rescale = per_channel(table, 2, x), per_channel(table, 3, x), per_channel(table, 4, x)
    noise = (mean - offset) * (mean - offset) * relative + floor
    signal = max(variance - noise, 0) * damping
    return (_shrink(pixel, mean, noise, signal + noise) - offset) * rescale


@inline
def kuan_multiplicative(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Kuan (35) with (34), Meer (14)."""
    relative, damping, rescale = per_channel(table, 0, x), per_channel(table, 1, x), per_channel(table, 2, x)
    signal = max(variance - relative * mean * mean, 0) * damping
    noise = relative * (mean * mean + signal)
    return _shrink(pixel, mean, noise, signal + noise) * rescale


@inline
def poisson(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Kuan (46)."""
    return _shrink(pixel, mean, max(mean, 0) * per_channel(table, 0, x), variance)


@inline
def film_grain(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Kuan (21) for the model (36)."""
    noise, exponent = per_channel(table, 0, x), per_channel(table, 1, x)
    return _shrink(pixel, mean, noise * power(max(mean, 0), exponent), variance)


@inline
def mapped(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Kuan (21) with (24). The table is the image of noise variances."""
    return _shrink(pixel, mean, read(table[y], x, table.samples), variance)


@inline
def enhance(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Lee (5), which is (4) when the rescaling is the identity."""
    gain, slope, intercept = per_channel(table, 0, x), per_channel(table, 1, x), per_channel(table, 2, x)
    return slope * mean + intercept + gain * (pixel - mean)


@inline
def wallis(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Lee (3), with a cap on the gain."""
    level, contrast, cap = per_channel(table, 0, x), per_channel(table, 1, x), per_channel(table, 2, x)
    return level + min(max(contrast / sqrt(variance), 0), cap) * (pixel - mean)
