"""Find and remove hot pixels and specks, without erasing dots that belong to the picture.

A suspect is one sample far beyond its neighbours, with none of the halo that a lens gives a true point. One frame
cannot tell it from a dot of text or a sharp star, so its history decides, and in doubt it stays:

    a speck       is not in the prediction, and is removed from the frame in which it appears
    a hot pixel   stays on its sample while the picture moves on, and is removed from then on
    a true dot    stays where it is in the picture, and is kept

Each row has a list of its suspects, which lasts from frame to frame: their count, then SUSPECT_FIELDS for each.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_bytes, lane_bits, sqrt, weigh, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import WIDE, interleave, load_wide, read_as_stored, read_wide, store_wide, write_wide
from rtfilter_kernels.temporal.noise_map import CellMap, total_row
from rtfilter_kernels.temporal.pyramid import SPAN_ROWS, WHITE, unit_gain
from rtfilter_kernels.temporal.warping import TILE

SIGMAS = 6.0  # A suspect's least height in sigmas, which noise passes once in some hundred large frames.
MIN_HEIGHT = 20 * WHITE / 255  # A lower outlier hardly shows, and the filter's smoothing takes it.
EDGE_SHARE = 0.1  # A sharp edge trembles, so there a suspect must be higher by this share of the contrast around it.
MIN_SIGMA = 0.6 * WHITE / 255  # A place with less noise is taken for graphics, and keeps all its dots.
NEVER = 2 * WHITE  # A height that no sample reaches.
PRETEST_RATIO = 0.75  # A quick first test asks this share of the least height, against the rows above and below.
ISOLATION = 1.0  # A suspect stands out from its neighbours by this multiple of their own range.
# The most that a suspect may lift its four nearest neighbours above the corners: so many sigmas, for the noise in
# those samples, plus this share of its height. The sharpest star lifts them by a tenth.
HALO_SIGMAS, HALO_SHARE = 1.6, 0.02
PLAIN_NEIGHBOURS = 4  # So many neighbours of one value are the paper of a drawn page; a letter may touch the others.
LEAST_SPREAD = 0.7  # In sigmas. Noise spreads the changes of eight neighbours about four times as far.
CROWD_REACH, MOST_COMPANIONS = 4, 2  # With more samples like it within this distance, it is part of some lettering.
HOT_TRAVEL = 2.0  # The distance, in samples, that the picture must move while a hot pixel stays.

# A suspect's column, its height, how far the picture has moved under it, and its verdict.
COLUMN, HEIGHT, TRAVEL_X, TRAVEL_Y, VERDICT, SUSPECT_FIELDS = range(6)
KEPT, SPECK, HOT = range(3)


class Inspection(NamedTuple):
    """What the search for hot pixels reads, besides the frame."""

    prediction: Rows
    motion: tuple[Rows, Rows]  # the x and y of a vector for each of the frame's tiles
    noise: CellMap


class Workspace(NamedTuple):
    """The scratch rows of the search, one of each."""

    heights: Rows  # in the prediction's dtype
    peaks: Rows  # in the frame's
    places: Rows  # int32, for each wide vector


@routine
def _height(frame: Rows, prediction: Rows, weight: float, y: int, x: int) -> tuple[float, float, float, float]:
    """Measure a sample's 3x3 neighbourhood in the frame minus `weight` times the prediction.

    Returns how far the sample lies above its four nearest neighbours, how far those lie above the corners, by how
    much it is isolated, and the range of all eight.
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
    isolation = max(centre - high, low - centre) - ISOLATION * (high - low)
    return centre - sides / 4, (sides - corners) / 4, isolation, high - low


@routine
def _is_on_plain_ground(frame: Rows, height: float, y: int, x: int) -> bool:
    """Return whether PLAIN_NEIGHBOURS of a sample's eight have the very value that lies farthest from it."""
    ground, count = np.inf, 0
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            value = np.sign(height) * frame[row][column]
            if value < ground:
                ground, count = value, 0
            count += value == ground
    return count >= PLAIN_NEIGHBOURS


@inline
def _suspect_height(frame: Rows, inspection: Inspection, least: float, y: int, x: int) -> float:
    """Return a new suspect's height, or 0. It is sought in the change, where no texture hides it, then in the frame."""
    height, halo, isolation, _ = _height(frame, inspection.prediction, 1.0, y, x)
    sigma = np.sqrt(total_row(inspection.noise, y // 2)[x // 2])
    if abs(height) < least or isolation < 0 or halo / height > HALO_SIGMAS * sigma / abs(height) + HALO_SHARE:
        return 0.0
    own, _, _, contrast = _height(frame, inspection.prediction, 0.0, y, x)
    if abs(height) <= least + EDGE_SHARE * contrast:
        return 0.0
    # Noise would not leave its neighbours alike, or all as they were.
    drawn = _is_on_plain_ground(frame, height, y, x) or abs(height) - isolation < LEAST_SPREAD * sigma
    return height if own / height > 0.5 and not drawn else 0.0


@routine
def _is_alone(frame: Rows, prediction: Rows, height: float, y: int, x: int) -> bool:
    """Return whether hardly any other sample nearby differs from the prediction by half this height or more."""
    count = 0
    for row in range(max(y - CROWD_REACH, 0), min(y + CROWD_REACH + 1, frame.height)):
        for column in range(max(x - CROWD_REACH, 0), min(x + CROWD_REACH + 1, frame.samples)):
            change = frame[row][column] * unit_gain(frame) - prediction[row][column]
            count += change / height > 0.5 and (row != y or column != x)
    return count <= MOST_COMPANIONS


@inline
def _append(suspects: Row, x: int, height: float, travel: tuple[float, float], verdict: int) -> None:
    at = 1 + int(suspects[0]) * SUSPECT_FIELDS
    suspects[at + COLUMN], suspects[at + HEIGHT], suspects[at + VERDICT] = x, height, verdict
    suspects[at + TRAVEL_X], suspects[at + TRAVEL_Y] = travel
    suspects[0] += 1


@routine
def _follow_suspects(frame: Rows, inspection: Inspection, y: int, suspects: Row) -> None:
    """Keep in a row's list the suspects that are still there, and note those under which the picture has moved."""
    count, suspects[0] = int(suspects[0]), 0
    for at in range(1, 1 + count * SUSPECT_FIELDS, SUSPECT_FIELDS):
        x, is_hot = int(suspects[at + COLUMN]), suspects[at + VERDICT] == HOT
        height = _height(frame, inspection.prediction, 0.0, y, x)[0]
        if height / suspects[at + HEIGHT] < 0.5 or abs(height) < MIN_HEIGHT:
            continue
        across, down = inspection.motion
        i, j = min(y // TILE, across.height - 1), min(x // TILE, across.samples - 1)
        dx, dy = np.float64(suspects[at + TRAVEL_X] + across[i][j]), np.float64(suspects[at + TRAVEL_Y] + down[i][j])
        if not is_hot and max(abs(dx), abs(dy)) > HOT_TRAVEL:
            is_hot = _is_alone(frame, inspection.prediction, height, y, x)
            if not is_hot:  # a caption over a moving picture
                dx = dy = np.float64(0)
        _append(suspects, x, height, (dx, dy), HOT if is_hot else KEPT)


@routine
def _add_suspects(
    frame: Rows, inspection: Inspection, has_past: bool, least: Row, y: int, left: int, lists: Rows
) -> None:
    """Test each sample of one vector in full, and add the new suspects to the row's list while it has room."""
    suspects = lists[y]
    if y == 0 or y == frame.height - 1:  # at the border, half of the neighbours are missing
        return
    for x in range(max(left, 1), min(left + WIDE, frame.samples - 1)):
        end = 1 + int(suspects[0]) * SUSPECT_FIELDS
        if end == lists.samples or abs(frame[y][x] * unit_gain(frame) - inspection.prediction[y][x]) <= least[x]:
            continue
        is_new = True
        for at in range(1, end, SUSPECT_FIELDS):
            is_new &= suspects[at + COLUMN] != x
        height = _suspect_height(frame, inspection, float(least[x]), y, x) if is_new else 0.0
        if height:
            is_speck = has_past and _is_alone(frame, inspection.prediction, height, y, x)
            _append(suspects, x, height, (0.0, 0.0), SPECK if is_speck else KEPT)


@inline
def _least_height(variance: Vector) -> Vector:
    """Return the height from which a sample can be a suspect, for this noise variance."""
    return where(variance < MIN_SIGMA**2, NEVER, min(max(sqrt(variance) * SIGMAS, MIN_HEIGHT), NEVER))


@inline
def _peaks(frame: Rows, quick: Row, y: int, x: int) -> Vector:
    """Return a mask of the samples that lie beyond both the one above and the one below by more than `quick`."""
    here = read_as_stored(frame[y], x, frame.samples)
    over = read_as_stored(frame[mirror(y - 1, frame.height)], x, frame.samples)
    under = read_as_stored(frame[mirror(y + 1, frame.height)], x, frame.samples)
    nearest = min(max(here, min(over, under)), max(over, under))
    return max(here, nearest) - min(here, nearest) > load_wide(quick, x)


@inline
def _list_peaks(frame: Rows, prediction: Rows, quick: Row, y: int, places: Row) -> int:
    """List the first column of each of a row's vectors that has a peak, and return their number.

    Few have one, so this loop is kept free of all else, and fetches the prediction there while it goes on.
    """
    count = 0
    for x in range(0, frame.samples, WIDE):
        prefetch((frame[y + 2],), x)
        if lane_bits(_peaks(frame, quick, y, x)):
            prefetch((prediction[y],), x)
            places[count] = x
            count += 1
    return count


@Kernel
def find_hot_pixels(
    frame: Rows,
    inspection: Inspection,
    has_past: int,
    lists: Rows,
    found: Rows,
    workspace: Workspace,
    start: int,
    stop: int,
) -> None:
    """Bring each row's list of suspects up to date. Unless the frame `has_past`, none is taken for a speck.

    The one entry of `found` is set if any list has a speck or a hot pixel, and is otherwise left as it is.
    """
    heights, peaks, places = workspace
    prediction, _, noise = inspection
    least, quick, region, width = heights[0], peaks[0], round(2 / noise.pitch), frame.samples
    for y in range(start, stop):
        if y == start or y % region == 0:
            for x in range(0, noise.rows.samples, LANES):
                height = cast(_least_height(load(total_row(noise, y // 2), x)), heights)
                store_wide(least, 2 * x, interleave(height, height))
                write_wide(quick, 2 * x, 2 * x + WIDE, weigh(interleave(height, height), PRETEST_RATIO))
        if lists[y][0]:
            _follow_suspects(frame, inspection, y, lists[y])
        prefetch((lists[y + 2],), 0)
        for index in range(_list_peaks(frame, prediction, quick, y, places[0])):
            x = places[0][index] + 0
            change = abs(read_wide(frame[y], x, width) - load_wide(prediction[y], x))
            if lane_bits(_peaks(frame, quick, y, x) & (change > load_wide(least, x))):
                _add_suspects(frame, inspection, has_past != 0, least, y, x, lists)
        for index in range(int(lists[y][0])):
            if lists[y][1 + index * SUSPECT_FIELDS + VERDICT] != KEPT:
                found[0][0] = 1


@Kernel
def remove_hot_pixels(frame: Rows, lists: Rows, copy: Rows, spans: Rows, start: int, stop: int) -> None:
    """Copy the frame without its specks and hot pixels, and note their `spans` for `reduce`. Strips are of `spans`."""
    for i in range(start, stop):
        left, right = frame.samples, 0
        for y in range(i * SPAN_ROWS, min((i + 1) * SPAN_ROWS, frame.height)):
            for x in range(0, frame.samples, WIDE):
                write_wide(copy[y], x, frame.samples, read_wide(frame[y], x, frame.samples))
            suspects = lists[y]
            for at in range(1, 1 + int(suspects[0]) * SUSPECT_FIELDS, SUSPECT_FIELDS):
                if suspects[at + VERDICT] == KEPT:
                    continue
                x = int(suspects[at + COLUMN])
                repaired = frame[y][x] - suspects[at + HEIGHT] / unit_gain(frame)
                copy[y][x] = min(max(repaired + 0.5, 0.0), 255.0) if holds_bytes(frame) else repaired
                left, right = min(left, x), max(right, x + 1)
        spans[i][0], spans[i][1] = left, right
