"""Define `Trial`, a noisy clip with its truth, and make one in each of the three ways."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtfilter.comparison import metrics
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.noises import AddNoise
from rtfilter.errors import RtfilterError

FEWEST_FRAMES_FOR_A_MEAN = 4
WIDEST_FRACTIONS = 4  # the range of floats from 0 to 1 with strong noise on them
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
            return result.at_peak(self.truth.peak)
        result = result.as_rgb().at_peak(self.truth.peak)
        noisy = self.noisy[: len(result.frames)]
        return noisy.changed_as(noisy.as_rgb(), result) if self.truth.is_yuv else result

    def psnr(self, result: Clip) -> float:
        return float(np.mean(metrics.psnr_by_frame(self.scored(result), self.truth)))


def with_added_noise(clean: Clip, add_noise: AddNoise, seed: int, yuv: bool) -> Trial:
    """Return a trial of a clean clip with seeded noise."""
    truth = clean if yuv else clean.as_rgb()
    return Trial(add_noise(truth, np.random.default_rng(seed)), truth)


def check_reference(name: str, noisy: Clip, clean: Clip, yuv: bool) -> None:
    """Raise RtfilterError unless `clean` can be the truth of `noisy`. One picture can, for a still scene."""
    if noisy.shape[1:] != clean.shape[1:]:
        shapes = f"{noisy.shape[1:]}, and its reference {clean.shape[1:]}"
        raise RtfilterError(f"in height, width and colours, {name} is {shapes}")
    if len(clean.frames) not in (1, len(noisy.frames)):
        counts = len(noisy.frames), len(clean.frames)
        raise RtfilterError(
            f"{name} has {counts[0]} frames, and its reference {counts[1]}; if they start together, "
            f"pass --frames {min(counts)}"
        )
    if yuv and noisy.is_yuv and not (clean.is_yuv and clean.chroma_steps == noisy.chroma_steps):
        raise RtfilterError(f"--yuv needs a reference with the same planes as {name}")
    if yuv and noisy.is_yuv and clean.tags.full_range != noisy.tags.full_range:
        raise RtfilterError(f"--yuv needs a reference with the same range, limited or full, as {name}")


def with_reference(noisy: Clip, clean: Clip, yuv: bool) -> Trial:
    """Return the trial of a pair that has passed `check_reference`."""
    noisy, clean = _in_the_units_of(noisy, clean), _in_the_units_of(clean, noisy)
    if not (noisy.has_white or clean.has_white):
        noisy = replace(noisy, peak=clean.peak)  # noise widens the range of the values, but their units stay
    clean = (clean if yuv and noisy.is_yuv else clean.as_rgb()).at_peak(noisy.peak)
    return Trial(noisy, replace(clean, frames=list(clean.frames) * (len(noisy.frames) // len(clean.frames))))


def _in_the_units_of(clip: Clip, other: Clip) -> Clip:
    """Return a clip whose type has no white with the peak that suits its pair: 1 for fractions, or else the same."""
    if clip.has_white or not other.has_white:
        return clip
    return replace(clip, peak=1.0 if clip.dtype.kind == "f" and clip.peak < WIDEST_FRACTIONS else other.peak)


def check_mean(name: str, clip: Clip) -> None:
    """Raise RtfilterError if a clip is too short for `with_mean`."""
    if len(clip.frames) < FEWEST_FRAMES_FOR_A_MEAN:
        raise RtfilterError(f"--reference mean needs {FEWEST_FRAMES_FOR_A_MEAN} frames, and {name} has fewer")


def with_mean(clip: Clip, yuv: bool) -> Trial:
    """Return a trial of the first half of a still scene's frames, whose truth is the mean of the others."""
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
