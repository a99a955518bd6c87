"""A cheap stand-in for `filter_level` on the finest band of full-size chroma, which seldom holds more than noise."""

import numpy as np

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.memory import load, prefetch, write_pairs
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal.kalman import NEGLIGIBLE, WINDOW, Level, find_noise
from rtfilter_kernels.temporal.pyramid import band_at, cell_rows, energy, enlarge_row, enlarged, low_rows

SCRATCH_ROWS = 5
OUTLIER = 4.0  # times the noise's energy, which a lone cell of noise passes a few times in a thousand
EDGE_DETAIL = 0.6  # the band's energy to expect at an edge, for each unit of the smooth picture's slope in the cell


@Kernel
def smooth_finest(source: Rows, target: Rows, gain: float, level: Level, rows: Rows, start: int, stop: int) -> None:
    """Lee's gain for each cell alone. Detail is expected where the filtered coarser level has an edge."""
    found = -1
    for y in range(start, stop):
        pixels, (top, bottom) = cell_rows(source, y), cell_rows(target, y)
        low, filtered = low_rows(rows, 0, source, y), low_rows(rows, 3, source, y)
        enlarge_row(level.coarser, y, low)
        enlarge_row(level.coarser_filtered, y, filtered)
        found = find_noise(level, y, found, rows[2])
        for x in range(0, level.coarser.samples, LANES):
            smooth, (a, b, c, d) = enlarged(filtered, x), band_at(pixels, source.samples, gain, low, x)
            prefetch(cell_rows(source, y + 1), 2 * x)
            prefetch(cell_rows(target, y + 1), 2 * x)
            falling, rising = smooth[0] - smooth[3], smooth[1] - smooth[2]
            noise = load(rows[2], x) * (4 / WINDOW) + NEGLIGIBLE
            signal = (
                max(energy((a, b, c, d)) - noise * OUTLIER, 0) + (falling * falling + rising * rising) * EDGE_DETAIL
            )
            share, scale = signal / (signal + noise), np.float32(1 / gain)
            write_pairs(top, 2 * x, target.samples, (share * a + smooth[0]) * scale, (share * b + smooth[1]) * scale)
            write_pairs(bottom, 2 * x, target.samples, (share * c + smooth[2]) * scale, (share * d + smooth[3]) * scale)
