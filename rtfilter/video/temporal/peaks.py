"""The first peak of histograms of log energy: the noise's, since texture and motion can only add energy.

`noise.mode` is the paper's estimator, and needs the chi-square law of independent pixels. A band's samples are not
independent, and on a log axis their degrees of freedom do not matter.
"""

from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image

BINS = 112
BIN_WIDTH = 1 / 8  # in natural logarithms
SMOOTHING = 0.2  # a little under the spread of a window of noise alone
ISOLATION = 5  # bins on each side that a peak must top, so that a ripple on a slope is none
MIN_SHARE = 0.1  # of the tallest peak: a few very quiet windows are not the picture's noise
MIN_HEIGHT = 4  # windows

_AXIS = (np.arange(BINS) - BINS // 2 + 0.5) * BIN_WIDTH
_REACH = round(3 * SMOOTHING / BIN_WIDTH)
_BLUR = np.exp(-0.5 * (np.arange(-_REACH, _REACH + 1) * BIN_WIDTH / SMOOTHING) ** 2)
_NEIGHBOURS = np.clip(np.arange(-ISOLATION, ISOLATION + 1)[:, None] + np.arange(BINS), 0, BINS - 1)


class Peaks(NamedTuple):
    position: Image  # infinite where there is none
    height: Image
    flank: Image  # the width of the peak's lower side, which texture cannot reach


def histograms(logs: Image, groups: Image, count: int) -> Image:
    """A histogram, centred on 0, for each of `count` groups. Values in group `count` are left out."""
    bins = np.clip(logs * (1 / BIN_WIDTH) + BINS // 2, 0, BINS - 1).astype(np.intp)
    return np.bincount((groups * BINS + bins).ravel(), minlength=(count + 1) * BINS).reshape(-1, BINS)[:count]


def first_peaks(counts: Image, min_share: float = MIN_SHARE) -> Peaks:
    """On a log axis the mode of a chi-square law is its mean, whatever the degrees of freedom: no bias to correct."""
    apart = np.concatenate([counts, np.zeros((len(counts), _REACH))], axis=1)  # so that one convolution serves all
    mass = np.convolve(apart.ravel(), _BLUR, "same").reshape(len(counts), -1)[:, :BINS]
    floor = np.maximum(min_share * mass.max(axis=1, keepdims=True), MIN_HEIGHT)
    is_peak = (mass >= np.maximum(mass[:, _NEIGHBOURS].max(axis=1), floor))[:, 1:-1]
    found, index, rows = is_peak.any(axis=1), is_peak.argmax(axis=1) + 1, np.arange(len(mass))
    before, height, after = mass[rows, index - 1], mass[rows, index], mass[rows, index + 1]
    position = _AXIS[index] + BIN_WIDTH / 2 * (before - after) / np.minimum(before - 2 * height + after, -1e-9)
    below = np.clip((position[:, None] - _AXIS) / BIN_WIDTH + 0.5, 0, 1)
    flank = (mass * below).sum(axis=1) * BIN_WIDTH / np.maximum(height, MIN_HEIGHT)
    return Peaks(np.where(found, position, np.inf), height * found, flank)


def lowest_of(count: int, peaks: Peaks) -> Peaks:
    """From each run of `count` peaks, the one at the least energy."""
    runs = peaks.position.reshape(-1, count)
    chosen = runs.argmin(axis=1) + count * np.arange(len(runs))
    return Peaks(*(part[chosen] for part in peaks))
