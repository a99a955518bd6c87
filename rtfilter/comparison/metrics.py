"""Score a clip against the truth. Both are RGB, grey, or YUV planes.

An `area` is a mask of the pixels that count, or None for all.
"""

import itertools
import math

import numpy as np

from rtfilter.comparison.clip import Clip
from rtfilter.core.images import Image
from rtfilter.core.stats import local_stats

PERFECT_PSNR = 100.0  # for no error, so that figures stay finite
SSIM_WINDOW = 7  # This and the two constants are scikit-image's defaults.
SSIM_CONSTANTS = 0.01**2, 0.03**2
_INSIDE = (slice(SSIM_WINDOW // 2, -(SSIM_WINDOW // 2)),) * 2


def psnr(clip: Clip, truth: Clip, area: Image | None = None) -> float:
    """Return the PSNR of all frames' samples together. A mean of the frames' own would follow those with no noise."""
    squares, count = 0.0, 0
    for frame, true in zip(clip.frames, truth.frames, strict=True):
        for index, (a, b) in enumerate(zip(frame, true, strict=True)):
            error = _within(_error(a, b, truth.peak), area, truth.chroma_steps if index else (1, 1))
            squares, count = squares + float(np.square(error).sum(dtype=float)), count + error.size
    return min(-10 * math.log10(squares / count), PERFECT_PSNR) if squares else PERFECT_PSNR


def ssim(clip: Clip, truth: Clip, area: Image | None = None) -> float:
    """Return the mean of the frames' SSIM: of the luma for YUV, and the mean of the channels' for RGB."""
    pairs = zip(clip.frames, truth.frames, strict=True)
    maps = (_ssim(*(np.float32(1 / truth.peak) * each[0] for each in pair)) for pair in pairs)
    return float(np.mean([_within(each, None if area is None else area[_INSIDE]).mean(dtype=float) for each in maps]))


def flicker(clip: Clip, truth: Clip, area: Image | None = None) -> float | None:
    """Return the RMS change of the error from one frame to the next, in 8-bit levels. For YUV it is the luma's."""
    pairs = zip(clip.frames, truth.frames, strict=True)
    errors = (_within(_error(frame[0], true[0], truth.level), area) for frame, true in pairs)
    squares = [np.square(error - previous).mean(dtype=float) for previous, error in itertools.pairwise(errors)]
    return float(np.sqrt(np.mean(squares))) if squares else None


def _within(image: Image, area: Image | None, steps: tuple[int, ...] = (1, 1)) -> Image:
    return image if area is None else image[area[:: steps[0], :: steps[1]]]


def _error(image: Image, true: Image, unit: float) -> Image:
    return np.subtract(image, true, dtype=np.result_type(image, true, np.float32)) / np.float32(unit)


def _ssim(a: Image, b: Image) -> Image:
    """Return the SSIM (Wang et al., 2004) of two images whose white is 1, in each window that lies inside them."""
    (mean_a, variance_a), (mean_b, variance_b), (_, variance_of_difference) = (
        (each[_INSIDE] for each in local_stats(image, SSIM_WINDOW)) for image in (a, b, a - b)
    )
    unbiased = SSIM_WINDOW**2 / (SSIM_WINDOW**2 - 1)
    luminance = 1 - (mean_a - mean_b) ** 2 / (mean_a**2 + mean_b**2 + SSIM_CONSTANTS[0])
    structure = 1 - variance_of_difference / (variance_a + variance_b + SSIM_CONSTANTS[1] / unbiased)
    return luminance * structure
