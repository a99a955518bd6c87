"""How much of what was measured is believed to be noise. To leave some in does less harm than to smear a picture.

All levels are logarithms of the variance of equally strong white noise, in the pyramid's unit.
"""

import math
from statistics import NormalDist

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.temporal.kalman import WHITE

# Demosaicing and compression take away the finest noise, so its power rises with scale; but the rise flattens,
# whereas a picture's goes on.
FIRST_RISE, FIRST_FALL = 12.0, 1.5
RISE_POWER = (0.35, 0.5)  # of one rise gives the next: for a single frame, and for one that others bear out
RISE_SLACK = 1.05

# Until frames show that it is renewed, noise is believed only as far as the finest diagonal detail bears it out,
# of which pictures and text have little. Each array holds a sigma, or a factor of one, for each band.
DIAGONAL_SHARE = 0.3  # the quantile that is read, low enough to fall between a picture's edges
ALWAYS = np.array([2.5, 5, 6, 6, 6]) * WHITE / 255  # JPEG can leave this much noise with no diagonal detail at all
WITH_FLAT_AREAS = np.array([2.5, 5, 6, 6, 6])  # times that detail, as for a camera's coarsest noise
WITH_TEXTURE = 0.8  # as for white noise, less the picture's own part
TEXTURE_RISES = (1.7, 2.2)  # in sigma from the second band's mode to the third's: from flat areas to none
CHROMA_PER_LUMA = 1.2  # subsampled chroma has no diagonal detail, so it goes by luma's second band


def limit_rise(levels: Image, frames: int) -> Image:
    """Every band's level, from the measured bands', within what noise can do from one band to the next."""
    limited, most = [min(levels[0], levels[1] + math.log(FIRST_FALL))], math.log(FIRST_RISE)
    for measured in levels[1:]:
        limited.append(min(measured, limited[-1] + most))
        most = max(limited[-1] - limited[-2], 0) * RISE_POWER[frames > 1] + math.log(RISE_SLACK)
    return np.array([*limited, limited[-1]])


def plausible_for_luma(diagonals: Image, modes: Image) -> Image:
    index = int(DIAGONAL_SHARE * len(diagonals))
    detail = np.partition(diagonals, index)[index] / NormalDist().inv_cdf((1 + DIAGONAL_SHARE) / 2)
    textured = np.interp((modes[2] - modes[1]) / 2, np.log(TEXTURE_RISES), (0, 1)) if np.isfinite(modes[1]) else 1
    return 2 * np.log(ALWAYS + (WITH_FLAT_AREAS + textured * (WITH_TEXTURE - WITH_FLAT_AREAS)) * detail)


def plausible_for_chroma(luma_variances: Image) -> Image:
    return 2 * np.log(ALWAYS + CHROMA_PER_LUMA * math.sqrt(luma_variances[1].mean()))


def toward(levels: Image, ceilings: Image, share: float) -> Image:
    """Lower what exceeds the ceilings by a share of the excess."""
    return levels - share * np.maximum(levels - ceilings, 0)
