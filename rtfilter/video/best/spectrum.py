"""How the noise is spread over the frequencies of a block, and how much of it is left in a mean of frames."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.temporal.best.averaging import Pictures
from rtfilter_kernels.temporal.best.wiener import BLOCK
from rtfilter_kernels.temporal.maps import LAYERS

FINEST_BAND = 0.4  # cycles a sample at its middle; each further band has half
SAMPLED = 20_000  # samples of a frame show how long the noise lasts
# The first pass follows a part of lasting noise, so what it removes seems less alike from frame to frame.
WHITENING, LONGEST_MEMORY = 0.1, 0.8


def _scales() -> Image:
    frequencies = np.hypot(*np.indices((BLOCK, BLOCK))).ravel() / (2 * BLOCK)
    places = np.log2(FINEST_BAND / frequencies.clip(FINEST_BAND / 2 ** (LAYERS - 1), FINEST_BAND))
    return np.maximum(1 - np.abs(places[:, None] - np.arange(LAYERS)), 0).astype(np.float32)


SCALE_SHARES = _scales()


def share_left(frames: int, memory: float) -> float:
    """Of the noise's variance, in their mean. `memory` is the correlation of the noise in one frame and the next."""
    times = np.arange(frames)
    return float(np.mean(memory ** np.abs(times - times[:, None])))


def memory_of(*neighbours: Pictures) -> float:
    """From what the first pass removed from two frames that fit each other."""
    rows = np.s_[:: max(1, neighbours[0].noisy.size // SAMPLED)]
    first, second = (noisy[rows].astype(np.float32) - pilot[rows] for noisy, pilot in neighbours)
    energy = np.mean(first * first + second * second) / 2
    return float(np.clip(np.mean(first * second) / energy + WHITENING, 0, LONGEST_MEMORY)) if energy else 0.0
