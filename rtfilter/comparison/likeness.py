"""Measure how alike two clips are, in spite of the noise on one of them."""

import math
from enum import Enum, auto

import numpy as np

from rtfilter.comparison.clip import Clip
from rtfilter.core.images import Image
from rtfilter.frames.yuv import MATRICES

THUMBNAIL_PIXELS = 4096
SAMPLED_FRAMES = 4
NOISE_BLOCK = 8  # pixels each way, over which noise mostly cancels
LEAST_CORRELATION = 0.5  # of two views of one scene
FAINT = 1e-3  # of a picture's variance; a difference below it may be rounding


def blocks(image: Image, side: int) -> Image:
    """Return the mean of each channel in each whole square of this side."""
    side = min(side, *image.shape[:2])
    down, across = (length // side for length in image.shape[:2])
    return image[: down * side, : across * side].reshape(down, side, across, side, -1).mean(axis=(1, 3), dtype=float)


def luma(image: Image) -> Image:
    """Return the brightness of a grey or RGB image."""
    red, blue = MATRICES["bt601"]
    return image @ np.array([red, 1 - red - blue, blue], np.float32) if image.shape[2:] == (3,) else image


def thumbnails(clip: Clip) -> Image:
    """Return a row for each frame: a small copy of its brightness, less the mean, where white is 1."""
    side = max(math.ceil(math.sqrt(math.prod(clip.shape[1:3]) / THUMBNAIL_PIXELS)), 2)
    small = (blocks(luma(frame[0]), side).ravel() for frame in clip.frames)
    return np.array([((each - each.mean()) / clip.peak).astype(np.float32) for each in small])


def sampled(clip: Clip, like: Clip | None = None) -> Clip:
    """Return a few frames from all over a clip. They lie where `like`, by default the clip itself, is not blank."""
    shown = (like or clip).shown
    return clip.taken(shown[:: math.ceil(len(shown) / SAMPLED_FRAMES)])


class Agreement(Enum):
    SAME = auto()  # but for noise
    SIMILAR = auto()  # as in another light, or from a little aside
    UNRELATED = auto()


def agreement(noisy: Clip, clean: Clip) -> Agreement:
    """Return how well two clips that are in step agree.

    Noise cancels within blocks, and leaves the picture's contrast. Clipping biases it, but even at black that bias
    holds only a third of its energy.
    """
    pictures = [[image / each.peak for (image,) in sampled(each, clean).as_rgb().frames] for each in (noisy, clean)]
    ours, theirs = (np.array([blocks(image, NOISE_BLOCK) for image in images]) for images in pictures)
    error = np.mean([np.square(a - b).mean() for a, b in zip(*pictures, strict=True)])
    is_coarse = np.square(ours - theirs).mean() > max(error / 2, FAINT * theirs.var())
    ours, theirs = (each - each.mean(axis=(1, 2), keepdims=True) for each in (ours, theirs))
    covariance, variance = np.mean(ours * theirs), theirs.var()
    has_contrast = variance > error / NOISE_BLOCK  # or it may be the reference's own noise
    if not (is_coarse or (has_contrast and covariance < variance / 2)):
        return Agreement.SAME
    is_unrelated = has_contrast and covariance < LEAST_CORRELATION * math.sqrt(variance * ours.var())
    return Agreement.UNRELATED if is_unrelated else Agreement.SIMILAR
