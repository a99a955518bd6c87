"""Group each reference block of a picture with the blocks nearby that are most like it.

Reference blocks lie STEP apart, and the last ones are moved inward. A group is stored as its size, and then each
member's offset from the reference, the most alike first. The first member is the reference itself.

The search keeps its best blocks sorted in two vectors, so that putting one in its place takes no branch.
"""

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows, columns_of, rows_from
from rtfilter_kernels.engine.simd import cast, lane_bits, lane_numbers, reinterpret, shift_in, trailing_zeros
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.dct8 import BLOCK

STEP = 4  # BM3D's 3 takes two thirds as long again, for 0.02 dB.
REACH = 16  # Members lie up to so many samples from the reference; two vectors hold a row of candidates.
MOST_MEMBERS = 32
GROUP_FIELDS = 1 + 2 * MOST_MEMBERS
CANDIDATES, MEMBERS, SCRATCH_ROWS = range(3)  # scratch rows of int32 keys
PLACES = 2048  # in a key. That holds every block within reach, and leaves the mismatch 12 bits of precision.
LARGEST_MISMATCH, NO_KEY = float(np.finfo(np.float32).max), 2**31 - 1


@inline
def block_start(index: int, length: int) -> int:
    """Return the first sample of a reference block, along one side."""
    return min(index * STEP, length - BLOCK)


@inline
def _mismatches(block: Rows, candidates: Rows) -> tuple[Vector, Vector]:
    """Return a block's sum of squared differences from each of 2 * LANES blocks that lie side by side."""
    a = b = c = d = cast(0, block)
    for line in range(BLOCK):
        own, theirs = block[line], candidates[line]
        for x in range(0, BLOCK, 2):  # two sums for each vector, so that neither waits for the other
            left, right = load(theirs, x) - own[x], load(theirs, x + LANES) - own[x]
            a, b = a + left * left, b + right * right
            left, right = load(theirs, x + 1) - own[x + 1], load(theirs, x + 1 + LANES) - own[x + 1]
            c, d = c + left * left, d + right * right
    return a + c, b + d


@inline
def _row_offset(turn: int) -> int:
    """Return the row that is searched in a turn. The nearest come first, since they soon rule most others out."""
    return (turn + 1) // 2 * (1 - 2 * (turn & 1))


@inline
def _keys(mismatches: Vector, first_place: int) -> Vector:
    """Return integers that sort as the mismatches do, with each block's place in the search as their lowest bits."""
    places = cast(lane_numbers(), np.int32) + first_place
    return (reinterpret(min(mismatches, LARGEST_MISMATCH), np.int32) & -PLACES) + places


@inline
def _insert(key: int, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """Put a key in its place among the sorted keys of two vectors, and drop the last."""
    below_low, below_high = shift_in(cast(-PLACES, low), low), shift_in(low, high)
    return min(low, max(below_low, key)), min(high, max(below_high, key))


@routine
def _find_group(guide: Rows, x: int, y: int, members: int, group: Row, rows: Rows) -> None:
    found, kept = rows[CANDIDATES], rows[MEMBERS]
    low = high = cast(NO_KEY, rows)
    store(kept, 0, low)
    store(kept, LANES, high)
    block, left = columns_of(rows_from(guide, y), x, BLOCK), max(x - REACH, 0)
    count = min(x + REACH, guide.samples - BLOCK + 1) - left
    for turn in range(2 * REACH + 1):
        dy = _row_offset(turn)
        if not 0 <= y + dy <= guide.height - BLOCK:
            continue
        first, second = _mismatches(block, columns_of(rows_from(guide, y + dy), left, BLOCK))
        first, second = _keys(first, turn * 2 * LANES), _keys(second, turn * 2 * LANES + LANES)
        store(found, 0, first)
        store(found, LANES, second)
        better = lane_bits(first < kept[members - 1]) | lane_bits(second < kept[members - 1]) << LANES
        better &= (1 << count) - 1
        if turn == 0:
            found[x - left] = x - left - PLACES  # below all others, even blocks that are just the same
        while better:
            low, high = _insert(found[trailing_zeros(better)], low, high)
            better &= better - 1
        store(kept, 0, low)
        store(kept, LANES, high)
    size = members
    while kept[size - 1] == NO_KEY:
        size //= 2
    group[0] = size
    for member in range(size):
        turn, index = divmod(kept[member] & (PLACES - 1), 2 * LANES)
        group[2 * member + 1], group[2 * member + 2] = left + index - x, _row_offset(turn)


@Kernel
def find_groups(guide: Rows, members: int, groups: Rows, rows: Rows, start: int, stop: int) -> None:
    """Find groups of so many `members` in a float32 picture. Strips are rows of reference blocks.

    `members` is a power of two, up to MOST_MEMBERS. In a picture with fewer blocks, a group's size is a lower one.
    """
    for i in range(start, stop):
        for j in range(groups.samples // GROUP_FIELDS):
            group = columns_of(groups, j * GROUP_FIELDS, GROUP_FIELDS)[i]
            _find_group(guide, block_start(j, guide.samples), block_start(i, guide.height), members, group, rows)
