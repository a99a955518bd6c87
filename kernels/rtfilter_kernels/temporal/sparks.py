"""Hot pixels and specks: single samples far beyond their neighbours. A lens spreads any true point over several."""

import math

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, read
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import any_lane, cast
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal.maps import CellMap, total_row
from rtfilter_kernels.temporal.pyramid import WHITE, unit_gain

SIGMAS = 5.0  # of the noise, which passes that a few times in ten million samples
FAINTEST = 12 * WHITE / 255  # a lower spark hardly shows, and the filter's smoothing takes it
CLEAN = 0.6 * WHITE / 255  # a place with a lower sigma is drawn, not filmed, and its dots are meant
ISOLATION = 1.0  # a spark stands out from its neighbours by this many times their own range
SPREAD = 0.2  # of its height: a point that lifts the nearest four by more, against the corners, came through a lens


@routine
def _height(frame: Rows, prediction: Rows, weight: float, y: int, x: int) -> tuple[float, float, float]:
    """For the frame less `weight` times the prediction: how far a sample lies above the nearest four, how far those lie
    above the corners, and by how much it is isolated."""
    centre, sides, corners, low, high = 0.0, 0.0, 0.0, np.inf, -np.inf
    for dy in range(-1, 2):
        row = mirror(y + dy, frame.height)
        for dx in range(-1, 2):
            column = mirror(x + dx, frame.samples)
            value = frame[row][column] * unit_gain(frame) - weight * prediction[row][column]
            if dx == 0 and dy == 0:
                centre = value
                continue
            low, high = min(low, value), max(high, value)
            sides, corners = (sides, corners + value) if dx and dy else (sides + value, corners)
    return centre - sides / 4, (sides - corners) / 4, max(centre - high, low - centre) - ISOLATION * (high - low)


@inline
def _spark(frame: Rows, prediction: Rows, least: float, y: int, x: int) -> float:
    """A spark's height, or 0. It is sought in the change, which texture cannot hide, but must be in the frame too."""
    height, skirt, isolation = _height(frame, prediction, 1.0, y, x)
    if abs(height) < least or isolation < 0 or skirt / height > SPREAD:
        return 0.0
    return height if _height(frame, prediction, 0.0, y, x)[0] / height > 0.5 else 0.0


@Kernel
def find_sparks(frame: Rows, prediction: Rows, noise: CellMap, found: Rows, start: int, stop: int) -> None:
    """Each row of `found` gets a count, then the column and the height of each spark."""
    gain = unit_gain(frame)
    for y in range(start, stop):
        pixels, past, variances, out, count = frame[y], prediction[y], total_row(noise, y // 2), found[y], 0
        above, below = frame[mirror(y - 1, frame.height)], frame[mirror(y + 1, frame.height)]
        for left in range(0, frame.samples, LANES):
            prefetch((frame[y + 2], prediction[y + 2]), left)
            variance = variances[left // 2]
            squared = max(SIGMAS**2 * variance, FAINTEST**2)
            here = cast(read(pixels, left, frame.samples), noise.rows)
            change = here * gain - cast(load(past, left), here)
            if variance < CLEAN**2 or not any_lane(change * change > squared):
                continue
            over, under = cast(read(above, left, frame.samples), here), cast(read(below, left, frame.samples), here)
            least, peak = math.sqrt(squared), max(here - max(over, under), min(over, under) - here) * gain
            if not any_lane((abs(change) > least) & (peak > least / 2)):
                continue
            for x in range(left, min(left + LANES, frame.samples)):
                if abs(pixels[x] * gain - past[x]) > least and 2 * count + 2 < found.samples:
                    spark = _spark(frame, prediction, least, y, x)
                    if spark:
                        out[2 * count + 1], out[2 * count + 2], count = x, spark, count + 1
        out[0] = count
