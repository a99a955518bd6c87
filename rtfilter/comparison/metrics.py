"""Score a clip against the truth. Both are RGB, grey, or YUV planes."""

import numpy as np

from rtfilter.comparison.clip import Clip, Frame
from rtfilter.core.images import Image
from rtfilter.core.stats import local_stats

PERFECT_PSNR = 100.0  # for a frame with no error, so that means stay finite
SSIM_WINDOW = 7  # This and the two constants are scikit-image's defaults.
SSIM_CONSTANTS = 0.01**2, 0.03**2


def psnr_by_frame(clip: Clip, truth: Clip) -> list[float]:
    """Return each frame's PSNR, over all its samples. The truth may have more frames."""

    def mean_square(frame: Frame, true: Frame) -> float:
        squares = (np.square(_error(a, b, truth.peak)).sum(dtype=float) for a, b in zip(frame, true, strict=True))
        return float(sum(squares)) / sum(image.size for image in frame)

    errors = list(map(mean_square, clip.frames, truth.frames))
    return (-10 * np.log10(np.maximum(errors, 10 ** (-PERFECT_PSNR / 10)))).tolist()


def ssim(clip: Clip, truth: Clip) -> float:
    """Return the mean of the frames' SSIM: of the luma for YUV, and the mean of the channels' for RGB."""
    pairs = zip(clip.frames, truth.frames, strict=True)
    return float(np.mean([_ssim(*(np.float32(1 / truth.peak) * each[0] for each in pair)) for pair in pairs]))


def flicker(clip: Clip, truth: Clip) -> float | None:
    """Return the RMS change of the error from one frame to the next, in 8-bit levels. For YUV it is the luma's."""
    squares, previous = [], None
    for frame, true in zip(clip.frames, truth.frames, strict=True):
        error = _error(frame[0], true[0], truth.level)
        if previous is not None:
            squares.append(np.square(error - previous).mean(dtype=float))
        previous = error
    return float(np.sqrt(np.mean(squares))) if squares else None


def _error(image: Image, true: Image, unit: float) -> Image:
    return np.subtract(image, true, dtype=np.result_type(image, true, np.float32)) / np.float32(unit)


def _ssim(a: Image, b: Image) -> float:
    """Return the SSIM (Wang et al., 2004) of two images whose white is 1, over the windows that lie inside them."""
    inside = (slice(SSIM_WINDOW // 2, -(SSIM_WINDOW // 2)),) * 2
    (mean_a, variance_a), (mean_b, variance_b), (_, variance_of_difference) = (
        (each[inside] for each in local_stats(image, SSIM_WINDOW)) for image in (a, b, a - b)
    )
    unbiased = SSIM_WINDOW**2 / (SSIM_WINDOW**2 - 1)
    luminance = 1 - (mean_a - mean_b) ** 2 / (mean_a**2 + mean_b**2 + SSIM_CONSTANTS[0])
    structure = 1 - variance_of_difference / (variance_a + variance_b + SSIM_CONSTANTS[1] / unbiased)
    return float(np.mean(luminance * structure, dtype=float))
