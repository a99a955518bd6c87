"""Compute the mean and variance of small windows of bytes, with both of a column's sums packed into one int32.

Each byte is taken relative to MIDDLE. The high bits hold the signed sum of these values, and the low bits the sum of
their squares. So one addition serves both sums, and a window needs half the loads.
"""

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import inline
from rtfilter_kernels.engine.memory import load, read, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast
from rtfilter_kernels.engine.vector import LANES, Vector

MIDDLE = 128
SQUARE_BITS = 19  # With this split, both sums have room for 31 bytes.
MAX_SIDE = 7  # A window is added up in two parts, and the larger has 4 columns of 7 bytes at this size.


@inline
def sum_columns(image: Rows, y: int, radius: int, sums: Row) -> None:
    """Add the rows within `radius` of row `y` to the packed column sums, which must start as zeros."""
    for source in range(y - radius, y + radius + 1):
        row = image[mirror(source, image.height)]
        for x in range(0, image.samples, LANES):
            value = cast(read(row, x, image.samples), sums) - MIDDLE
            store(sums, x, load(sums, x) + value * (value + (1 << SQUARE_BITS)))


@inline
def slide_columns(image: Rows, y: int, radius: int, sums: Row) -> None:
    """Move the packed column sums from the row above down to row `y`."""
    entering, leaving = image[mirror(y + radius, image.height)], image[mirror(y - radius - 1, image.height)]
    for x in range(0, image.samples, LANES):
        new, old = cast(read(entering, x, image.samples), sums), cast(read(leaving, x, image.samples), sums)
        store(sums, x, load(sums, x) + (new - old) * (new + old + ((1 << SQUARE_BITS) - 2 * MIDDLE)))


@inline
def window_moments(sums: Row, x: int, channels: int, width: int, count: int) -> tuple[Vector, Vector]:
    """Return the mean and variance of the windows from sample `x` on. Each is `width` columns, and `count` bytes."""
    first, second = load(sums, x), cast(0, sums)
    for step in range(1, width // 2 + 1):
        first += load(sums, x - step * channels)
        second += load(sums, x + step * channels)
    if width <= 3:  # the whole window fits one part
        first, second = first + second, cast(0, sums)
    total = (first >> SQUARE_BITS) + (second >> SQUARE_BITS)
    square = first + second - (total << SQUARE_BITS)
    reciprocal = cast(1 / count, np.float32)
    mean = cast(total + MIDDLE * count, reciprocal) * reciprocal
    return mean, cast(square * count - total * total, reciprocal) * (reciprocal * reciprocal)
