"""How noise is shared between the bands of the pyramid that the video methods work on."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.temporal.mapping import evidence

SCALES = evidence.SCALES  # the bands, and the residue that is coarser than all of them
BANDS = SCALES - 1  # the coarsest spans blotches of 32 pixels


def _white_variances() -> tuple[Image, Image]:
    """Of each scale and each level under white noise of variance 1, from the pyramid's response along one axis."""
    level, bands, levels = np.ones(1), [], [1.0]
    for band in range(BANDS):
        spacing = 2**band
        down, up = np.zeros(3 * spacing + 1), np.zeros(4 * spacing + 1)
        down[::spacing] = 1 / 8, 3 / 8, 3 / 8, 1 / 8
        up[:: 2 * spacing] = 1 / 8, 1, -1 / 8
        coarser = np.convolve(level, down)
        low = np.convolve(coarser, up)
        own = np.pad(level, (3 * spacing, 4 * spacing))
        bands.append((own @ own) ** 2 - 2 * (own @ low) ** 2 + (low @ low) ** 2)
        levels.append(float(coarser @ coarser) ** 2)
        level = coarser
    return np.array([*bands, levels[-1]], np.float32), np.array(levels, np.float32)


# Noise is stated for each scale as the variance of white noise that would be as strong there. WHITE_SHARES turn that
# into the scale's own variance, and LEVEL_SHARES[k] sum it to the variance of level k.
WHITE_SHARES, _LEVELS = _white_variances()
LEVEL_SHARES = np.triu(np.tile(_LEVELS - np.append(_LEVELS[1:], np.float32(0)), (SCALES, 1)))
