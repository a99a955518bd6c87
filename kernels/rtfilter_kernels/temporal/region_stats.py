"""Measure one band's energies in each region of the picture. The noise map is estimated from these."""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, lane_max, lane_sum, reinterpret, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import evens_and_odds
from rtfilter_kernels.temporal.kalman import LevelPair, Workspace
from rtfilter_kernels.temporal.pyramid import (
    band_at,
    cell_rows,
    energy,
    enlarge_row,
    load_quad,
    low_rows,
    minus,
    store_quad,
)

# The measures, each in the unit of a sample's square. A typical one is a geometric mean over the cells: it stays near
# the noise's where a few edges hold most of the energy.
ENERGY = 0
TYPICAL = 1
TYPICAL_DIAGONAL = 2  # the diagonal detail, which is mostly noise
LEAST_DIRECTIONAL = 3  # the lesser of horizontal and vertical detail
PREDICTED = 4  # the prediction's energy
CHANGE = 5  # the energy of the frame less the prediction
TYPICAL_CHANGE = 6
CHANGE_OF_CHANGE = 7  # how that change differs from the last frame's: little, where noise lasts
MEASURES = 8
VERTICAL, SCRATCH_ROWS = MEASURES, MEASURES + 1


class Sampling(NamedTuple):
    """How a band is divided into regions."""

    across: int  # regions
    side: float  # of a region, in cells
    least: float  # is added to a cell's energy before its logarithm is taken


@inline
def _add(row: Row, x: int, value: Vector) -> None:
    store(row, x, load(row, x) + value)


@inline
def _rough_log(values: Vector, least: float) -> Vector:
    """Return a float's bits as a number, which grows about as its logarithm does."""
    return cast(reinterpret(values + least, np.int32), np.float32)


@inline
def _cells_of(index: int, side: float, samples: int) -> tuple[int, int]:
    """Return a region's first cell along a side of so many samples, and how many cells it has.

    A region that the border cuts short is moved inward, since a sliver says too little of the noise. Half a cell is
    left out, since its mirrored samples would pass for a perfect line.
    """
    cells = max(samples // 2, 1)
    count = min(max(int(side), 1), cells)
    return min(int(index * side), cells - count), count


@inline
def _sum(row: Row, left: int, width: int) -> float:
    """Return the sum of at most LANES cells of a row."""
    return lane_sum(where(first_lanes(width), load(row, left), 0)) if width > 1 else row[left]


@inline
def _add_line(
    source: Rows, coarser: Rows, prediction: LevelPair, y: int, kept: int, least: float, workspace: Workspace
) -> None:
    """Add the measures of one row of cells to the sums for each column. Its change is kept in row `kept`, unless -1."""
    rows, low, past_low = workspace.rows, low_rows(workspace.lows, 0, source, y), low_rows(workspace.lows, 2, source, y)
    enlarge_row(coarser, y, low)
    enlarge_row(prediction.coarser, y, past_low)
    for x in range(0, coarser.samples, LANES):
        band = band_at(cell_rows(source, y), source.samples, low, x)
        past = band_at(cell_rows(prediction.own, y), source.samples, past_low, x)
        change, (a, b), (c, d) = minus(band, past), evens_and_odds(band[0]), evens_and_odds(band[1])
        diagonal, horizontal, vertical = (a + d) - (b + c), (a + c) - (b + d), (a + b) - (c + d)
        _add(rows[ENERGY], x, energy(band))
        _add(rows[TYPICAL], x, _rough_log(energy(band), least))
        _add(rows[TYPICAL_DIAGONAL], x, _rough_log(diagonal * diagonal, least))
        _add(rows[LEAST_DIRECTIONAL], x, horizontal * horizontal)
        _add(rows[VERTICAL], x, vertical * vertical)
        _add(rows[PREDICTED], x, energy(past))
        _add(rows[CHANGE], x, energy(change))
        _add(rows[TYPICAL_CHANGE], x, _rough_log(energy(change), least))
        if kept >= 0:
            _add(rows[CHANGE_OF_CHANGE], x, energy(minus(change, load_quad(workspace.quads[kept], x))))
            store_quad(workspace.quads[kept], x, change)


@Kernel
def measure_regions(
    source: Rows,
    coarser: Rows,
    prediction: LevelPair,
    sampling: Sampling,
    out: Rows,
    workspace: Workspace,
    start: int,
    stop: int,
) -> None:
    """Write a row of MEASURES for each region to `out`. Strips are rows of regions.

    `workspace.quads` keeps the sampled changes until the next frame.
    """
    cells, rows = coarser.samples, workspace.rows
    for i in range(start, stop):
        top, lines = _cells_of(i, sampling.side, source.height)
        for line in range(lines):
            kept = i if line == lines // 2 else -1  # to save memory, one line's change is kept for the next frame
            _add_line(source, coarser, prediction, top + line, kept, sampling.least, workspace)
        for j in range(sampling.across):
            left, width = _cells_of(j, sampling.side, source.samples)
            measures, share = out[i * sampling.across + j], np.float32(0.25) / np.float32(lines * width)
            for measure in range(MEASURES):
                measures[measure] = _sum(rows[measure], left, width) * share
            measures[CHANGE_OF_CHANGE] *= lines
            measures[LEAST_DIRECTIONAL] = min(measures[LEAST_DIRECTIONAL], _sum(rows[VERTICAL], left, width) * share)
            for measure in (TYPICAL, TYPICAL_DIAGONAL, TYPICAL_CHANGE):
                measures[measure] = lane_max(reinterpret(cast(4 * measures[measure], np.int32), np.float32)) / 4
        for measure in range(SCRATCH_ROWS):
            for x in range(0, cells, LANES):
                store(rows[measure], x, 0)
