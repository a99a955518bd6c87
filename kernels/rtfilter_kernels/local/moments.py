"""Local mean and variance, a row at a time, at a cost that does not depend on the window.

Each column keeps the sum of its samples and of their squares over the window's height; going down a row adds one
sample and drops another. A running sum along the row then gives the window's totals. The sums are uint32 for 8-bit
images and float64 otherwise, so they are exact for all integers.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import inline, routine
from rtfilter_kernels.engine.memory import load, read, store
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
RESTART = np.inf  # as a `peak`: the column sums hold nothing to carry on from

# A running float sum keeps the rounding error of the largest value it has held. Within this ratio of
# that value it is still good to eight digits; beyond it, the row is summed afresh.
TRUSTED_RATIO = 1e-7


class Window(NamedTuple):
    height: int
    width: int


@inline
def per_channel(table: Rows, index: int, x: int) -> Vector:
    """Parameter `index` for the samples from `x` on. Each row of the table repeats its channels' values."""
    return load(table[index], x % table.channels)


@routine
def row_moments(
    image: Rows, y: int, window: Window, pivots: Rows, sums: Rows, peak: float, out: tuple[Row, Row]
) -> float:
    """Write the means and variances of row `y`, which may lie outside the image, to the scratch rows `out`.

    `peak` is what the call for the row above returned, or RESTART. Floats are summed relative to their
    channel's pivot, a typical value, so that an offset does not drown the variance.
    """
    reach = window.height // 2
    column_sums(image, y, reach, pivots, sums, peak == RESTART)
    low, high = _slide_along_row(image, window, pivots, sums, out)
    if not holds_floats(image):
        return 0.0
    peak = high if peak == RESTART else max(peak, high)
    if low >= peak * TRUSTED_RATIO:
        return peak
    _sum_columns(image, y, reach, pivots, sums, True)
    _sum_along_row(image, window, pivots, sums, out)
    return RESTART


@inline
def column_sums(image: Rows, y: int, reach: int, pivots: Rows, sums: Rows, afresh: bool) -> None:
    if afresh:
        _sum_columns(image, y, reach, pivots, sums, False)
    else:
        _slide_columns(image, y, reach, pivots, sums)


@inline
def exact_moments(total: Vector, square: Vector, count: int, share: Vector) -> tuple[Vector, Vector]:
    """From integer sums over a SMALL_WINDOW of bytes. `share` is 1 / `count`."""
    spread = cast(cast(square * count - total * total, np.int32), share)
    return cast(cast(total, np.int32), share) * share, spread * (share * share)


@inline
def _centred(image: Rows, row: Row, x: int, pivots: Rows, sums: Rows) -> Vector:
    sample = cast(read(row, x, image.samples), sums)
    return sample - cast(per_channel(pivots, 0, x), sums) if holds_floats(image) else sample


@routine
def _sum_columns(image: Rows, y: int, reach: int, pivots: Rows, sums: Rows, skip_invalid: bool) -> None:
    total, squares, count = sums[0], sums[1], sums[2]
    for x in range(0, image.samples, LANES):
        store(total, x, 0)
        store(squares, x, 0)
        store(count, x, 0)
    for source in range(y - reach, y + reach + 1):
        row = image[mirror(source, image.height)]
        for x in range(0, image.samples, LANES):
            sample = _centred(image, row, x, pivots, sums)
            if holds_floats(image) and skip_invalid:
                valid = is_finite(sample)
                sample = where(valid, sample, 0)
                store(count, x, load(count, x) + where(valid, cast(1, sums), 0))
            store(total, x, load(total, x) + sample)
            store(squares, x, load(squares, x) + sample * sample)


@inline
def _slide_columns(image: Rows, y: int, reach: int, pivots: Rows, sums: Rows) -> None:
    entering, leaving = image[mirror(y + reach, image.height)], image[mirror(y - reach - 1, image.height)]
    total, squares = sums[0], sums[1]
    for x in range(0, image.samples, LANES):
        new, old = _centred(image, entering, x, pivots, sums), _centred(image, leaving, x, pivots, sums)
        store(total, x, load(total, x) + (new - old))
        store(squares, x, load(squares, x) + (new - old) * (new + old))


@inline
def _slide_along_row(
    image: Rows, window: Window, pivots: Rows, sums: Rows, out: tuple[Row, Row]
) -> tuple[float, float]:
    """Return the least and greatest sum of squares met; the least is NaN if a sample was not finite."""
    totals, squares = sums[0], sums[1]
    means, variances = out
    ahead, span = window.width // 2 * image.channels, window.width * image.channels
    mirror_margins(totals, image.samples, image.channels, window.width // 2)
    mirror_margins(squares, image.samples, image.channels, window.width // 2)
    # The window starts empty, in the zeros beyond the left margin, and slides in.
    total = square = cast(0, sums)
    for x in range(-span // LANES * LANES, 0, LANES):
        total = running_sum(load(totals, x + ahead), total, image)
        square = running_sum(load(squares, x + ahead), square, image)
    count = window.height * window.width
    share = cast(1 / count, means)
    low, high, spoilt = cast(np.inf, means), cast(0, means), cast(0, means)
    for x in range(0, image.samples, LANES):
        total = running_sum(load(totals, x + ahead) - load(totals, x + ahead - span), total, image)
        square = running_sum(load(squares, x + ahead) - load(squares, x + ahead - span), square, image)
        if holds_floats(image):
            mean = cast(total, means) * share
            variance = max(cast(square, means) * share - mean * mean, 0)
            mean += per_channel(pivots, 0, x)
            inside = first_lanes(image.samples - x)
            size = where(inside, cast(square, means), high)
            low, high, spoilt = min(where(inside, size, low), low), max(size, high), spoilt + size
        elif not holds_floats(sums) and count <= SMALL_WINDOW:
            mean, variance = exact_moments(total, square, count, share)
        else:  # taking out the rounded mean, exactly, leaves nothing large to cancel
            whole = cast(cast(total, means) * share, np.int32)
            level = cast(whole, sums)
            rest = total - level * count
            excess = cast(cast(rest, np.int32), means) * share
            mean = cast(whole, means) + excess
            variance = cast(square - level * (total + rest), means) * share - excess * excess
        store(means, x, mean)
        store(variances, x, variance)
    return float(lane_min(low)) + 0 * float(lane_sum(spoilt)), float(lane_max(high))


@routine
def _sum_along_row(image: Rows, window: Window, pivots: Rows, sums: Rows, out: tuple[Row, Row]) -> None:
    """The careful way, for windows with invalid or outlandish samples: no subtraction, so no trace of them."""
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
        store(means, x, mean + per_channel(pivots, 0, x))
        store(variances, x, max(square / count - mean * mean, 0))
