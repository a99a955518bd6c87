"""Group each reference block of a picture with the blocks nearby that are most like it.

Reference blocks lie STEP apart, and the last ones are moved inward. A group is stored as its size, and then each
member's offset from the reference, the most alike first. The first member is the reference itself.
"""

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows, columns_of, rows_from
from rtfilter_kernels.engine.simd import any_lane, cast
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal.dct8 import BLOCK

STEP = 3
REACH = 16  # Members lie up to so many samples from the reference; two vectors hold a row of candidates.
MOST_MEMBERS = 32
GROUP_FIELDS = 1 + 2 * MOST_MEMBERS
CANDIDATES, MEMBERS, SCRATCH_ROWS = range(3)  # scratch rows of mismatches


@inline
def block_start(index: int, length: int) -> int:
    """Return the first sample of a reference block, along one side."""
    return min(index * STEP, length - BLOCK)


@routine
def _mismatches(block: Rows, candidates: Rows, out: Row) -> None:
    """Write a block's sum of squared differences from each of 2 * LANES blocks that lie side by side."""
    a = b = c = d = cast(0, block)
    for line in range(BLOCK):
        own, theirs = block[line], candidates[line]
        for x in range(0, BLOCK, 2):  # two sums for each vector, so that neither waits for the other
            left, right = load(theirs, x) - own[x], load(theirs, x + LANES) - own[x]
            a, b = a + left * left, b + right * right
            left, right = load(theirs, x + 1) - own[x + 1], load(theirs, x + 1 + LANES) - own[x + 1]
            c, d = c + left * left, d + right * right
    store(out, 0, a + c)
    store(out, LANES, b + d)


@inline
def _insert(group: Row, mismatches: Row, members: int, mismatch: float, dx: int, dy: int) -> None:
    """Put a block in its place among a group's sorted members, and drop the last."""
    at = members - 1
    while mismatches[at - 1] > mismatch:
        mismatches[at], group[2 * at + 1], group[2 * at + 2] = mismatches[at - 1], group[2 * at - 1], group[2 * at]
        at -= 1
    mismatches[at], group[2 * at + 1], group[2 * at + 2] = mismatch, dx, dy


@routine
def _find_group(guide: Rows, x: int, y: int, members: int, group: Row, rows: Rows) -> None:
    found, kept = rows[CANDIDATES], rows[MEMBERS]
    for index in range(members):
        kept[index] = np.inf
    kept[0], group[1], group[2] = -1, 0, 0
    block, left = columns_of(rows_from(guide, y), x, BLOCK), max(x - REACH, 0)
    count = min(x + REACH, guide.samples - BLOCK + 1) - left
    for turn in range(2 * REACH + 1):
        dy = (turn + 1) // 2 * (1 - 2 * (turn & 1))  # nearest rows first, since they soon rule most others out
        if not 0 <= y + dy <= guide.height - BLOCK:
            continue
        _mismatches(block, columns_of(rows_from(guide, y + dy), left, BLOCK), found)
        if not any_lane(min(load(found, 0), load(found, LANES)) < kept[members - 1]):
            continue
        for index in range(count):
            if found[index] < kept[members - 1] and (dy or left + index != x):
                _insert(group, kept, members, found[index], left + index - x, dy)
    size = members
    while kept[size - 1] == np.inf:
        size //= 2
    group[0] = size


@Kernel
def find_groups(guide: Rows, members: int, groups: Rows, rows: Rows, start: int, stop: int) -> None:
    """Find groups of so many `members` in a float32 picture. Strips are rows of reference blocks.

    `members` is a power of two. In a picture with fewer blocks than that, a group's size is a lower one.
    """
    for i in range(start, stop):
        for j in range(groups.samples // GROUP_FIELDS):
            group = columns_of(groups, j * GROUP_FIELDS, GROUP_FIELDS)[i]
            _find_group(guide, block_start(j, guide.samples), block_start(i, guide.height), members, group, rows)
