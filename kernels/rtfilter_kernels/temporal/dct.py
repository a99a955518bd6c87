"""Shrink noise in overlapping 4x4 DCT blocks, which tell edges and texture from noise by their direction.

A vector holds the same coefficient of LANES blocks, a cell apart, so the transform needs no shuffles.
"""

import math

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, load_pairs, prefetch, store, write_pairs
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.areas import area_cells, area_count
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE, Band, columns, cropped
from rtfilter_kernels.temporal.noise_map import SPATIAL, read_map
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, mirror_cells, unit_gain

SLOPE = math.sqrt(2) - 1  # tan(pi / 8)
HALF_WEIGHT = 1 - math.sqrt(0.5)  # the value of coefficient^2 * steepness at which Tukey's biweight is a half
# The butterflies below leave out all scaling: this is the squared length of each one's basis vector.
EVEN_NORM, ODD_NORM = 4.0, 2 * (1 + SLOPE**2)

# Scratch rows: each group holds even and odd columns of four rows or frequencies.
SPECTRA, REMOVED, SUMS, NOISE, SCRATCH_ROWS = 0, 8, 24, 32, 33

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def _forward(a: Vector, b: Vector, c: Vector, d: Vector) -> Four:
    """Return the unscaled DCT of four samples."""
    return (a + d) + (b + c), (a - d) + (b - c) * SLOPE, (a + d) - (b + c), (a - d) * SLOPE - (b - c)


@inline
def _transposed(c0: Vector, c1: Vector, c2: Vector, c3: Vector) -> Four:
    """Apply the transpose of `_forward`, which inverts it but for the scaling."""
    outer, inner = c1 + c3 * SLOPE, c1 * SLOPE - c3
    return (c0 + c2) + outer, (c0 - c2) + inner, (c0 - c2) - inner, (c0 + c2) - outer


@inline
def _noise_in(coefficient: Vector, steepness: Vector) -> Vector:
    """Return the part of a coefficient to remove, by Tukey's biweight: all of a small one, none of a large one."""
    weight = max(1 - coefficient * coefficient * steepness, NEGLIGIBLE)  # against 0, it would take two instructions
    return coefficient * weight * weight


@Kernel
def shrink_blocks(
    out: Rows, source: Rows, band: Band, threshold: float, stride: int, areas: Rows, rows: Rows, start: int, stop: int
) -> None:
    """Write `source` to `out` in the `areas`, less the noise that the band's Kalman step has left in it.

    A coefficient is halved where its square is `threshold` times that noise's variance. `stride`, 1 or 2, is the number
    of rows from one block to the next. Strips are rows of cells.
    """
    for index in range(area_count(areas)):
        (first, last), (left, right) = area_cells(areas, index, band.level, (start, stop))
        if first < last:
            target, pixels = columns(out, 2 * left, 2 * right), columns(source, 2 * left, 2 * right)
            _shrink(target, pixels, cropped(band, left, right), threshold, stride, rows, first, last)


@inline
def _shrink(
    out: Rows, source: Rows, band: Band, threshold: float, stride: int, rows: Rows, start: int, stop: int
) -> None:
    cells, blocks, scale = band.variance.samples, 8 // stride, 1 / unit_gain(out)
    for index in range(SUMS, NOISE):
        for x in range(0, cells, LANES):
            store(rows[index], x, 0)
    for top in range(2 * start - 4 + stride, min(2 * stop, source.height), stride):
        y = mirror((top + 2) // 2, band.variance.height)
        steepness = rows[NOISE]
        read_map(band.noise, SPATIAL, y, band.frame.noise_scale * threshold / UNIT_VARIANCE, steepness)
        r0, r1 = source[mirror(top, source.height)], source[mirror(top + 1, source.height)]
        r2, r3 = source[mirror(top + 2, source.height)], source[mirror(top + 3, source.height)]
        for x in range(0, cells, LANES):
            left = cast(load(band.next_variance[y], x), np.float32) * load(steepness, x)
            store(steepness, x, HALF_WEIGHT / (left + NEGLIGIBLE))
            a, b, c, d = load_pairs(r0, 2 * x), load_pairs(r1, 2 * x), load_pairs(r2, 2 * x), load_pairs(r3, 2 * x)
            even, odd = _forward(a[0], b[0], c[0], d[0]), _forward(a[1], b[1], c[1], d[1])
            for f in range(4):
                store(rows[SPECTRA + 2 * f], x, even[f])
                store(rows[SPECTRA + 2 * f + 1], x, odd[f])
        mirror_cells(steepness, cells)
        shift = top // stride & 1  # alternate rows of blocks start on odd columns
        for f in range(4):
            for column in (-3, -2, -1, source.samples, source.samples + 1, source.samples + 2):
                inside = mirror(column, source.samples)
                rows[SPECTRA + 2 * f + (column & 1)][column >> 1] = rows[SPECTRA + 2 * f + (inside & 1)][inside >> 1]
        for f in range(4):
            first, second = rows[SPECTRA + 2 * f + shift], rows[SPECTRA + 2 * f + 1 - shift]
            norm = ODD_NORM if f & 1 else EVEN_NORM
            for x in range(-LANES, cells + 1, LANES):
                prefetch((source[top + 4 + f % 2], out[top + 2 + f % 2]), 2 * x)
                p = x - shift
                c0, c1, c2, c3 = _forward(load(first, p), load(second, x), load(first, p + 1), load(second, x + 1))
                even_steep = load(steepness, x) * (1 / (norm * EVEN_NORM))
                odd_steep = load(steepness, x) * (1 / (norm * ODD_NORM))
                even_scale, odd_scale = 1 / (norm * EVEN_NORM * blocks), 1 / (norm * ODD_NORM * blocks)
                removed = _transposed(
                    _noise_in(c0, even_steep) * (even_scale if f else 0.0),
                    _noise_in(c1, odd_steep) * odd_scale,
                    _noise_in(c2, even_steep) * even_scale,
                    _noise_in(c3, odd_steep) * odd_scale,
                )
                for column in range(4):
                    store(rows[REMOVED + 4 * f + column], x, removed[column])
        for parity in range(2):
            # Each column lies in two blocks.
            near = parity ^ shift
            offset = parity & shift
            for x in range(0, cells, LANES):
                lines = _transposed(
                    _overlap(rows, 0, near, x + offset),
                    _overlap(rows, 1, near, x + offset),
                    _overlap(rows, 2, near, x + offset),
                    _overlap(rows, 3, near, x + offset),
                )
                for line in range(4):
                    total = rows[SUMS + 2 * ((top + line) & 3) + parity]
                    store(total, x, load(total, x) + lines[line])
        for line in range(top, top + stride):
            evens, odds = rows[SUMS + 2 * (line & 3)], rows[SUMS + 2 * (line & 3) + 1]
            for x in range(0, cells, LANES):
                if 2 * start <= line < source.height:
                    even, odd = load_pairs(source[line], 2 * x)
                    even, odd = (even - load(evens, x)) * scale, (odd - load(odds, x)) * scale
                    write_pairs(out[line], 2 * x, out.samples, even, odd)
                store(evens, x, 0)
                store(odds, x, 0)


@inline
def _overlap(rows: Rows, f: int, column: int, x: int) -> Vector:
    """Return the sum of what the two blocks that cover a column remove from it, at one vertical frequency."""
    return load(rows[REMOVED + 4 * f + column], x) + load(rows[REMOVED + 4 * f + column + 2], x - 1)
