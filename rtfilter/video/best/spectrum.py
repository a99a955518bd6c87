"""How the noise is spread over the frequencies of a stack of blocks."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.temporal.maps import LAYERS
from rtfilter_kernels.temporal.wiener import BLOCK, Basis, Stack

FINEST_BAND = 0.4  # cycles a sample at its middle; each further band has half
RECENCY = 1.0  # a later pilot has seen more, so in their mean it counts by this power of its place
SAMPLED = 20_000  # samples of each frame show how long the noise lasts
# The first pass follows a part of lasting noise, so what it removes seems less alike from frame to frame.
WHITENING, LONGEST_MEMORY = 0.1, 0.8


def _scales() -> Image:
    frequencies = np.hypot(*np.indices((BLOCK, BLOCK))).ravel() / (2 * BLOCK)
    places = np.log2(FINEST_BAND / frequencies.clip(FINEST_BAND / 2 ** (LAYERS - 1), FINEST_BAND))
    return np.maximum(1 - np.abs(places[:, None] - np.arange(LAYERS)), 0).astype(np.float32)


SCALE_SHARES = _scales()


def basis_for(frames: int, centre: int, memory: float) -> Basis:
    """`memory` is the correlation of the noise in one frame and the next."""
    times = np.arange(frames)
    cosines = np.cos((times + 0.5) * times[:, None] * np.pi / frames)
    cosines /= np.sqrt(np.square(cosines).sum(axis=1, keepdims=True))
    factors = np.einsum("fi,ij,fj->f", cosines, memory ** np.abs(times - times[:, None]), cosines)
    pilots = cosines.copy()
    pilots[0] = np.sqrt(frames) * (times + 1) ** RECENCY / np.sum((times + 1) ** RECENCY)
    return Basis(np.column_stack([cosines, pilots, factors]).astype(np.float32), centre, SCALE_SHARES)


def memory_of(stack: Stack, frames: int, height: int) -> float:
    """From what the first pass removed."""
    rows = np.arange(0, height, max(1, height * stack.noisy.shape[1] // SAMPLED)) + height * np.arange(frames)[:, None]
    removed = stack.noisy[rows].astype(np.float32) - stack.pilots[rows]
    energy = np.square(removed).mean()
    if frames < 2 or not energy:
        return 0.0
    return float(np.clip((removed[1:] * removed[:-1]).mean() / energy + WHITENING, 0, LONGEST_MEMORY))
