"""Measure a few tiles of each frame, cheaply, so that cuts, repeats and jumps in the noise can be detected."""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, lane_sum, where
from rtfilter_kernels.engine.vector import Vector
from rtfilter_kernels.temporal.matching import tile_corner, tile_line
from rtfilter_kernels.temporal.noise_map import LAYERS, TOTAL, CellMap
from rtfilter_kernels.temporal.warping import TILE, clamped_column, clamped_row

# Rows of the tile statistics: each tile's variance in the frame, in the prediction and in their difference, and the
# mean square of its change since the last frame.
OWN, PREDICTED, MISMATCH, DIFFERENCE, TILE_STATISTICS = range(5)

# A tile has content if its variance, in the frame plus the prediction, is this multiple of the noise's.
BEYOND_NOISE = 6.0
# So much of that variance as mismatch makes a tile unrelated; a search finds some likeness between any two pictures.
MAX_MISMATCH_RATIO = 0.3
QUIET_SHARE = 0.25  # the quantile of the tiles that stands for the noise, and the fewest that can speak for a frame


class SceneStatistics(NamedTuple):
    """What the sampled tiles show of a frame as a whole."""

    noise: float  # the coarse level's mean noise variance, by the map
    frame_difference: float  # the coarse level's mean squared difference from the last frame
    unrelated_share: float  # of the tiles with content, those that do not resemble the prediction
    fine_noise: float  # roughly the finest level's noise variance; negative if all of its tiles are flat


@inline
def _mean(values: Vector, width: int) -> float:
    return lane_sum(where(first_lanes(width), values, 0)) / (width * TILE)


@Kernel
def measure_tiles(
    frame: Rows,
    prediction: Rows,
    motion: tuple[Rows, Rows],
    scale: float,
    tiles: Rows,
    previous: Rows,
    out: Rows,
    start: int,
    stop: int,
) -> None:
    """Measure the tiles whose row and column `tiles` lists. `previous` keeps their samples until the next frame.

    The prediction is read where the `motion` points, times `scale`. That covers the picture, at any size.
    """
    for index in range(start, stop):
        corner, last = tile_corner(frame, tiles[index][0], tiles[index][1]), previous[index]
        i, j = corner[1] * motion[0].height // frame.height, corner[0] * motion[0].samples // frame.samples
        left = clamped_column(prediction, corner[0] + round(motion[0][i][j] * scale))
        top, width = corner[1] + round(motion[1][i][j] * scale), min(frame.samples - corner[0], TILE)
        first = cast(tile_line(frame, corner, 0, previous), np.float32)
        base = _mean(first, width) * TILE  # sums about a typical sample lose no precision
        own = past = own_squares = past_squares = mismatches = differences = cast(0, np.float32)
        for line in range(TILE):
            pixels = tile_line(frame, corner, line, previous)
            a = cast(pixels, np.float32) - base
            b = cast(load(clamped_row(prediction, top + line), left), np.float32) - base
            difference = cast(pixels - load(last, line * TILE), np.float32)
            store(last, line * TILE, pixels)
            own, past, own_squares, past_squares = own + a, past + b, own_squares + a * a, past_squares + b * b
            mismatches, differences = mismatches + (a - b) * (a - b), differences + difference * difference
        own_mean, past_mean = _mean(own, width), _mean(past, width)
        out[OWN][index] = _mean(own_squares, width) - own_mean * own_mean
        out[PREDICTED][index] = _mean(past_squares, width) - past_mean * past_mean
        out[MISMATCH][index] = _mean(mismatches, width) - (own_mean - past_mean) * (own_mean - past_mean)
        out[DIFFERENCE][index] = _mean(differences, width)


@Kernel
def summarise(scene: Rows, fine: Rows, noise_map: CellMap, flat: float, out: Rows, start: int, stop: int) -> None:
    """Write the `SceneStatistics` of a coarse level's tiles and the finest level's to `out`.

    `noise_map` is the coarse level's. A tile whose variance is below `flat`, such as a letterbox bar, is left out.
    """
    noise = differences = 0.0
    for y in range(TOTAL, noise_map.rows.height, LAYERS):
        for x in range(0, noise_map.rows.samples, TILE):
            noise += noise_map.rows[y][x]
    noise /= noise_map.rows.height // LAYERS * -(-noise_map.rows.samples // TILE)
    with_content = unrelated = varied = 0
    for tile in range(scene.samples):
        variance, differences = scene[OWN][tile] + scene[PREDICTED][tile], differences + scene[DIFFERENCE][tile]
        if variance > BEYOND_NOISE * noise + flat:
            with_content += 1
            unrelated += scene[MISMATCH][tile] > MAX_MISMATCH_RATIO * variance
    quiet = fine[DIFFERENCE]  # this row is not needed, so the energies are sorted in it
    for tile in range(fine.samples):
        if fine[OWN][tile] > flat:
            energy, at, varied = min(fine[OWN][tile], fine[MISMATCH][tile]), varied, varied + 1
            while at and quiet[at - 1] > energy:
                quiet[at], at = quiet[at - 1], at - 1
            quiet[at] = energy
    statistics = SceneStatistics(
        noise=noise,
        frame_difference=differences / scene.samples,
        unrelated_share=unrelated / max(with_content, QUIET_SHARE * scene.samples),
        fine_noise=np.float64(quiet[int(QUIET_SHARE * varied)]) if varied else -1.0,
    )
    for index in range(out.samples):
        out[0][index] = statistics[index]
