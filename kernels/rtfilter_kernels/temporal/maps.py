"""The noise map as the filters read it: a row for each row of regions, already spread to a value for each cell."""

import math
from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import lane_numbers
from rtfilter_kernels.engine.vector import LANES

IN_TIME = 0  # the band's noise variance, as a change is held against it
IN_SPACE = 1  # the same, as it is to be smoothed away
DRIFT = 2  # a factor of the band's drift
TOTAL = 3  # the noise variance of the whole level: this band and all coarser ones
LAYERS = 4


class CellMap(NamedTuple):
    rows: Rows  # LAYERS for each row of regions
    pitch: float  # regions from one cell to the next


@inline
def _between(index: int, pitch: float, count: int) -> tuple[int, int, float]:
    """The regions whose centres lie either side of a cell's, and the second one's share."""
    position = min(max((index + 0.5) * pitch - 0.5, 0.0), count - 1.0)
    first = math.floor(position)
    return first, min(first + 1, count - 1), position - first


@routine
def read_map(cells: CellMap, layer: int, y: int, scale: float, out: Row) -> None:
    above, below, share = _between(y, cells.pitch, cells.rows.height // LAYERS)
    upper, lower = cells.rows[LAYERS * above + layer], cells.rows[LAYERS * below + layer]
    for x in range(0, cells.rows.samples, LANES):
        store(out, x, load(upper, x) * (scale * (1 - share)) + load(lower, x) * (scale * share))


@inline
def total_row(cells: CellMap, y: int) -> Row:
    """The nearest row of TOTAL, for uses that need no smooth map."""
    return cells.rows[LAYERS * min(int(y * cells.pitch), cells.rows.height // LAYERS - 1) + TOTAL]


@Kernel
def spread(regions: Rows, first: int, cells: CellMap, start: int, stop: int) -> None:
    """`regions` has a row for each, in which the layers start at column `first`."""
    across = regions.height // (cells.rows.height // LAYERS)
    for i in range(start, stop):
        x = 0
        while x < cells.rows.samples:  # from one region's centre to the next
            left, right, _ = _between(x, cells.pitch, across)
            position = (x + 0.5) * cells.pitch - 0.5 - left
            shares = min(max(lane_numbers() * cells.pitch + position, 0), 1)
            before, after = regions[i * across + left], regions[i * across + right]
            for layer in range(LAYERS):
                value = before[first + layer]
                store(cells.rows[LAYERS * i + layer], x, shares * (after[first + layer] - value) + value)
            x += min(max(math.ceil((1 - position) / cells.pitch), 1), LANES)
