"""Tell a clip's range and matrix from another clip of the same pictures, since tags are often missing or wrong."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtfilter.comparison import likeness
from rtfilter.comparison.clip import Clip
from rtfilter.core.images import Image
from rtfilter.frames.yuv import MATRICES, ColourTags
from rtfilter.media.request import Warn

SAMPLED_PIXELS = 1 << 17  # of a frame
BLOCK = 16  # pixels each way, over which the noise is averaged away
CLIPPING_SIGMAS = 2  # Noise is clipped this near to black and white, which would pass for a smaller range.
RETAGGING_GAIN = 1.5  # Tags are overruled only by a reading that leaves this many times less error.
ROUNDING = 1 / 12  # the variance that rounding to 8 bits leaves, even in the right reading
ALL_TAGS = [ColourTags(*each) for each in itertools.product((False, True), MATRICES)]
LIMITED_GAIN, LIMITED_BLACK = 219 / 255, 16 / 255
_RANGES = {"limited": (1 / LIMITED_GAIN, -LIMITED_BLACK / LIMITED_GAIN), "full": (LIMITED_GAIN, LIMITED_BLACK)}


def in_the_same_colours(noisy: Clip, clean: Clip, note: Warn) -> tuple[Clip, Clip]:
    """Return two clips that are in step, read so that their colours agree."""
    ours, theirs = _sample(noisy, clean), _sample(clean, clean)
    error = _Error(ours, theirs)
    if not (noisy.is_yuv or clean.is_yuv):
        for name, levels in _RANGES.items():
            if noisy.has_white and error(ours, _scaled(theirs, *levels), is_guess=True) < error(ours, theirs):
                note(f"its reference has {name} range, and is converted")
                return noisy, _scaled(clean, *levels)
        return noisy, clean
    readings = [(False, noisy.tags, clean.tags)]
    readings += [(is_guess, noisy.tags, tags) for is_guess, tags in _other_tags(clean, noisy)]
    readings += [(is_guess, tags, clean.tags) for is_guess, tags in _other_tags(noisy, clean)]
    _, tags, clean_tags = min(
        readings, key=lambda each: error(replace(ours, tags=each[1]), replace(theirs, tags=each[2]), each[0])
    )
    for subject, before, after in (("it", noisy.tags, tags), ("its reference", clean.tags, clean_tags)):
        if after != before:
            levels_name, number = "full" if after.full_range else "limited", after.matrix.removeprefix("bt")
            note(
                f"{subject} is read as {levels_name} range with the matrix of BT.{number}, which fits the other better"
            )
    return replace(noisy, tags=tags), replace(clean, tags=clean_tags)


def retagged(result: Clip, given: Clip) -> Clip:
    """Return a program's result with the tags of what it was given, if it has kept the samples and lost those."""
    if not (result.is_yuv and given.is_yuv) or result.tags == given.tags:
        return result
    ours, theirs = _sample(result, given), _sample(given, given)
    error = _Error(ours, theirs)
    return replace(result, tags=min(given.tags, result.tags, key=lambda tags: error(replace(ours, tags=tags), theirs)))


def _other_tags(clip: Clip, other: Clip) -> Iterator[tuple[bool, ColourTags]]:
    """Yield the ways to read a clip, each with whether it is only a guess."""
    if clip.is_yuv:
        if other.is_yuv:  # The default tags are also those of a file that has none, so they give way at any gain.
            full_range, matrix, *_ = clip.tags
            yield (
                False,
                ColourTags(full_range or other.tags.full_range, other.tags.matrix if matrix == "bt601" else matrix),
            )
        yield from ((True, tags) for tags in ALL_TAGS)


def _sample(clip: Clip, like: Clip) -> Clip:
    """Return some pixels of a few frames, as floats."""
    step = math.ceil(math.sqrt(math.prod(clip.shape[1:3]) / SAMPLED_PIXELS))
    frames = map(clip.at_full_size, likeness.sampled(clip, like).frames)
    return replace(clip, frames=[tuple(image[::step, ::step].astype(np.float32) for image in each) for each in frames])


class _Error:
    """Measures the difference between readings of two clips that is not noise, where neither is clipped."""

    def __init__(self, ours: Clip, theirs: Clip) -> None:
        levels = _levels(theirs)
        sigma = np.std(np.diff(_levels(ours) - levels, axis=1)) / math.sqrt(2)
        self._counts = np.minimum(levels, 255 - levels) > CLIPPING_SIGMAS * sigma
        self._explained = sigma**2 / 2 + 1  # the most that coarse noise and rounding leave in a block

    def __call__(self, ours: Clip, theirs: Clip, is_guess: bool = False) -> float:
        """Return the mean square. A guess must do clearly better than the tags, and leave nothing unexplained."""
        differences = (_levels(ours) - _levels(theirs)) * self._counts
        error = float(np.square([likeness.blocks(each, BLOCK) for each in differences]).mean()) + ROUNDING
        if is_guess:
            return RETAGGING_GAIN * error if error < self._explained else math.inf
        return error


def _levels(clip: Clip) -> Image:
    return np.clip(np.array([image for (image,) in clip.as_rgb().frames]) / np.float32(clip.level), 0, 255)


def _scaled(clip: Clip, gain: float, black: float) -> Clip:
    frames = [(np.float32(gain) * image + np.float32(black * clip.peak),) for (image,) in clip.frames]
    return replace(clip, frames=frames)
