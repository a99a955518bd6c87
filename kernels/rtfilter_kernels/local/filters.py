"""Build the kernels that apply a formula to local statistics, a row at a time and with no frame-sized temporary.

The builders differ in which mean and variance the formula receives.
"""

import functools
from collections.abc import Callable

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, read, store, write
from rtfilter_kernels.engine.rows import Row, Rows, rows_from
from rtfilter_kernels.engine.simd import cast, holds_floats, is_finite, where
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.local import packed_sums
from rtfilter_kernels.local.formulas import Formula
from rtfilter_kernels.local.moments import RESTART, SUM_ROWS, Window, per_channel, row_moments

# The scratch rows that each kind of kernel needs.
SAMPLE_ROWS = 2
WEIGHTED_ROWS = 4  # and two more for each row of the window
MEER_ROWS = 5


@functools.cache
def _row_filter(formula: Formula) -> Callable[..., None]:
    """Return a helper that applies `formula` to one row and its local statistics. NaN and infinity pass through."""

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
    """Return a kernel that gives `formula` each window's mean and variance: Lee (1) and (2), Kuan (22) and (23)."""
    filter_row = _row_filter(formula)

    @Kernel
    def sample_filter(
        image: Rows,
        out: Rows,
        table: Rows,
        window: Window,
        offsets: Rows,
        sums: Rows,
        rows: Rows,
        start: int,
        stop: int,
    ) -> None:
        peak = RESTART
        for y in range(start, stop):
            peak = row_moments(image, y, window, offsets, sums, peak, (rows[0], rows[1]))
            filter_row(image, out, y, rows[0], rows[1], table)

    return sample_filter


@functools.cache
def with_narrow_window(formula: Formula, width: int) -> Kernel:
    """Return a kernel like that of `with_sample_variance`, for 8-bit images and a small window of a fixed width.

    Up to `packed_sums.MAX_SIDE`, a few shifted additions are faster than a running sum along the row.
    """

    @Kernel
    def narrow_filter(image: Rows, out: Rows, table: Rows, window: Window, rows: Rows, start: int, stop: int) -> None:
        sums, radius = rows[0], window.height // 2
        packed_sums.sum_columns(image, start, radius, sums)
        for y in range(start, stop):
            if y > start:
                packed_sums.slide_columns(image, y, radius, sums)
            mirror_margins(sums, image.samples, image.channels, width // 2)
            source, target = image[y], out[y]
            for x in range(0, image.samples, LANES):
                prefetch((image[y + radius + 1], out[y + 1]), x)
                mean, variance = packed_sums.window_moments(sums, x, image.channels, width, window.height * width)
                pixel = cast(read(source, x, image.samples), mean)
                write(target, x, image.samples, formula(pixel, mean, variance, table, y, x))

    return narrow_filter


@functools.cache
def with_weighted_variance(formula: Formula) -> Kernel:
    """Return a kernel that gives `formula` Kuan's weighted variance (25).

    That is a weighted mean of each neighbour's squared distance from its own local mean.
    """
    filter_row = _row_filter(formula)

    @Kernel
    def weighted_filter(
        image: Rows,
        out: Rows,
        table: Rows,
        weights: tuple[Rows, Rows],
        window: Window,
        offsets: Rows,
        sums: Rows,
        rows: Rows,
        start: int,
        stop: int,
    ) -> None:
        radius = window.height // 2
        peak = RESTART
        for newest in range(start - radius, stop + radius):
            means = rows[WEIGHTED_ROWS + window.height + newest % window.height]
            peak = row_moments(image, newest, window, offsets, sums, peak, (means, rows[0]))
            _square_residuals(image, newest, means, rows[WEIGHTED_ROWS + newest % window.height])
            y = newest - radius
            if y >= start:
                _weigh_residuals(image, y, weights, window, rows)
                filter_row(image, out, y, rows[WEIGHTED_ROWS + window.height + y % window.height], rows[0], table)

    return weighted_filter


@inline
def _square_residuals(image: Rows, y: int, means: Row, out: Row) -> None:
    """Write each sample's squared distance from its local mean to `out`, for row `y`."""
    row = image[mirror(y, image.height)]
    for x in range(0, image.samples, LANES):
        residual = cast(read(row, x, image.samples), means) - load(means, x)
        store(out, x, residual * residual)


@routine
def _weigh_residuals(image: Rows, y: int, weights: tuple[Rows, Rows], window: Window, rows: Rows) -> None:
    """Write the weighted variance of row `y` to `rows[0]`. Non-finite samples give their weight to the others."""
    down, across = rows[3], weights[1][0]
    variances, totals, weight_sums = rows[0], rows[1], rows[2]
    for i in range(window.height):  # the rows of squares are used in turn, so their weights rotate
        down[(y - window.height // 2 + i) % window.height] = weights[0][0][i]
    for x in range(0, image.samples, LANES):
        total = weight_sum = cast(0, rows)
        for i in range(window.height):
            square, weight = load(rows[WEIGHTED_ROWS + i], x), cast(down[i], rows)
            total += weight * (where(is_finite(square), square, 0) if holds_floats(image) else square)
            weight_sum += where(is_finite(square), weight, 0)
        store(totals, x, total)
        if holds_floats(image):
            store(weight_sums, x, weight_sum)
    mirror_margins(totals, image.samples, image.channels, window.width // 2)
    mirror_margins(weight_sums, image.samples, image.channels, window.width // 2)
    for x in range(0, image.samples, LANES):
        total = weight_sum = cast(0, rows)
        for j in range(window.width):
            column = x + (j - window.width // 2) * image.channels
            total += load(totals, column) * across[j]
            weight_sum += load(weight_sums, column) * across[j]
        store(variances, x, total / weight_sum if holds_floats(image) else total)


@functools.cache
def with_largest_flat_window(formula: Formula) -> Kernel:
    """Return a kernel that chooses the largest flat window around each pixel, as in Meer (12).

    `formula` receives that window's mean and a variance of zero, or the 3x3 statistics if no window is flat.
    """
    filter_row = _row_filter(formula)

    @Kernel
    def meer_filter(
        image: Rows,
        out: Rows,
        table: Rows,
        chosen: Rows,
        limits: Rows,
        offsets: Rows,
        sums: Rows,
        rows: Rows,
        peaks: Rows,
        start: int,
        stop: int,
    ) -> None:
        """Filter a strip, and write each pixel's window size to `chosen` unless that has no rows.

        `limits` has two rows for each window size. A window is flat where variance <= first + second * mean^2.
        """
        means, variances, sizes = rows[0], rows[1], rows[2]
        for y in range(start, stop):
            for index in range(limits.height // 2):
                size = 2 * index + 3
                own_sums = rows_from(sums, SUM_ROWS * index)
                moments = (means, variances) if index == 0 else (rows[3], rows[4])
                peak = RESTART if y == start else peaks[0][index]
                peaks[0][index] = row_moments(image, y, Window(size, size), offsets, own_sums, peak, moments)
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
