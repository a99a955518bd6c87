"""A quick look at tiles spread over a level, cheap enough for every frame."""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, lane_sum, where
from rtfilter_kernels.engine.vector import Vector
from rtfilter_kernels.temporal.maps import LAYERS, TOTAL, CellMap
from rtfilter_kernels.temporal.matching import tile_corner, tile_line
from rtfilter_kernels.temporal.warping import TILE, clamped_row

# Rows of the result: each tile's variance in the frame, in the prediction and in their difference, and the mean square
# of its change since the last frame.
OWN, PREDICTED, MISMATCH, STEP, FINDINGS = range(5)

BEYOND_NOISE = 6.0  # times the noise's variance: a tile with so much, in the frame and the prediction, has a picture
UNRELATED = 0.3  # of that is mismatch; a search finds some likeness between any two pictures
QUIET_SHARE = 0.25  # the quantile of the tiles that stands for the noise, and the fewest that can speak for a frame


class Tally(NamedTuple):
    noise: float  # the coarse level's mean variance, by the map
    step: float
    unrelated: float  # the share of the tiles with a picture
    quiet: float  # the finest level's noise, roughly; negative if all of its tiles are flat


@inline
def _mean(values: Vector, width: int) -> float:
    return lane_sum(where(first_lanes(width), values, 0)) / (width * TILE)


@Kernel
def probe(frame: Rows, prediction: Rows, tiles: Rows, kept: Rows, out: Rows, start: int, stop: int) -> None:
    """`tiles` has the row and column of each. `kept` holds their samples until the next frame."""
    for index in range(start, stop):
        corner, last = tile_corner(frame, tiles[index][0], tiles[index][1]), kept[index]
        width = min(frame.samples - corner[0], TILE)
        first = cast(tile_line(frame, corner, 0, kept), np.float32)
        base = _mean(first, width) * TILE  # sums about a typical sample lose no precision
        own = past = own_squares = past_squares = mismatches = steps = cast(0, np.float32)
        for line in range(TILE):
            pixels = tile_line(frame, corner, line, kept)
            a = cast(pixels, np.float32) - base
            b = cast(load(clamped_row(prediction, corner[1] + line), corner[0]), np.float32) - base
            step = cast(pixels - load(last, line * TILE), np.float32)
            store(last, line * TILE, pixels)
            own, past, own_squares, past_squares = own + a, past + b, own_squares + a * a, past_squares + b * b
            mismatches, steps = mismatches + (a - b) * (a - b), steps + step * step
        own_mean, past_mean = _mean(own, width), _mean(past, width)
        out[OWN][index] = _mean(own_squares, width) - own_mean * own_mean
        out[PREDICTED][index] = _mean(past_squares, width) - past_mean * past_mean
        out[MISMATCH][index] = _mean(mismatches, width) - (own_mean - past_mean) * (own_mean - past_mean)
        out[STEP][index] = _mean(steps, width)


@Kernel
def tally(scene: Rows, fine: Rows, noise_map: CellMap, flat: float, out: Rows, start: int, stop: int) -> None:
    """Sum up the probes of a coarse level, whose map that is, and of the finest. A tile below `flat` is a bar."""
    noise = steps = 0.0
    for y in range(TOTAL, noise_map.rows.height, LAYERS):
        for x in range(0, noise_map.rows.samples, TILE):
            noise += noise_map.rows[y][x]
    noise /= noise_map.rows.height // LAYERS * -(-noise_map.rows.samples // TILE)
    shown = unrelated = varied = 0
    for tile in range(scene.samples):
        pictured, steps = scene[OWN][tile] + scene[PREDICTED][tile], steps + scene[STEP][tile]
        if pictured > BEYOND_NOISE * noise + flat:
            shown, unrelated = shown + 1, unrelated + (scene[MISMATCH][tile] > UNRELATED * pictured)
    quiet = fine[STEP]  # its place is free to sort in
    for tile in range(fine.samples):
        if fine[OWN][tile] > flat:
            energy, at, varied = min(fine[OWN][tile], fine[MISMATCH][tile]), varied, varied + 1
            while at and quiet[at - 1] > energy:
                quiet[at], at = quiet[at - 1], at - 1
            quiet[at] = energy
    out[0][0], out[0][1] = noise, steps / scene.samples
    out[0][2] = unrelated / max(shown, QUIET_SHARE * scene.samples)
    out[0][3] = quiet[int(QUIET_SHARE * varied)] if varied else -1.0
