"""Define `Trial`, a noisy clip with its truth, and make one in each of the three ways."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtfilter.comparison import metrics
from rtfilter.comparison.alignment import aligned
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.likeness import Agreement, agreement, blocks
from rtfilter.comparison.noises import AddNoise
from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.media.request import Warn

FEWEST_FRAMES_FOR_A_MEAN = 4
WIDEST_FRACTIONS = 4  # the range of floats from 0 to 1 with strong noise on them
# A block moves if it strays from its median by more than noise and by more than a few levels.
BLOCK, MOVING_SIGMAS, MOVING_LEVELS = 8, 8, 3
LEAST_STILL_SHARE = 0.5  # with less, the camera itself moves, and what seems still is only flat
SIGMAS_PER_MEDIAN_STEP = 1.048  # for Gaussian noise, from the median difference between two samples


class Trial(NamedTuple):
    """What a contender is given, and what its result is scored against: YUV planes if the truth has them, else RGB."""

    noisy: Clip
    truth: Clip
    area: Image | None = None  # a mask of the pixels whose truth is known, if that is not all

    def first(self, count: int | None) -> "Trial":
        """Return a trial of so many frames, from the first that is not blank."""
        frames = slice(None) if count is None else slice(self.truth.shown[0], self.truth.shown[0] + count)
        return self._replace(noisy=self.noisy[frames], truth=self.truth[frames])

    def scored(self, result: Clip) -> Clip:
        """Return a result in the form in which it is scored."""
        if result.is_yuv and self.truth.is_yuv:
            return result.in_planes_of(self.truth)
        result = result.as_rgb().at_peak(self.truth.peak)
        return self.noisy.changed_as(self.noisy.as_rgb(), result) if self.truth.is_yuv else result

    def counted(self, scored: Clip) -> tuple[Clip, Clip, Image | None]:
        """Return a metric's arguments. Blank frames are left out: they say nothing of what a filter does to detail."""
        return scored.taken(self.truth.shown), self.truth.taken(self.truth.shown), self.area

    def psnr(self, result: Clip) -> float:
        return metrics.psnr(*self.counted(self.scored(result)))

    def psnr_by_frame(self, scored: Clip) -> list[float]:
        return [metrics.psnr(scored.taken([n]), self.truth.taken([n]), self.area) for n in range(len(scored.frames))]


def with_added_noise(clean: Clip, add_noise: AddNoise, seed: int, yuv: bool) -> Trial:
    """Return a trial of a clean clip with seeded noise."""
    truth = clean if yuv else clean.as_rgb()
    return Trial(add_noise(truth, np.random.default_rng(seed)), truth)


def with_reference(name: str, noisy: Clip, clean: Clip, yuv: bool, align: bool, note: Warn) -> Trial:
    """Return the trial of a noisy clip and its reference, which may be one picture for a still scene."""
    if noisy.shape[1:] != clean.shape[1:]:
        shapes = f"{noisy.shape[1:]}, and its reference {clean.shape[1:]}"
        raise RtfilterError(f"in height, width and colours, {name} is {shapes}")
    noisy, clean = _in_the_units_of(noisy, clean), _in_the_units_of(clean, noisy)
    if not (noisy.has_white or clean.has_white):
        noisy = replace(noisy, peak=clean.peak)  # noise widens the range of the values, but their units stay
    if align:
        noisy, clean = aligned(noisy, clean, note)
    elif len(clean.frames) not in (1, len(noisy.frames)):
        counts = len(noisy.frames), len(clean.frames)
        raise RtfilterError(
            f"{name} has {counts[0]} frames, and its reference {counts[1]}; if they start together, "
            f"pass --frames {min(counts)}"
        )
    clean = clean.in_planes_of(noisy) if yuv and noisy.is_yuv else clean.as_rgb().at_peak(noisy.peak)
    return Trial(noisy, replace(clean, frames=list(clean.frames) * (len(noisy.frames) // len(clean.frames))))


def _in_the_units_of(clip: Clip, other: Clip) -> Clip:
    """Return a clip whose type has no white with the peak that suits its pair: 1 for fractions, or else the same."""
    if clip.has_white or not other.has_white:
        return clip
    return replace(clip, peak=1.0 if clip.dtype.kind == "f" and clip.peak < WIDEST_FRACTIONS else other.peak)


def with_mean(name: str, clip: Clip, yuv: bool, note: Warn) -> Trial:
    """Return a trial of the first half of a still scene's frames, whose truth is the mean of the others."""
    if len(clip.shown) < len(clip.frames):
        note(f"its {len(clip.blank)} blank frames are left out")
        clip = clip.taken(clip.shown)
    if len(clip.frames) < FEWEST_FRAMES_FOR_A_MEAN:
        raise RtfilterError(f"--reference mean needs {FEWEST_FRAMES_FOR_A_MEAN} frames, and {name} has fewer")
    count = len(clip.frames) // 2
    others = clip[count:] if yuv else clip[count:].as_rgb()
    totals = [sum(image.astype(float) for image in images) for images in zip(*others.frames, strict=True)]
    mean = tuple(np.asarray(total / len(others.frames), np.result_type(clip.dtype, np.float32)) for total in totals)
    trial = Trial(clip[:count], replace(others, frames=[mean] * count))
    still = _still_area(clip, trial)
    if still.mean() < LEAST_STILL_SHARE:
        raise RtfilterError(
            f"the scene of {name} moves or its light changes, so its mean is not the truth; hold the camera still "
            "and fix its exposure, or pass --frames to take a still beginning"
        )
    if not still.all():
        note(f"{1 - still.mean():.1%} of its picture moves or changes, and is not scored")
    return trial if still.all() else trial._replace(area=still)


def _still_area(clip: Clip, trial: Trial) -> Image:
    """Return a mask of the pixels in and around whose block nothing changes by more than the noise explains."""
    means = np.array([blocks(frame[0], BLOCK).mean(axis=2) for frame in clip.frames])
    sigma = SIGMAS_PER_MEDIAN_STEP * np.median(np.abs(np.diff(means, axis=0)))
    strays = np.abs(means - np.median(means, axis=0)).max(axis=0)
    if MOVING_SIGMAS * sigma > means[0].std() and agreement(trial.noisy, trial.truth) is not Agreement.SAME:
        sigma = 0  # What was taken for noise as strong as the picture is a fast pan.
    is_still = strays <= max(MOVING_SIGMAS * sigma, MOVING_LEVELS * clip.level)
    is_still = np.lib.stride_tricks.sliding_window_view(np.pad(is_still, 1, "edge"), (3, 3)).all(axis=(2, 3))
    rows, columns = (
        np.minimum(np.arange(n) // BLOCK, m - 1) for n, m in zip(clip.shape[1:3], is_still.shape, strict=True)
    )
    return np.asarray(is_still)[np.ix_(rows, columns)]
