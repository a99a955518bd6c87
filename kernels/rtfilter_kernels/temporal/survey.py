"""What one band holds in each region of the picture. The noise map is made from this, and events are told by it."""

from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.kalman import Pair
from rtfilter_kernels.temporal.pyramid import (
    Quad,
    band_at,
    cell_rows,
    energy,
    enlarge_row,
    load_quad,
    low_rows,
    minus,
    store_quad,
)

# The measures, each in the unit of a sample's square. For white noise, those of the frame are about equal.
ENERGY = 0
MAGNITUDE = 1  # squared: far below the energy where a few edges hold all of that
DIAGONAL = 2  # the detail of which pictures have least
CALMEST = 3  # the lesser of horizontal and vertical detail
PREDICTED = 4  # the prediction's energy
CHANGE = 5  # the energy of the frame less the prediction
CHANGE_MAGNITUDE = 6
RENEWAL = 7  # how that change differs from the last frame's: little, where noise lasts
MEASURES = 8
VERTICAL, LOW, SCRATCH_ROWS = MEASURES, MEASURES + 1, MEASURES + 5


class Grid(NamedTuple):
    across: int  # regions
    pitch: float  # regions from one cell to the next
    lines: int  # rows of cells that are sampled in each region


@inline
def _add(row: Row, x: int, value: Vector) -> None:
    store(row, x, load(row, x) + value)


@inline
def _magnitude(quad: Quad) -> Vector:
    return (abs(quad[0]) + abs(quad[1])) + (abs(quad[2]) + abs(quad[3]))


@inline
def _cells_of(index: int, pitch: float, cells: int) -> tuple[int, int]:
    """A region's first cell along one side, and how many it has; at least one, though it may share that."""
    first = min(int(index / pitch), cells - 1)
    return first, max(min(int((index + 1) / pitch), cells) - first, 1)


@Kernel
def survey(
    source: Rows, coarser: Rows, prediction: Pair, grid: Grid, kept: Rows, out: Rows, rows: Rows, start: int, stop: int
) -> None:
    """`out` has a row of MEASURES for each region; `kept` holds the sampled changes until the next frame."""
    cells = coarser.samples
    for i in range(start, stop):
        top, height = _cells_of(i, grid.pitch, coarser.height)
        lines = min(grid.lines, height)
        for line in range(lines):
            y, last = top + height * (2 * line + 1) // (2 * lines), kept[i * grid.lines + line]
            low, past_low = low_rows(rows, LOW, source, y), low_rows(rows, LOW + 2, source, y)
            enlarge_row(coarser, y, low)
            enlarge_row(prediction.coarser, y, past_low)
            for x in range(0, cells, LANES):
                a, b, c, d = band = band_at(cell_rows(source, y), source.samples, low, x)
                past = band_at(cell_rows(prediction.own, y), source.samples, past_low, x)
                change = minus(band, past)
                diagonal, horizontal, vertical = (a + d) - (b + c), (a + c) - (b + d), (a + b) - (c + d)
                _add(rows[ENERGY], x, energy(band))
                _add(rows[MAGNITUDE], x, _magnitude(band))
                _add(rows[DIAGONAL], x, diagonal * diagonal)
                _add(rows[CALMEST], x, horizontal * horizontal)
                _add(rows[VERTICAL], x, vertical * vertical)
                _add(rows[PREDICTED], x, energy(past))
                _add(rows[CHANGE], x, energy(change))
                _add(rows[CHANGE_MAGNITUDE], x, _magnitude(change))
                _add(rows[RENEWAL], x, energy(minus(change, load_quad(last, x))))
                store_quad(last, x, change)
        for j in range(grid.across):
            left, width = _cells_of(j, grid.pitch, cells)
            measures = out[i * grid.across + j]
            for measure in range(MEASURES + 1):
                total = rows[measure][left]
                for x in range(left + 1, left + width):
                    total += rows[measure][x]
                mean = total * (0.25 / (lines * width))
                if measure == VERTICAL:
                    measures[CALMEST] = min(measures[CALMEST], mean)
                else:
                    measures[measure] = mean * mean if measure == MAGNITUDE or measure == CHANGE_MAGNITUDE else mean
        for measure in range(MEASURES + 1):
            for x in range(0, cells, LANES):
                store(rows[measure], x, 0)
