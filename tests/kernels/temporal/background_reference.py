"""The kernels of the background, in plain NumPy. All pictures are in working units."""

import numpy as np

from rtfilter_kernels.temporal import background, foreground, survey
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE
from rtfilter_kernels.temporal.residual import DRIFT_RATE
from tests.kernels.temporal.reference import correlate, enlarge


def in_blocks(plane, side):
    """Return a plane as (down, across, side, side), with zeros past its borders."""
    whole = np.pad(plane, [(0, -length % side) for length in plane.shape])
    return whole.reshape(len(whole) // side, side, -1, side).swapaxes(1, 2)


def sums(plane, side):
    return in_blocks(plane, side).sum(axis=(2, 3))


def even_height(plane):
    return np.pad(plane, [(0, len(plane) % 2), (0, 0)], mode="edge")


def repeated(plane, times, shape):
    return plane.repeat(times, 0).repeat(times, 1)[: shape[0], : shape[1]]


def blurred(plane, spacing=1):
    taps = np.zeros(2 * spacing + 1)
    taps[::spacing] = 0.25, 0.5, 0.25
    return correlate(plane, taps, taps)


def ramp(value, limits):
    return np.clip((value - limits[0]) / (limits[1] - limits[0]), 0, 1)


def widened(evidence):
    return ramp(blurred(evidence), foreground.SHARE_LIMITS)


def measure(frame, known, drift):
    """Return the patches' mean and energy, the tiles' first five planes, and the new drift."""
    residual = even_height(frame - known)
    area = sums(np.ones(residual.shape), 16)

    def slopes(plane):
        cells = in_blocks(even_height(plane), 2)
        squares = (cells[..., 0, 0] - cells[..., 1, 1]) ** 2 + (cells[..., 0, 1] - cells[..., 1, 0]) ** 2
        squares[1::2] = 0
        return 4 * sums(squares, 8) / area

    variance = 4 * sums(drift**2, 8) / area - (4 * sums(drift, 8) / area) ** 2
    tiles = sums(residual, 16) / area, sums(residual**2, 16) / area, slopes(known), slopes(frame), variance
    patches = sums(residual, 4) / 16, sums(residual**2, 4) / 16
    return patches, tiles, drift + DRIFT_RATE * (sums(residual, 2) / 4 - drift)


def measures(patches, offset):
    near = patches.near - offset
    return near**2, (blurred(patches.near, 2) - offset) ** 2, blurred(patches.energy) - (2 * near + offset) * offset


def surveyed(known, patches, tiles, noise, places, offset):
    """Return the surveyed patches' weights, means and levels, and the four tests' ratios, at this change of light."""
    y, x = np.broadcast_arrays(places[:, :1], places[:, 1:] + np.arange(16))
    usual = noise[foreground.ENERGY][y // 4, (x // 4).clip(max=tiles.noise.shape[1] - 1)].mean()
    y, x = y[x < patches.near.shape[1]], x[x < patches.near.shape[1]]
    mapped = np.array(noise)[:, y // 4, x // 4]
    has_noise = tiles.energy[y // 4, x // 4] > survey.SILENT * mapped[foreground.ENERGY]
    weights = ramp(mapped[foreground.ENERGY] / usual, survey.QUIET_LIMITS) * has_noise + survey.QUIET_WEIGHT
    expected = mapped * np.maximum(tiles.noise[y // 4, x // 4] / mapped[foreground.ENERGY], 1)
    found = [*(each[y, x] for each in measures(patches, offset)), tiles.drift[y // 4, x // 4]]
    levels = known[(4 * y + 1).clip(max=len(known) - 1), (4 * x + 1).clip(max=known.shape[1] - 1)]
    weights *= 1 + survey.FOREGROUND_WEIGHT - patches.share[y, x]
    return weights / weights.sum(), patches.near[y, x], levels, found / expected


def light(weights, means, levels, offset):
    """Return the gain, the mean level and the contrast."""
    level, most = weights @ levels, 2 * weights @ abs(means - offset)
    contrast, product = (
        weights @ (levels - level) ** 2,
        (weights * (levels - level)) @ (means - offset).clip(-most, most),
    )
    return product / (contrast + survey.LEAST_CONTRAST**2), level, contrast


def judge(patches, tiles, noise, allowance):
    """Return the patches' evidence and body, and the tiles' noise, count and drift in powers of the spread."""
    mapped, offset, more = noise[foreground.ENERGY], allowance.offset, foreground.HYSTERESIS
    fall = np.minimum(tiles.energy - (2 * tiles.mean - offset) * offset - tiles.noise, 0)
    held = np.maximum(tiles.noise + fall * np.maximum(1 / tiles.count, foreground.RELEASE), mapped)
    codec = np.maximum(tiles.detail, blurred(tiles.detail)) * foreground.CODEC_ERROR * allowance.coded
    possible = np.minimum(tiles.roughness * foreground.MOST_SMOOTHNESS / mapped + allowance.coded, 1)
    expected = [
        own * np.maximum((held + codec) / mapped * ratio, foreground.LEAST_NOISE) * possible + allowance.floor * share
        for own, ratio, share in zip(noise, allowance, (0.25, 0.25, 1, 0.25), strict=False)
    ]
    recent = np.maximum(1 - tiles.count / allowance.settled, 0)
    drift = np.log2(np.maximum((tiles.drift + blurred(tiles.drift)) / 2 / expected[foreground.DRIFT], 1))
    drift *= (1 + recent * (more - 1)) * allowance.per_octave * allowance.is_new
    count = tiles.count * (1 - foreground.FORGETTING * ramp(drift, foreground.DOUBT_LIMITS))
    count = np.maximum(count, np.minimum(tiles.count, max(allowance.settled * foreground.LEAST_COUNT, 1)))

    shape = patches.near.shape
    near, wide, energy = (a / repeated(b, 4, shape) for a, b in zip(measures(patches, offset), expected, strict=False))
    recent = np.maximum(patches.share, repeated(recent, 4, shape))
    body = ramp(np.maximum(near, wide) * (1 + recent * (more**2 - 1)), foreground.MEAN_LIMITS)
    texture = ramp(energy * (1 + recent * (allowance.hysteresis - 1)), (allowance.least_energy, allowance.most_energy))
    return np.maximum(body, texture), body, held, count, drift


def outline(patches, tiles, least, sleeps_from, awake):
    """Return the patches' share, and the tiles' cover and frames left awake."""
    share = np.maximum(widened(patches.evidence), least)
    cover = in_blocks(share, 4).max(axis=(2, 3))
    wakes = (cover > foreground.WAKING_COVER) | (tiles.count < sleeps_from) | (tiles.hidden + 1 > longest_hidden(tiles))
    return share, cover, np.where(wakes, foreground.WAKING_FRAMES, np.maximum(awake - 1.0, 0))


def longest_hidden(tiles):
    return np.minimum(tiles.count * foreground.HIDDEN_SHARE, foreground.LONGEST_HIDDEN)


def faded(frame, result, patches, awake):
    shows = patches.share * repeated(awake, 4, patches.share.shape) > 0
    return widened(patches.body) * sums(even_height(frame - result), 4) / 16 * shows


def average(frame, result, variance, known, drift, patches, tiles, awake, wide, update):
    """Return the new result, background and drift, and the tiles' count and hidden."""
    shape = frame.shape
    hidden = np.maximum(tiles.hidden + (2 * tiles.cover - 1) * update.is_new, 0)
    restarts = hidden > longest_hidden(tiles)
    rows, columns = ((4 * np.arange(n) + 1).clip(max=m - 1) for n, m in zip(hidden.shape, variance.shape, strict=True))
    first = np.minimum(UNIT_VARIANCE / variance[rows][:, columns], max(update.settled * foreground.LEAST_COUNT, 1))
    count = np.where(restarts, first, tiles.count) + (1 - tiles.cover) * update.is_new
    count, hidden = np.minimum(count, background.MOST_COUNT), hidden * ~restarts
    drift = drift * ~repeated(restarts, 8, drift.shape) * (1 - repeated(patches.share, 2, drift.shape))

    def everywhere(tile_values):
        return repeated(tile_values, 16, shape)

    local = (tiles.mean - update.jitter) * (1 - tiles.cover)
    followed = (
        np.maximum(1 - np.sqrt(wide) / (abs(blurred(local)) + NEGLIGIBLE), 0) * background.LIGHT_RATE * update.is_new
    )
    smooth, slope, (y, x) = [0.25, 0.5, 0.25], [-0.5, 0, 0.5], np.indices(shape) % 16
    across, down = everywhere(correlate(local, smooth, slope)), everywhere(correlate(local, slope, smooth))
    known = np.where(everywhere(restarts), result, known) * (1 + update.gain) + update.shift
    plane = everywhere(blurred(local)) + across * (x - 7.5) / 16 + down * np.where(y < 8, -0.25, 0.25)
    known += everywhere(followed) * plane

    share, noise = repeated(patches.share, 4, shape), background.NOISE_WEIGHT * update.noise * tiles.noise
    raw = tiles.detail / (tiles.detail + (noise + NEGLIGIBLE) / count)
    sleeps = repeated(np.maximum.reduceat(awake, range(0, awake.shape[1], 2), 1).repeat(2, 1) == 0, 16, shape)
    result, share = np.where(sleeps, known + repeated(patches.near, 4, shape), result), share * ~sleeps
    target = result + everywhere(np.maximum(raw, background.LEAST_RAW)) * (frame - result)
    known += ((1 - share) * (target - known) / everywhere(count) + update.dither) * update.is_new

    shown = count / (count + update.ahead) * ramp(count / update.settled, background.SHOWN_LIMITS)
    shown *= np.maximum(ramp(count, background.YOUNG_COUNTS), raw**2)
    trust = ramp(count, background.TRUSTED_COUNTS) * ramp(hidden, background.CAUGHT_UP)
    faded = (1 - background.FINE_SHARE) * repeated(enlarge(patches.faded, drift.shape), 2, shape)
    faded += background.FINE_SHARE * repeated(widened(patches.body), 4, shape) * (frame - result)
    change = (1 - share) * everywhere(shown) * (known - result) + share * everywhere(trust) * faded
    return np.where(sleeps, known, result + update.strength * change), known, drift, count, hidden
