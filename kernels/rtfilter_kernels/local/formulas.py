"""Each of the papers' formulas turns a pixel and its local mean and variance into the output pixel.

`table` has a row for each of the formula's parameters, and (y, x) is the position of the vector's first sample.
Numbers in brackets are the papers' equations.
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
    """Move the pixel toward the mean by the noise's share of the total variance. 0 / 0 counts as no noise."""
    return pixel + min(max(noise / total, 0), 1) * (mean - pixel)


@inline
def additive(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Remove additive noise: Lee (9), Kuan (21) with (24), and Meer (13)."""
    noise = per_channel(table, 0, x)
    offset = per_channel(table, 1, x)
    return _shrink(pixel, mean, noise, variance) - offset


@inline
def lee_combined(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Remove combined noise by Lee (22), which is (18) when the additive part is zero.

    The paper's Q is rearranged so that no large terms cancel.
    """
    additive_variance = per_channel(table, 0, x)
    offset = per_channel(table, 1, x)
    relative_variance = per_channel(table, 2, x)
    damping = per_channel(table, 3, x)
    rescale = per_channel(table, 4, x)
    noise = (mean - offset) * (mean - offset) * relative_variance + additive_variance
    signal = max(variance - noise, 0) * damping
    return (_shrink(pixel, mean, noise, signal + noise) - offset) * rescale


@inline
def kuan_multiplicative(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Remove multiplicative noise: Kuan (35) with (34), and Meer (14)."""
    relative_variance = per_channel(table, 0, x)
    damping = per_channel(table, 1, x)
    rescale = per_channel(table, 2, x)
    signal = max(variance - relative_variance * mean * mean, 0) * damping
    noise = relative_variance * (mean * mean + signal)
    return _shrink(pixel, mean, noise, signal + noise) * rescale


@inline
def poisson(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Remove Poisson noise, whose variance is proportional to the mean: Kuan (46)."""
    return _shrink(pixel, mean, max(mean, 0) * per_channel(table, 0, x), variance)


@inline
def film_grain(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Remove film grain, whose variance is a power of the mean: Kuan (21) for the model (36)."""
    noise = per_channel(table, 0, x)
    exponent = per_channel(table, 1, x)
    return _shrink(pixel, mean, noise * power(max(mean, 0), exponent), variance)


@inline
def mapped(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Remove noise whose variance is given for each pixel in `table`: Kuan (21) with (24)."""
    return _shrink(pixel, mean, read(table[y], x, table.samples), variance)


@inline
def enhance(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Scale the local contrast and map the local mean linearly: Lee (5), which is (4) when the map is the identity."""
    gain = per_channel(table, 0, x)
    slope = per_channel(table, 1, x)
    intercept = per_channel(table, 2, x)
    return slope * mean + intercept + gain * (pixel - mean)


@inline
def wallis(pixel: Vector, mean: Vector, variance: Vector, table: Rows, y: int, x: int) -> Vector:
    """Give each window a set mean and standard deviation, with a cap on the gain: Lee (3)."""
    level = per_channel(table, 0, x)
    contrast = per_channel(table, 1, x)
    max_gain = per_channel(table, 2, x)
    return level + min(max(contrast / sqrt(variance), 0), max_gain) * (pixel - mean)
