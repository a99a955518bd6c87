"""Define `Trial`, a noisy clip with its truth, and make one in each of the three ways."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtfilter.comparison import metrics
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.noises import AddNoise
from rtfilter.errors import RtfilterError

FEWEST_FRAMES_FOR_A_MEAN = 4
# A scene moves if over a share of its blocks stray from their median by more than noise and by more than a few levels.
BLOCK, MOVING_SHARE, MOVING_SIGMAS, MOVING_LEVELS = 8, 0.01, 8, 3
SIGMAS_PER_MEDIAN_STEP = 1.048  # for Gaussian noise, from the median difference between two samples


class Trial(NamedTuple):
    """What a contender is given, and what its result is scored against: YUV planes if the truth has them, else RGB."""

    noisy: Clip
    truth: Clip

    def scored(self, result: Clip) -> Clip:
        """Return a result in the form in which it is scored. It may have fewer frames than the truth."""
        if result.is_yuv and self.truth.is_yuv and result.chroma_steps == self.truth.chroma_steps:
            return _at_peak(result, self.truth.peak)
        result = _at_peak(result.as_rgb(), self.truth.peak)
        noisy = self.noisy[: len(result.frames)]
        return noisy.changed_as(noisy.as_rgb(), result) if self.truth.is_yuv else result

    def psnr(self, result: Clip) -> float:
        return float(np.mean(metrics.psnr_by_frame(self.scored(result), self.truth)))


def with_added_noise(clean: Clip, add_noise: AddNoise, seed: int, yuv: bool) -> Trial:
    truth = clean if yuv else clean.as_rgb()
    return Trial(add_noise(truth, np.random.default_rng(seed)), truth)


def with_reference(name: str, noisy: Clip, clean: Clip, yuv: bool) -> Trial:
    if noisy.shape != clean.shape:
        shapes = f"{noisy.shape}, and its reference {clean.shape}"
        raise RtfilterError(f"in frames, height, width and colours, {name} is {shapes}")
    if not (yuv and noisy.is_yuv):
        clean = clean.as_rgb()
    elif not (clean.is_yuv and clean.chroma_steps == noisy.chroma_steps):
        raise RtfilterError(f"--yuv needs a reference with the same planes as {name}")
    return Trial(
        noisy, clean if noisy.dtype == clean.dtype and noisy.bit_depth is None else _at_peak(clean, noisy.peak)
    )


def with_mean(name: str, clip: Clip, yuv: bool) -> Trial:
    """Return a trial of the first half of a still scene's frames, whose truth is the mean of the others."""
    if len(clip.frames) < FEWEST_FRAMES_FOR_A_MEAN:
        raise RtfilterError(f"--reference mean needs {FEWEST_FRAMES_FOR_A_MEAN} frames, and {name} has fewer")
    count = len(clip.frames) // 2
    others = clip[count:] if yuv else clip[count:].as_rgb()
    totals = [sum(image.astype(float) for image in images) for images in zip(*others.frames, strict=True)]
    mean = tuple(np.asarray(total / len(others.frames), np.result_type(clip.dtype, np.float32)) for total in totals)
    return Trial(clip[:count], replace(others, frames=[mean] * count))


def is_moving(clip: Clip) -> bool:
    """Return whether the scene or its light changes by more than the noise explains."""
    height, width = clip.shape[1:3]
    block = min(BLOCK, height, width)
    down, across = height // block, width // block
    cropped = (frame[0][: down * block, : across * block] for frame in clip.frames)
    means = np.array([image.reshape(down, block, across, -1).mean(axis=(1, 3)) for image in cropped])
    sigma = SIGMAS_PER_MEDIAN_STEP * np.median(np.abs(np.diff(means, axis=0)))
    strays = np.abs(means - np.median(means, axis=0)).max(axis=0)
    return bool(np.mean(strays > max(MOVING_SIGMAS * sigma, MOVING_LEVELS * clip.level)) > MOVING_SHARE)


def _at_peak(clip: Clip, peak: float) -> Clip:
    """Return a clip of another depth as floats on the scale of this peak."""
    if clip.peak == peak:
        return clip
    scale = np.float32((peak + 1) / (clip.peak + 1) if clip.is_yuv and not clip.tags.full_range else peak / clip.peak)
    return Clip([tuple(scale * image for image in frame) for frame in clip.frames], peak, clip.tags)
