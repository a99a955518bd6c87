"""Interpolate the noise map from a value for each region to a value for each cell, as the filters need it."""

import math
from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import lane_numbers
from rtfilter_kernels.engine.vector import LANES

# The map's layers. Each band has a map of its own.
TEMPORAL = 0  # the noise variance that the Kalman filter assumes
SPATIAL = 1  # the noise variance that the spatial filter assumes
PROCESS = 2  # a factor of the Kalman filter's process noise
TOTAL = 3  # the noise variance of the whole level: this band and all coarser ones
LAYERS = 4


class CellMap(NamedTuple):
    """A band's noise map, already interpolated across. `read_map` interpolates it down, a row at a time."""

    rows: Rows  # LAYERS for each row of regions
    pitch: float  # regions from one cell to the next


@inline
def _between(index: int, pitch: float, count: int) -> tuple[int, int, float]:
    """Return the two regions whose centres lie either side of a cell's, and the weight of the second."""
    position = min(max((index + 0.5) * pitch - 0.5, 0.0), count - 1.0)
    first = math.floor(position)
    return first, min(first + 1, count - 1), position - first


@routine
def read_map(cells: CellMap, layer: int, y: int, scale: float, out: Row) -> None:
    """Write one layer's values for a row of cells, times `scale`, to `out`."""
    above, below, share = _between(y, cells.pitch, cells.rows.height // LAYERS)
    upper, lower = cells.rows[LAYERS * above + layer], cells.rows[LAYERS * below + layer]
    for x in range(0, cells.rows.samples, LANES):
        prefetch((cells.rows[LAYERS * (below + 1) + layer],), x)
        store(out, x, load(upper, x) * (scale * (1 - share)) + load(lower, x) * (scale * share))


@inline
def total_row(cells: CellMap, y: int) -> Row:
    """Return the nearest row of the TOTAL layer, for uses that need no smooth map."""
    return cells.rows[LAYERS * min(int(y * cells.pitch), cells.rows.height // LAYERS - 1) + TOTAL]


@Kernel
def upsample(regions: Rows, first: int, cells: CellMap, start: int, stop: int) -> None:
    """Fill a `CellMap` by interpolating between the regions of each row.

    `regions` has a row for each region, whose LAYERS values start at column `first`.
    """
    across = regions.height // (cells.rows.height // LAYERS)
    x = 0
    while x < cells.rows.samples:  # from one region's centre to the next, whose shares all rows have in common
        left, right, _ = _between(x, cells.pitch, across)
        position = (x + 0.5) * cells.pitch - 0.5 - left
        shares = min(max(lane_numbers() * cells.pitch + position, 0), 1)
        for i in range(start, stop):
            before, after = regions[i * across + left], regions[i * across + right]
            for layer in range(LAYERS):
                value = before[first + layer]
                store(cells.rows[LAYERS * i + layer], x, shares * (after[first + layer] - value) + value)
        x += min(max(math.ceil((1 - position) / cells.pitch), 1), LANES)
