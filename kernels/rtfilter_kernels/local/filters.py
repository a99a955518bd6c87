"""Kernels that apply a formula to local statistics, with no frame-sized temporary.

Each function builds the kernel for a formula; they differ in which statistics the formula gets.
"""

import functools
from collections.abc import Callable

import numpy as np

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, read, store, write
from rtfilter_kernels.engine.rows import Row, Rows, rows_from
from rtfilter_kernels.engine.simd import cast, holds_floats, is_finite, where
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.local.formulas import Formula
from rtfilter_kernels.local.moments import (
    RESTART,
    SUM_ROWS,
    Window,
    column_sums,
    exact_moments,
    per_channel,
    row_moments,
)

SAMPLE_ROWS = 2
WEIGHTED_ROWS = 4  # and two more for each row of the window
MEER_ROWS = 5


@functools.cache
def _row_filter(formula: Formula) -> Callable[..., None]:
    def filter_row(image: Rows, out: Rows, y: int, means: Row, variances: Row, table: Rows) -> None:
        source, target = image[y], out[y]
        for x in range(0, image.samples, LANES):
            pixel = cast(read(source, x, image.samples), means)
            result = formula(pixel, load(means, x), load(variances, x), table, y, x)
            write(target, x, image.samples, where(is_finite(pixel), result, pixel) if holds_floats(image) else result)

    filter_row.__name__ = filter_row.__qualname__ = f"{formula.__name__}_row"
    return inline(filter_row)


@functools.cache
def with_sample_variance(formula: Formula) -> Kernel:
    """The mean and variance of a box: Lee (1) and (2), Kuan (22) and (23)."""
    filter_row = _row_filter(formula)

    @Kernel
    def sample_filter(
        image: Rows, out: Rows, table: Rows, window: Window, pivots: Rows, sums: Rows, rows: Rows, start: int, stop: int
    ) -> None:
        peak = RESTART
        for y in range(start, stop):
            peak = row_moments(image, y, window, pivots, sums, peak, (rows[0], rows[1]))
            filter_row(image, out, y, rows[0], rows[1], table)

    return sample_filter


@functools.cache
def with_narrow_window(formula: Formula, width: int) -> Kernel:
    """The same for bytes and a narrow window, where a few shifted adds beat a running sum along the row."""
    filter_row = _row_filter(formula)

    @Kernel
    def narrow_filter(
        image: Rows, out: Rows, table: Rows, window: Window, pivots: Rows, sums: Rows, rows: Rows, start: int, stop: int
    ) -> None:
        count, ahead = window.height * width, width // 2 * image.channels
        totals, squares, share = sums[0], sums[1], cast(1 / count, np.float32)
        for y in range(start, stop):
            column_sums(image, y, window.height // 2, pivots, sums, y == start)
            mirror_margins(totals, image.samples, image.channels, width // 2)
            mirror_margins(squares, image.samples, image.channels, width // 2)
            for x in range(0, image.samples, LANES):
                prefetch((image[y + window.height // 2 + 1], out[y + 1]), x)
                total, square = load(totals, x + ahead), load(squares, x + ahead)
                for step in range(width - 1):
                    column = x - ahead + step * image.channels
                    total, square = total + load(totals, column), square + load(squares, column)
                mean, variance = exact_moments(total, square, count, share)
                store(rows[0], x, mean)
                store(rows[1], x, variance)
            filter_row(image, out, y, rows[0], rows[1], table)

    return narrow_filter


@functools.cache
def with_weighted_variance(formula: Formula) -> Kernel:
    """Kuan (25): a weighted mean of each neighbour's squared distance from its own local mean."""
    filter_row = _row_filter(formula)

    @Kernel
    def weighted_filter(
        image: Rows,
        out: Rows,
        table: Rows,
        weights: tuple[Rows, Rows],
        window: Window,
        pivots: Rows,
        sums: Rows,
        rows: Rows,
        start: int,
        stop: int,
    ) -> None:
        reach, peak = window.height // 2, RESTART
        for lead in range(start - reach, stop + reach):
            means = rows[WEIGHTED_ROWS + window.height + lead % window.height]
            peak = row_moments(image, lead, window, pivots, sums, peak, (means, rows[0]))
            _square_residuals(image, lead, means, rows[WEIGHTED_ROWS + lead % window.height])
            y = lead - reach
            if y >= start:
                _weigh_residuals(image, y, weights, window, rows)
                filter_row(image, out, y, rows[WEIGHTED_ROWS + window.height + y % window.height], rows[0], table)

    return weighted_filter


@inline
def _square_residuals(image: Rows, y: int, means: Row, out: Row) -> None:
    row = image[mirror(y, image.height)]
    for x in range(0, image.samples, LANES):
        residual = cast(read(row, x, image.samples), means) - load(means, x)
        store(out, x, residual * residual)


@routine
def _weigh_residuals(image: Rows, y: int, weights: tuple[Rows, Rows], window: Window, rows: Rows) -> None:
    """Leave the weighted variance in rows[0]. Invalid samples give their weight to the valid ones."""
    down, across = rows[3], weights[1][0]
    variances, totals, shares = rows[0], rows[1], rows[2]
    for i in range(window.height):  # the rows of squares are used in turn, so their weights rotate
        down[(y - window.height // 2 + i) % window.height] = weights[0][0][i]
    for x in range(0, image.samples, LANES):
        total = share = cast(0, rows)
        for i in range(window.height):
            square, weight = load(rows[WEIGHTED_ROWS + i], x), cast(down[i], rows)
            total += weight * (where(is_finite(square), square, 0) if holds_floats(image) else square)
            share += where(is_finite(square), weight, 0)
        store(totals, x, total)
        if holds_floats(image):
            store(shares, x, share)
    mirror_margins(totals, image.samples, image.channels, window.width // 2)
    mirror_margins(shares, image.samples, image.channels, window.width // 2)
    for x in range(0, image.samples, LANES):
        total = share = cast(0, rows)
        for j in range(window.width):
            column = x + (j - window.width // 2) * image.channels
            total += load(totals, column) * across[j]
            share += load(shares, column) * across[j]
        store(variances, x, total / share if holds_floats(image) else total)


@functools.cache
def with_largest_flat_window(formula: Formula) -> Kernel:
    """Meer (12). The formula gets the mean of the largest flat window and no variance, or else the 3x3 statistics."""
    filter_row = _row_filter(formula)

    @Kernel
    def meer_filter(
        image: Rows,
        out: Rows,
        table: Rows,
        chosen: Rows,
        limits: Rows,
        pivots: Rows,
        sums: Rows,
        rows: Rows,
        peaks: Rows,
        start: int,
        stop: int,
    ) -> None:
        """`limits` has two rows a window: it is flat where variance <= first + second * mean^2."""
        means, variances, sizes = rows[0], rows[1], rows[2]
        for y in range(start, stop):
            for index in range(limits.height // 2):
                size = 2 * index + 3
                own_sums = rows_from(sums, SUM_ROWS * index)
                moments = (means, variances) if index == 0 else (rows[3], rows[4])
                peak = RESTART if y == start else peaks[0][index]
                peaks[0][index] = row_moments(image, y, Window(size, size), pivots, own_sums, peak, moments)
                for x in range(0, image.samples, LANES):
                    mean, variance = load(moments[0], x), load(moments[1], x)
                    flat = (
                        variance
                        <= per_channel(limits, 2 * index, x) + per_channel(limits, 2 * index + 1, x) * mean * mean
                    )
                    store(means, x, where(flat, mean, load(means, x)))
                    store(variances, x, where(flat, 0, load(variances, x)))
                    if chosen.height > 0:
                        store(sizes, x, where(flat, size, load(sizes, x) if index > 0 else cast(0, rows)))
            filter_row(image, out, y, means, variances, table)
            if chosen.height > 0:
                for x in range(0, image.samples, LANES):
                    write(chosen[y], x, image.samples, load(sizes, x))

    return meer_filter
