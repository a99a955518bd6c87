"""Measure how the light in each row of a picture changes from frame to frame."""

import math

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.rows import Row, Rows

DARK_SHARE, BLOWN = 0.15, 0.97  # A block says nothing below this share of the mean level, or above this of the ceiling.


@inline
def _block_means(levels: Rows, means: Rows, ceiling: Row) -> float:
    """Write each block's mean level, raise the ceiling to the highest, and return the mean of those not blown."""
    size, total, count = levels.samples // means.samples, 0.0, 0
    for y in range(means.height):
        for block in range(means.samples):
            level = 0.0
            for x in range(block * size, (block + 1) * size):
                level += levels[y][x]
            means[y][block] = level = level / size
            if ceiling[0] < level < math.inf:
                ceiling[0] = level
    for y in range(means.height):
        for block in range(means.samples):
            if 0 < means[y][block] < BLOWN * ceiling[0]:
                total, count = total + means[y][block], count + 1
    return total / max(count, 1)


@inline
def _insert(ordered: Row, count: int, value: float) -> None:
    """Put a value in its place among the `count` that are sorted."""
    while count and ordered[count - 1] > value:
        ordered[count] = ordered[count - 1]
        count -= 1
    ordered[count] = value


@Kernel
def measure_changes(
    levels: Rows, blocks: Rows, ceiling: Rows, changes: Rows, means: Rows, ordered: Rows, start: int, stop: int
) -> int:
    """Write the logarithm of each row's change to `changes`, and return whether any block has changed.

    A row's change is the median over its blocks, in which a moving object counts for nothing, or 0 if none is usable.
    `blocks` keeps their levels for the next frame, with 0 where they cannot show flicker. `ceiling` keeps the highest
    level so far. The strip must be all the rows.
    """
    darkest, has_changed = DARK_SHARE * _block_means(levels, means, ceiling[0]), False
    for y in range(start, stop):
        ratios, count = ordered[0], 0
        for block in range(blocks.samples):
            last, level = blocks[y][block], means[y][block]
            blocks[y][block] = level if darkest < level < BLOWN * ceiling[0][0] else 0
            has_changed |= blocks[y][block] != last
            if last and blocks[y][block]:
                _insert(ratios, count, level / last)
                count += 1
        changes[0][y] = math.log(ratios[(count - 1) // 2] * ratios[count // 2]) / 2 if count else 0
    return int(has_changed)
