"""Estimate the noise's variance as the mode of many local variances."""

import math

import numpy as np

from rtfilter.core.images import Image

BINS_PER_SPREAD = 8  # bins in one standard deviation of the logarithm of a noise-only variance
# The blur of the histogram, in those standard deviations: enough to steady a peak, too little to merge it with
# texture's.
SMOOTHING = 0.6
# A peak's least height against the tallest, since a few very quiet windows are not the picture's noise.
MIN_PEAK_HEIGHT = 0.2
# Faint texture both raises the peak and widens it, so the excess width tells the bias. These four are in the same
# standard deviations, and were measured on photographs with known noise.
NOISE_FLANK = 1.55  # the width of the lower flank under noise alone, plus SKEW / count for small windows
SKEW = 3.0
BIAS_PER_WIDTH = 2.0
MAX_TEXTURE_BIAS = 1.5
MAX_BINS = 4096  # on each side of the mean, so that an extreme variance cannot make the histogram huge
MAX_EXPONENT = 500  # keeps exp(-x) from underflowing

_BLUR = np.exp(-0.5 * (np.arange(-2 * BINS_PER_SPREAD, 2 * BINS_PER_SPREAD + 1) / (SMOOTHING * BINS_PER_SPREAD)) ** 2)


def noise_variance(variances: Image, count: int) -> float:
    """Return the noise's variance by Aja-Fernandez's method, from positive local variances of `count` samples each.

    The variances of windows that hold only noise follow a chi-square law, whose mode is (count - 3) / count of the true
    variance. The mode is found in a smoothed histogram of their logarithms.
    """
    spread = math.sqrt(2 / (count - 1))
    step = spread / BINS_PER_SPREAD
    logs = np.log(variances)
    lowest = max(float(logs.min()), float(logs.mean()) - MAX_BINS * step)
    bins = np.clip((logs - lowest) / step, 0, 2 * MAX_BINS).astype(np.intp)
    counts = np.bincount(bins)
    mass = np.convolve(counts, _BLUR)
    # The mode is that of the linear axis, so each bin is divided by its width.
    density = np.convolve(counts * np.exp(-np.minimum(step * np.arange(len(counts)), MAX_EXPONENT)), _BLUR)
    before, here, after = density[:-2], density[1:-1], density[2:]
    peaks = np.flatnonzero((here > before) & (here >= after))
    substantial = peaks[mass[peaks + 1] >= MIN_PEAK_HEIGHT * mass.max()]
    peak = substantial[np.argmax(here[substantial])] if len(substantial) else peaks[np.argmax(mass[peaks + 1])]
    # A parabola through three bins places the peak between them.
    sub_bin = 0.5 * (before[peak] - after[peak]) / (before[peak] - 2 * here[peak] + after[peak])
    position = peak + 1 - len(_BLUR) // 2 + sub_bin + 0.5
    smoothing_bias = (SMOOTHING * spread) ** 2 / 2  # smoothing moves the peak of this skewed law down by so much
    flank = (density[: peak + 2].sum() / here[peak] - 0.5 + sub_bin) / BINS_PER_SPREAD
    texture_bias = min(max(BIAS_PER_WIDTH * (flank - NOISE_FLANK - SKEW / count), 0), MAX_TEXTURE_BIAS) * spread
    return math.exp(lowest + position * step + smoothing_bias - texture_bias) * count / (count - 3)
