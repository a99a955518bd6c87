"""Keep the background, which is the mean of the frames in which nothing happened there, and show it where it is right.

    target       = result + raw (frame - result), where raw = detail / (detail + noise / count)
    background  += light + (1 - share) (target - background) / count
    result      += (1 - share) (background - result) + share (what the filter took from a body)

The result is the filter's own, and `share` is the foreground's. So a flat tile averages results, whose noise has been
smoothed, and a textured one averages frames, whose detail has not. A sleeping tile has no result. There the background
plus the blurred residual stands for it, and the background is all that shows.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, read, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, holds_floats, lane_bits, lane_numbers, sqrt, weigh, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import interleave, load_wide, read_wide, store_wide, write_wide
from rtfilter_kernels.temporal.foreground import least_count, longest_hidden, ramp, widened
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, enlarge_row, enlarged, mirror_cells, unit_gain
from rtfilter_kernels.temporal.residual import CELLS, PATCH, PATCHES, Patches, Pictures, Tiles, around, blurred, down
from rtfilter_kernels.temporal.warping import TILE

MOST_COUNT = 512.0  # A longer mean would gain less than the rounding of int16 costs.
# Between these shares of a settled tile's count, the background takes over from the result. Until then something may
# well be going on there, which the result follows better.
SHOWN_LIMITS = (0.4, 0.8)
# A body gets back what the filter took from it as the count passes these: against a younger background, it is more
# likely something that moves on the spot. That ends as it stays for so many frames, by when the filter has caught up.
TRUSTED_COUNTS, CAUGHT_UP = (8.0, 16.0), (20.0, 12.0)
YOUNG_COUNTS = (4.0, 20.0)  # A flat tile's background waits for these, since the first results are much the poorest.
LEAST_RAW = 0.15  # of the frame goes into even a flat tile, or texture that the results have missed would never show.
FINE_SHARE = 0.25  # Of what a body gets back, this share is in full detail. It brings noise, so the rest is smooth.
LIGHT_RATE = 0.6  # the share of the way to the local light that a frame covers
NOISE_WEIGHT = 4.0  # A slope has twice a sample's noise, and an edge leaves much of its tile flat.

# Scratch rows of samples. The first five are also rows of tiles, LIGHT is two rows and SMOOTH is two for each.
GAIN, RAW, DITHER, SHOWN, TRUST, LIGHT, SHARE, FINE, HALFWAY, SMOOTH, NEAR, SAMPLE_ROWS = *range(6), 7, 8, 9, 10, 12, 13
LIGHTS, ENLARGED, TILE_ROWS = 5, 8, 10  # further rows of tiles or of patches: three, and two


class Update(NamedTuple):
    """What `average` must know of the present frame."""

    is_new: float = 0.0  # 0 for a frame that is not to be counted
    strength: float = 1.0  # from 0, which leaves the result alone, to 1
    ahead: float = 0.0  # how many frames the result is worth beside the background, having seen later ones
    settled: float = 1.0  # the count of a tile in which nothing has happened lately
    noise: float = 1.0  # the residual's variance, as a multiple of the tiles' `noise`
    jitter: float = 0.0  # The part of the residual that is all over the view, and has not lasted.
    shift: float = 0.0  # The background follows the light all over by this much at black,
    gain: float = 0.0  # and by this share of itself.
    dither: float = 0.0  # from -0.5 to 0.5, so that steps too small for int16 add up all the same


@routine
def _restart(pictures: Pictures, tiles: Tiles, most: float, i: int, j: int) -> None:
    """Make the result a tile's background, with the count that its variance gives, up to `most`."""
    result, x = pictures.result, TILE * j
    for y in range(TILE * i, min(TILE * (i + 1), result.height)):
        pixels = cast(read(result[y], x, result.samples), pictures.background)
        store(pictures.background[y], x, pixels * unit_gain(result))
        store(pictures.drift[y // 2], x // 2, where(first_lanes(CELLS), 0, load(pictures.drift[y // 2], x // 2)))
    variances = pictures.variance[min(PATCHES * i + 1, pictures.variance.height - 1)]
    variance = variances[min(PATCHES * j + 1, pictures.variance.samples - 1)]
    tiles.count[i][j], tiles.hidden[i][j] = UNIT_VARIANCE / max(variance + 0.0, UNIT_VARIANCE / most), 0


@inline
def _weight(share: Vector, like: Rows) -> Vector:
    """Return a share from 0 to 1 on the scale that `weigh` takes for `like`."""
    return share if holds_floats(like) else share * (2**15 - 1)


@routine
def _plan_tiles(pictures: Pictures, tiles: Tiles, update: Update, i: int, rows: Rows, samples: Rows) -> None:
    """Count the frame in a row of tiles, and write the scratch rows that say what becomes of their samples."""
    for j in range(tiles.count.samples):
        tiles.hidden[i][j] = max(tiles.hidden[i][j] + (tiles.cover[i][j] * 2 - 1) * update.is_new, 0)
        if tiles.hidden[i][j] > longest_hidden(tiles.count[i][j]):
            _restart(pictures, tiles, least_count(update.settled), i, j)
    for x in range(0, tiles.count.samples, LANES):
        count = min(load(tiles.count[i], x) + (1 - load(tiles.cover[i], x)) * update.is_new, MOST_COUNT)
        store(tiles.count[i], x, count)
        detail, noise = load(tiles.detail[i], x) * count, load(tiles.noise[i], x) * (update.noise * NOISE_WEIGHT)
        store(rows[GAIN], x, _weight(update.is_new / count, samples))
        raw = detail / (detail + noise + NEGLIGIBLE)
        store(rows[RAW], x, _weight(max(raw, LEAST_RAW), samples))
        store(rows[DITHER], x, count * update.dither)
        shown = count / (count + update.ahead) * ramp(count / update.settled, SHOWN_LIMITS)
        shown *= max(ramp(count, YOUNG_COUNTS), raw * raw)
        trust = ramp(count, TRUSTED_COUNTS) * ramp(load(tiles.hidden[i], x), CAUGHT_UP)
        store(rows[SHOWN], x, _weight(shown * update.strength, samples))
        store(rows[TRUST], x, _weight(trust * update.strength, samples))
    for row in range(LIGHT):
        for j in range(tiles.count.samples):
            store(samples[row], TILE * j, cast(cast(rows[row][j], np.float32), samples))


@inline
def _across(row: Row, x: int) -> Vector:
    return load(row, x) * 2 + load(row, x - 1) + load(row, x + 1)


@routine
def _plan_light(tiles: Tiles, noise: Rows, update: Update, i: int, rows: Rows, samples: Rows) -> None:
    """Write the step by which the upper and the lower half of a row of tiles follow the light.

    Around each tile, a plane is fitted to the mean residuals of those that have no foreground. It is followed only
    beyond the sigma of the wide mean's `noise`, which is twice its own, or the steps would shimmer and add up.
    """
    across = tiles.mean.samples
    for row in range(3):
        y, out = mirror(i + row - 1, tiles.mean.height), rows[LIGHTS + row]
        for x in range(0, across, LANES):
            store(out, x, (load(tiles.mean[y], x) - update.jitter) * (1 - load(tiles.cover[y], x)))
        mirror_cells(out, across)
    above, here, below = rows[LIGHTS], rows[LIGHTS + 1], rows[LIGHTS + 2]
    window = above, here, below, 1
    for x in range(0, across, LANES):
        light = blurred(window, x)
        rate = max(1 - sqrt(load(noise[i], x)) / (abs(light) + NEGLIGIBLE), 0) * (LIGHT_RATE * update.is_new)
        store(rows[0], x, light * rate + update.shift)
        store(rows[1], x, (down(window, x + 1) - down(window, x - 1)) * (rate / (8 * TILE)))
        store(rows[2], x, (_across(below, x) - _across(above, x)) * (rate / (8 * 4)))
    for j in range(across):
        light = (lane_numbers() - (TILE - 1) / 2) * rows[1][j] + rows[0][j]
        store(samples[LIGHT], TILE * j, light - rows[2][j])
        store(samples[LIGHT + 1], TILE * j, light + rows[2][j])


@inline
def _spread(samples: Rows, row: int, x: int, values: Vector) -> None:
    """Store the value of each patch from `x` on for its four samples."""
    narrow = cast(values, samples)
    store_wide(samples[HALFWAY], 0, interleave(narrow, narrow))
    _spread_cells(samples, row, x)


@inline
def _spread_cells(samples: Rows, row: int, x: int) -> None:
    for half in (0, LANES):
        cells = load(samples[HALFWAY], half)
        store_wide(samples[row], PATCH * x + 2 * half, interleave(cells, cells))


@routine
def _plan_patches(pictures: Pictures, patches: Patches, y: int, rows: Rows, samples: Rows) -> None:
    """Write the scratch rows for the foreground in a row of patches, and clear the drift that it has caused."""
    enlarge_row(patches.faded, y, (rows[ENLARGED], rows[ENLARGED + 1]))
    bodies = around(patches.body, y, 1)
    for x in range(0, patches.share.samples, LANES):
        share = load(patches.share[y], x)
        if not lane_bits(share > 0):
            continue
        _spread(samples, SHARE, x, _weight(share, samples))
        _spread(samples, FINE, x, _weight(widened(bodies, x) * FINE_SHARE, samples))
        faded = enlarged((rows[ENLARGED], rows[ENLARGED + 1]), x)
        for half in range(2):
            store_wide(samples[HALFWAY], 0, cast(faded[half] * (1 - FINE_SHARE), samples))
            _spread_cells(samples, SMOOTH + half, x)
        for row in range(2 * y, min(2 * y + 2, pictures.drift.height)):
            drift = pictures.drift[row]
            store_wide(drift, 2 * x, load_wide(drift, 2 * x) * interleave(1 - share, 1 - share))


@inline
def _lit(pictures: Pictures, gain: float, light: Vector, y: int, x: int) -> Vector:
    """Return WIDE samples of the background, in this frame's light."""
    known = load_wide(pictures.background[y], x)
    prefetch((pictures.frame[y + PATCH], pictures.result[y + PATCH], pictures.background[y + PATCH]), x)
    return known + weigh(known, gain) + light


@inline
def _average(pictures: Pictures, gain: float, samples: Rows, y: int, x: int, is_covered: bool) -> None:
    """Update WIDE samples of the background, and of the result."""
    width, known = pictures.frame.samples, _lit(pictures, gain, load_wide(samples[LIGHT + y // CELLS % 2], x), y, x)
    frame, result = read_wide(pictures.frame[y], x, width), read_wide(pictures.result[y], x, width)
    step = result - known + weigh(frame - result, load_wide(samples[RAW], x))
    if is_covered:
        step -= weigh(step, load_wide(samples[SHARE], x))
    known += weigh(step + load_wide(samples[DITHER], x), load_wide(samples[GAIN], x))
    store_wide(pictures.background[y], x, known)
    change = weigh(known - result, load_wide(samples[SHOWN], x))
    if is_covered:
        faded = weigh(frame - result, load_wide(samples[FINE], x)) + load_wide(samples[SMOOTH + y // 2 % 2], x)
        change += weigh(weigh(faded, load_wide(samples[TRUST], x)) - change, load_wide(samples[SHARE], x))
    write_wide(pictures.result[y], x, width, result + change)


@inline
def _average_asleep(pictures: Pictures, gain: float, samples: Rows, top: int, x: int) -> None:
    """Update WIDE columns of the background in a row of patches, and write them as the result."""
    width, raw, near = pictures.frame.samples, load_wide(samples[RAW], x), load_wide(samples[NEAR], x)
    smooth, rate = near - weigh(near, raw) + load_wide(samples[DITHER], x), load_wide(samples[GAIN], x)
    light = load_wide(samples[LIGHT + top // CELLS % 2], x)
    for y in range(top, min(top + PATCH, pictures.frame.height)):
        known = _lit(pictures, gain, light, y, x)
        known += weigh(weigh(read_wide(pictures.frame[y], x, width) - known, raw) + smooth, rate)
        store_wide(pictures.background[y], x, known)
        write_wide(pictures.result[y], x, width, known)


@Kernel
def average(
    pictures: Pictures,
    patches: Patches,
    tiles: Tiles,
    awake: Rows,
    noise: Rows,
    update: Update,
    rows: Rows,
    samples: Rows,
    start: int,
    stop: int,
) -> None:
    """Add the frame to the background, and put that into the result. Strips are rows of tiles.

    Tiles are taken in pairs, which sleep only if both do.
    """
    height = pictures.frame.height
    for i in range(start, stop):
        _plan_tiles(pictures, tiles, update, i, rows, samples)
        _plan_light(tiles, noise, update, i, rows, samples)
        covers, is_awake, covered = tiles.cover[i], awake[i], 0
        for x in range(0, tiles.cover.samples, LANES):
            covered |= lane_bits(load(covers, x) > 0)
        for top in range(TILE * i, min(TILE * (i + 1), height), PATCH):
            if covered:
                _plan_patches(pictures, patches, top // PATCH, rows, samples)
            for x in range(0, patches.near.samples, LANES):
                _spread(samples, NEAR, x, load(patches.near[top // PATCH], x))
            for j in range(0, tiles.cover.samples, 2):
                if not (is_awake[j] or is_awake[j + 1]):
                    _average_asleep(pictures, update.gain, samples, top, TILE * j)
                    continue
                is_covered = lane_bits(load(patches.share[top // PATCH], PATCHES * j // LANES * LANES) > 0)
                for y in range(top, min(top + PATCH, height)):
                    _average(pictures, update.gain, samples, y, TILE * j, covered != 0 and is_covered != 0)
