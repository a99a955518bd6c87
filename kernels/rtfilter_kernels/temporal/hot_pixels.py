"""Find and remove hot pixels and specks: single samples far beyond their neighbours, which no lens could have drawn."""

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import any_lane, cast, holds_bytes, sqrt, weigh, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import WIDE, interleave, load_wide, read_as_stored, read_wide, store_wide, write_wide
from rtfilter_kernels.temporal.noise_map import CellMap, total_row
from rtfilter_kernels.temporal.pyramid import SPAN_ROWS, WHITE, unit_gain

SIGMAS = 6.0  # of the noise, which passes that once in some hundred large frames
FAINTEST = 20 * WHITE / 255  # a lower outlier hardly shows, and the filter's smoothing takes it
CLEAN = 0.6 * WHITE / 255  # a place with a lower sigma is drawn, not filmed, and its dots are meant
NEVER = 2 * WHITE  # a height that no sample reaches
PEAK = 0.75  # of the least height: the frame alone must show so much against the rows above and below, a quick test
ISOLATION = 1.0  # an outlier stands out from its neighbours by this many times their own range
SPREAD = 0.2  # of its height: a point that lifts the nearest four by more, against the corners, came through a lens


@routine
def _height(frame: Rows, prediction: Rows, weight: float, y: int, x: int) -> tuple[float, float, float]:
    """Measure a sample's 3x3 neighbourhood in the frame minus `weight` times the prediction.

    Returns how far the sample lies above its four nearest neighbours, how far those lie above the corners, and by how
    much it is isolated.
    """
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
def _outlier_height(frame: Rows, prediction: Rows, least: float, y: int, x: int) -> float:
    """Return a hot pixel's height, or 0. It is sought in the change, where no texture hides it, then in the frame."""
    height, skirt, isolation = _height(frame, prediction, 1.0, y, x)
    if abs(height) < least or isolation < 0 or skirt / height > SPREAD:
        return 0.0
    own, _, apart = _height(frame, prediction, 0.0, y, x)
    drawn = apart >= abs(own)  # its neighbours are all alike, which noise would not leave them
    return height if own / height > 0.5 and not drawn else 0.0


@inline
def _least_height(variance: Vector) -> Vector:
    """Return the height from which a sample can be a hot pixel, for this noise variance."""
    return where(variance < CLEAN**2, NEVER, min(max(sqrt(variance) * SIGMAS, FAINTEST), NEVER))


@routine
def _test_samples(frame: Rows, prediction: Rows, least: Row, y: int, left: int, found: Rows) -> None:
    """Test each sample of one vector in full, and add the hot pixels to the row's list."""
    out = found[y]
    for x in range(left, min(left + WIDE, frame.samples)):
        count = int(out[0])
        changed = abs(frame[y][x] * unit_gain(frame) - prediction[y][x]) > least[x]
        outlier = _outlier_height(frame, prediction, float(least[x]), y, x) if changed else 0.0
        if outlier and 2 * count + 2 < found.samples:
            out[0], out[2 * count + 1], out[2 * count + 2] = count + 1, x, outlier


@Kernel
def find_hot_pixels(
    frame: Rows, prediction: Rows, noise: CellMap, found: Rows, heights: Rows, peaks: Rows, start: int, stop: int
) -> None:
    """List the hot pixels: each row of `found` gets their count, then the column and height of each.

    `heights` is a scratch row in the prediction's dtype, and `peaks` one in the frame's.
    """
    least, quick, region, width = heights[0], peaks[0], round(2 / noise.pitch), frame.samples
    for y in range(start, stop):
        if y == start or y % region == 0:
            for x in range(0, noise.rows.samples, LANES):
                height = cast(_least_height(load(total_row(noise, y // 2), x)), heights)
                store_wide(least, 2 * x, interleave(height, height))
                write_wide(quick, 2 * x, 2 * x + WIDE, weigh(interleave(height, height), PEAK))
        above, below, found[y][0] = frame[mirror(y - 1, frame.height)], frame[mirror(y + 1, frame.height)], 0
        for x in range(0, width, WIDE):
            prefetch((frame[y + 2],), x)
            here = read_as_stored(frame[y], x, width)
            over, under = read_as_stored(above, x, width), read_as_stored(below, x, width)
            nearest = min(max(here, min(over, under)), max(over, under))
            peaked = max(here, nearest) - min(here, nearest) > load_wide(quick, x)
            if any_lane(peaked):
                change = abs(read_wide(frame[y], x, width) - load_wide(prediction[y], x))
                if any_lane(peaked & (change > load_wide(least, x))):
                    _test_samples(frame, prediction, least, y, x, found)


@Kernel
def remove_hot_pixels(frame: Rows, found: Rows, copy: Rows, spans: Rows, start: int, stop: int) -> None:
    """Copy the frame without its hot pixels, and note their `spans` for `reduce`. Strips are rows of `spans`."""
    for i in range(start, stop):
        left, right = frame.samples, 0
        for y in range(i * SPAN_ROWS, min((i + 1) * SPAN_ROWS, frame.height)):
            for x in range(0, frame.samples, WIDE):
                write_wide(copy[y], x, frame.samples, read_wide(frame[y], x, frame.samples))
            for nth in range(int(found[y][0])):
                x = int(found[y][2 * nth + 1])
                repaired = frame[y][x] - found[y][2 * nth + 2] / unit_gain(frame)
                copy[y][x] = min(max(repaired + 0.5, 0.0), 255.0) if holds_bytes(frame) else repaired
                left, right = min(left, x), max(right, x + 1)
        spans[i][0], spans[i][1] = left, right
