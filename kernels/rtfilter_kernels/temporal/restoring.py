"""Bring a result back to a reference frame where they differ by too much for noise, one band at a time."""

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.memory import load
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal.kalman import LevelPair
from rtfilter_kernels.temporal.noise_map import CellMap, read_map
from rtfilter_kernels.temporal.pyramid import (
    NEGLIGIBLE,
    band_at,
    cell_rows,
    energy,
    enlarge_row,
    enlarged,
    low_rows,
    minus,
    plus,
    scale_cells,
    write_quad,
)

LOW_ROWS = 6


@Kernel
def restore_band(
    frame: LevelPair,
    result: LevelPair,
    restored: LevelPair,
    threshold: CellMap,
    rows: Rows,
    lows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write `restored.own`: its coarser level enlarged, plus the result's band, plus part of what the frame's has more.

    That part is the share of a cell's energy above the `threshold`, which is in the map's first layer. `restored.own`
    may be `result.own`. Strips are rows of cells.
    """
    limits, width = rows[0], frame.own.samples
    for y in range(start, stop):
        of_frame, of_result = low_rows(lows, 0, frame.own, y), low_rows(lows, 2, frame.own, y)
        of_restored = low_rows(lows, 4, frame.own, y)
        enlarge_row(frame.coarser, y, of_frame)
        enlarge_row(result.coarser, y, of_result)
        enlarge_row(restored.coarser, y, of_restored)
        read_map(threshold, 0, y, 1.0, limits)
        for x in range(0, frame.coarser.samples, LANES):
            band = band_at(cell_rows(result.own, y), width, of_result, x)
            removed = minus(band_at(cell_rows(frame.own, y), width, of_frame, x), band)
            share = max(1 - load(limits, x) / (energy(removed) + NEGLIGIBLE), 0)
            values = plus(enlarged(of_restored, x), plus(band, scale_cells(removed, share)))
            write_quad(cell_rows(restored.own, y), x, width, values)
