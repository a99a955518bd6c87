"""A quick look at tiles spread over a level, cheap enough for every frame."""

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, lane_sum, where
from rtfilter_kernels.engine.vector import Vector
from rtfilter_kernels.temporal.matching import tile_corner, tile_line
from rtfilter_kernels.temporal.warping import TILE, clamped_row

# Rows of the result: each tile's variance in the frame, in the prediction and in their difference, and the mean square
# of its change since the last frame.
OWN, PREDICTED, MISMATCH, STEP, FINDINGS = range(5)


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
