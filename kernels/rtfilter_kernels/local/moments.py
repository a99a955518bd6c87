"""Compute the local mean and variance a row at a time, at a cost that does not depend on the window's size.

Each column keeps the sum of its samples and of their squares over the window's height; going down a row adds one
sample and drops another. A running sum along the row then gives the window's totals. The sums are uint32 for 8-bit
images and float64 otherwise, so they are exact for all integers.

The filters call `row_moments`. The kernels at the end of this module write the statistics out as arrays.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, read, store, write
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import (
    cast,
    first_lanes,
    holds_floats,
    is_finite,
    lane_max,
    lane_min,
    lane_sum,
    running_sum,
    where,
)
from rtfilter_kernels.engine.vector import LANES, Vector

SUM_ROWS = 3  # per window: column sums of samples, of squares, and of the count of valid samples
SMALL_WINDOW = 361  # pixels; up to here, an 8-bit window's variance times its size squared fits int32
RESTART = np.inf  # passed as `peak`, it means that the column sums must be computed from scratch

# A running float sum keeps the rounding error of the largest value it has held. Within this ratio of
# that value it is still good to eight digits; beyond it, the row is summed afresh.
TRUSTED_RATIO = 1e-7


class Window(NamedTuple):
    """The size of a window in pixels. Both sides are odd."""

    height: int
    width: int


@inline
def per_channel(table: Rows, index: int, x: int) -> Vector:
    """Return parameter `index` for the samples from `x` on. Each row of the table repeats its channels' values."""
    return load(table[index], x % table.channels)


@routine
def row_moments(
    image: Rows, y: int, window: Window, offsets: Rows, sums: Rows, peak: float, out: tuple[Row, Row]
) -> float:
    """Write the means and variances of row `y`, which may lie outside the image, to the scratch rows `out`.

    Pass RESTART as `peak` for the first row, and then what the previous row returned. For floats that is the largest
    sum of squares so far, which bounds the rounding error. Floats are summed relative to their channel's entry in
    `offsets`, a typical value, so that a large mean costs the variance no precision.
    """
    radius = window.height // 2
    if peak == RESTART:
        _sum_columns(image, y, radius, offsets, sums, False)
    else:
        _slide_columns(image, y, radius, offsets, sums)
    low, high = _slide_along_row(image, window, offsets, sums, out)
    if not holds_floats(image):
        return 0.0
    peak = high if peak == RESTART else max(peak, high)
    if low >= peak * TRUSTED_RATIO:
        return peak
    _sum_columns(image, y, radius, offsets, sums, True)
    _sum_along_row(image, window, offsets, sums, out)
    return RESTART


@inline
def _centred(image: Rows, row: Row, x: int, offsets: Rows, sums: Rows) -> Vector:
    """Read a vector in the dtype of the sums, and subtract each channel's offset if the image holds floats."""
    sample = cast(read(row, x, image.samples), sums)
    return sample - cast(per_channel(offsets, 0, x), sums) if holds_floats(image) else sample


@routine
def _sum_columns(image: Rows, y: int, radius: int, offsets: Rows, sums: Rows, skip_invalid: bool) -> None:
    """Compute the column sums for row `y` from scratch. With `skip_invalid`, sum and count only finite samples."""
    total, squares, count = sums[0], sums[1], sums[2]
    for x in range(0, image.samples, LANES):
        store(total, x, 0)
        store(squares, x, 0)
        store(count, x, 0)
    for source in range(y - radius, y + radius + 1):
        row = image[mirror(source, image.height)]
        for x in range(0, image.samples, LANES):
            sample = _centred(image, row, x, offsets, sums)
            if holds_floats(image) and skip_invalid:
                valid = is_finite(sample)
                sample = where(valid, sample, 0)
                store(count, x, load(count, x) + where(valid, cast(1, sums), 0))
            store(total, x, load(total, x) + sample)
            store(squares, x, load(squares, x) + sample * sample)


@inline
def _slide_columns(image: Rows, y: int, radius: int, offsets: Rows, sums: Rows) -> None:
    """Move the column sums down to row `y`, by adding the row that enters the window and subtracting the one that
    leaves.
    """
    entering = image[mirror(y + radius, image.height)]
    leaving = image[mirror(y - radius - 1, image.height)]
    total, squares = sums[0], sums[1]
    for x in range(0, image.samples, LANES):
        new = _centred(image, entering, x, offsets, sums)
        old = _centred(image, leaving, x, offsets, sums)
        store(total, x, load(total, x) + (new - old))
        store(squares, x, load(squares, x) + (new - old) * (new + old))


@inline
def _slide_along_row(
    image: Rows, window: Window, offsets: Rows, sums: Rows, out: tuple[Row, Row]
) -> tuple[float, float]:
    """Write a row's means and variances to `out`, from running sums over the column sums.

    Return the least and the greatest sum of squares of any window. The least is NaN if a sample was not finite.
    """
    totals, squares = sums[0], sums[1]
    means, variances = out
    ahead = window.width // 2 * image.channels
    span = window.width * image.channels
    mirror_margins(totals, image.samples, image.channels, window.width // 2)
    mirror_margins(squares, image.samples, image.channels, window.width // 2)
    # The window starts empty, in the zeros beyond the left margin, and slides in.
    total = square = cast(0, sums)
    for x in range(-span // LANES * LANES, 0, LANES):
        total = running_sum(load(totals, x + ahead), total, image)
        square = running_sum(load(squares, x + ahead), square, image)
    count = window.height * window.width
    reciprocal = cast(1 / count, means)
    low = cast(np.inf, means)
    high = cast(0, means)
    nan_check = cast(0, means)  # a sum keeps the NaN that min and max would drop
    for x in range(0, image.samples, LANES):
        total = running_sum(load(totals, x + ahead) - load(totals, x + ahead - span), total, image)
        square = running_sum(load(squares, x + ahead) - load(squares, x + ahead - span), square, image)
        if holds_floats(image):
            mean = cast(total, means) * reciprocal
            variance = max(cast(square, means) * reciprocal - mean * mean, 0)
            mean += per_channel(offsets, 0, x)
            inside = first_lanes(image.samples - x)
            size = where(inside, cast(square, means), high)
            low = min(where(inside, size, low), low)
            high = max(size, high)
            nan_check = nan_check + size
        elif not holds_floats(sums) and count <= SMALL_WINDOW:
            mean = cast(cast(total, np.int32), means) * reciprocal
            variance = cast(cast(square * count - total * total, np.int32), means) * (reciprocal * reciprocal)
        else:  # taking out the rounded mean, exactly, leaves nothing large to cancel
            whole = cast(cast(total, means) * reciprocal, np.int32)
            level = cast(whole, sums)
            rest = total - level * count
            excess = cast(cast(rest, np.int32), means) * reciprocal
            mean = cast(whole, means) + excess
            variance = cast(square - level * (total + rest), means) * reciprocal - excess * excess
        store(means, x, mean)
        store(variances, x, variance)
    return float(lane_min(low)) + 0 * float(lane_sum(nan_check)), float(lane_max(high))


@routine
def _sum_along_row(image: Rows, window: Window, offsets: Rows, sums: Rows, out: tuple[Row, Row]) -> None:
    """Write a row's means and variances to `out`, by summing each window separately.

    This is slower than a running sum, but a huge or non-finite sample leaves no trace outside its own windows.
    """
    means, variances = out
    ahead = window.width // 2 * image.channels
    for index in range(SUM_ROWS):
        mirror_margins(sums[index], image.samples, image.channels, window.width // 2)
    for x in range(0, image.samples, LANES):
        total = square = count = cast(0, means)
        for column in range(x - ahead, x + ahead + 1, image.channels):
            total += cast(load(sums[0], column), means)
            square += cast(load(sums[1], column), means)
            count += cast(load(sums[2], column), means)
        mean = total / count
        store(means, x, mean + per_channel(offsets, 0, x))
        store(variances, x, max(square / count - mean * mean, 0))


@Kernel
def all_moments(
    image: Rows,
    mean: Rows,
    variance: Rows,
    window: Window,
    offsets: Rows,
    sums: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write the local mean and variance of every pixel."""
    peak = RESTART
    for y in range(start, stop):
        peak = row_moments(image, y, window, offsets, sums, peak, (rows[0], rows[1]))
        for x in range(0, image.samples, LANES):
            write(mean[y], x, image.samples, load(rows[0], x))
            write(variance[y], x, image.samples, load(rows[1], x))


@Kernel
def grid_moments(
    image: Rows,
    grid: tuple[Rows, Rows],
    mean: Rows,
    variance: Rows,
    window: Window,
    offsets: Rows,
    sums: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write the local mean and variance at the points of a grid, which is given as a row of y and a row of sample
    indices.
    """
    ys, xs = grid[0][0], grid[1][0]
    for i in range(start, stop):
        row_moments(image, ys[i], window, offsets, sums, RESTART, (rows[0], rows[1]))
        for j in range(mean.samples):
            mean[i][j] = rows[0][xs[j]]
            variance[i][j] = rows[1][xs[j]]


@Kernel
def interpolate(grid: Rows, positions: tuple[Rows, Rows], out: Rows, rows: Rows, start: int, stop: int) -> None:
    """Enlarge a grid by bilinear interpolation. `positions` gives the fractional grid index of each row and each
    column.
    """
    ys, xs = positions[0][0], positions[1][0]
    previous_above = -2
    for y in range(start, stop):
        above = int(ys[y])
        if above != previous_above + 1 and above != previous_above:
            _interpolate_row(grid, above, xs, out.samples, rows[above % 2])
        if above != previous_above:
            _interpolate_row(grid, min(above + 1, grid.height - 1), xs, out.samples, rows[(above + 1) % 2])
        previous_above = above
        for x in range(0, out.samples, LANES):
            top, bottom = load(rows[above % 2], x), load(rows[(above + 1) % 2], x)
            write(out[y], x, out.samples, top + (bottom - top) * (ys[y] - above))


@routine
def _interpolate_row(grid: Rows, index: int, xs: Row, samples: int, out: Row) -> None:
    """Interpolate row `index` of the grid linearly at the fractional columns `xs`."""
    row, channels = grid[index], grid.channels
    for x in range(samples // channels):
        cell = int(xs[x])
        left, right = cell * channels, min((cell + 1) * channels, grid.samples - channels)
        for c in range(channels):
            out[x * channels + c] = row[left + c] + (row[right + c] - row[left + c]) * (xs[x] - cell)
