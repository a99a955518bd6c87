"""The pyramid, temporal, motion and DCT kernels in plain NumPy."""

import numpy as np
import scipy.fft
import scipy.ndimage

from rtfilter_kernels.temporal import fine_chroma
from rtfilter_kernels.temporal import kalman as temporal
from rtfilter_kernels.temporal.kalman import KNOTS, NOISE_ROWS, UNIT_VARIANCE, WHITE


def correlate(plane, down, across):
    return scipy.ndimage.correlate(plane.astype(float), np.outer(down, across), mode="mirror")


def reduce(plane):
    taps = np.array([0, 1, 3, 3, 1]) / 8
    return correlate(plane, taps, taps)[::2, ::2]


def enlarge(coarser, shape):
    fine = np.empty(np.multiply(coarser.shape, 2))
    taps = np.array([[1 / 8, 1, -1 / 8], [-1 / 8, 1, 1 / 8]])
    for i, j in np.ndindex(2, 2):
        fine[i::2, j::2] = correlate(coarser, taps[i], taps[j])
    return fine[: shape[0], : shape[1]]


def cell_energy(band):
    whole = np.pad(band, [(0, length % 2) for length in band.shape], mode="edge")
    return sum(whole[i::2, j::2] ** 2 for i, j in np.ndindex(2, 2))


def window_mean(band):
    return correlate(cell_energy(band), np.ones(3), np.ones(3)) / 36


def per_sample(cells, shape):
    return cells.repeat(2, 0).repeat(2, 1)[: shape[0], : shape[1]]


def noise_at(curve, brightness):
    return np.interp(np.sqrt(brightness / WHITE) * KNOTS, np.arange(KNOTS) + 0.5, curve)


def cell_noise(curve, brightness):
    return noise_at(curve, brightness)[np.arange(len(brightness)) // NOISE_ROWS * NOISE_ROWS]


def filter_level(source, level, curve, gains):
    """Return the filtered level, the next estimate and its variance."""
    band, shape = source - enlarge(level.coarser, source.shape), source.shape
    noise, variance = cell_noise(curve, level.brightness), level.variance / UNIT_VARIANCE
    motion = np.maximum(window_mean(band - level.estimate) / noise - temporal.TOLERANCE * (1 + variance), 0)
    prior = variance + gains.drift + motion + temporal.WARINESS * motion**2
    gain = prior / (prior + 1)
    estimate = level.estimate + per_sample(gain, shape) * (band - level.estimate)
    variance = (gain + gain**2 + (1 - gain) ** 2 * variance) / 2
    share = np.maximum(1 - gains.smoothing * noise * variance / window_mean(estimate), temporal.GRAIN)
    return (
        enlarge(level.coarser_filtered, shape) + per_sample(share, shape) * estimate,
        estimate,
        variance * UNIT_VARIANCE,
    )


def smooth_finest(source, level, curve):
    band, noise = source - enlarge(level.coarser, source.shape), 4 * cell_noise(curve, level.brightness)
    smooth = enlarge(level.coarser_filtered, np.multiply(level.coarser.shape, 2))
    if len(source) % 2:
        smooth[-1] = smooth[-2]
    slopes = (smooth[::2, ::2] - smooth[1::2, 1::2]) ** 2 + (smooth[::2, 1::2] - smooth[1::2, ::2]) ** 2
    signal = np.maximum(cell_energy(band) - fine_chroma.OUTLIER * noise, 0) + fine_chroma.EDGE_DETAIL * slopes
    return smooth[: len(band), : band.shape[1]] + per_sample(signal / (signal + noise), band.shape) * band


def shrink_blocks(source, noise, stride):
    """`noise` is the threshold for each cell."""
    height, width = source.shape
    around, noise = np.pad(source.astype(float), 4, mode="reflect"), np.pad(noise, 2, mode="reflect")
    total = np.zeros(around.shape)
    for top in range(stride - 4, height, stride):
        shift = top // stride % 2
        for left in range(-2 - shift, width, 2):
            block = np.s_[top + 4 : top + 8, left + 4 : left + 8]
            spectrum = scipy.fft.dctn(around[block], norm="ortho")
            halved_at = noise[(top + 2) // 2 + 2, (left + shift) // 2 + 2]
            keep = 1 - np.maximum(1 - spectrum**2 / halved_at * (1 - 0.5**0.5), 0) ** 2
            keep[0, 0] = 1
            total[block] += scipy.fft.idctn(keep * spectrum, norm="ortho") * stride / 8
    return total[4:-4, 4:-4]


def warp(past, field, taps):
    """Blend 16x16 tiles, each moved by its vector; the vectors are whole phases."""
    height, width = past.shape
    around = np.pad(np.pad(past.astype(float), ((0, 0), (48, 48)), mode="reflect"), ((48, 48), (0, 0)), mode="edge")
    window, total = np.minimum((8 - abs(np.arange(16) - 7.5)) / 4, 1), np.zeros(around.shape)
    for i, j in np.ndindex(height // 12 + 3, width // 12 + 3):
        vector = field[:, np.clip(i - 1, 0, field.shape[1] - 1), np.clip(j - 1, 0, field.shape[2] - 1)]
        (dx, dy), (phase_x, phase_y) = np.divmod(np.rint(vector * len(taps)).astype(int), len(taps))
        moved = correlate(around, [0, *taps[phase_y]], [0, *taps[phase_x]])
        y, x = 12 * i + 34, 12 * j + 34
        total[y : y + 16, x : x + 16] += moved[y + dy : y + dy + 16, x + dx : x + dx + 16] * np.outer(window, window)
    return total[48:-48, 48:-48]
