"""Lay a clip's frames out as the planes of one of FFmpeg's pixel formats, and back."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtfilter.comparison.clip import Clip, Frame
from rtfilter.comparison.contenders.base import ContenderError, Result
from rtfilter.core.images import Image
from rtfilter.media.images.page import UINT16_MAX

SUBSAMPLINGS = {(1, 1): "444", (1, 2): "422", (2, 2): "420", (2, 1): "440", (1, 4): "411", (4, 4): "410"}
DEPTHS = (9, 10, 12, 14, 16)
GREEN_FIRST, RED_FIRST = (1, 2, 0), (2, 0, 1)


def fits(clip: Clip) -> bool:
    """Return whether one of FFmpeg's pixel formats holds the clip's samples as they are, with the same white."""
    return clip.dtype == np.uint8 or clip.bit_depth in DEPTHS


def pixel_format(clip: Clip) -> str:
    """Return the name of the planar format of a clip that `fits`."""
    family = f"yuv{SUBSAMPLINGS[clip.chroma_steps[0], clip.chroma_steps[1]]}p" if clip.is_yuv else "gbrp"
    family = family if len(clip.shape) == 4 else "gray"
    return f"{family}{clip.bit_depth}le" if clip.bit_depth else family


def through_16_bits(clip: Clip, apply: Callable[[Clip], Result]) -> Result:
    """Filter a 16-bit copy that spans the clip's values, and add what has changed to the clip itself.

    FFmpeg has no formats for signed or wide integers, and most of its filters would clip floats at 0 and 1.
    """
    low, high = clip.extremes()
    step = (high - low) / UINT16_MAX or 1.0
    rounded = [tuple(np.rint((a.astype(float) - low) / step).astype(np.uint16) for a in frame) for frame in clip.frames]
    stand_in = Clip(rounded, UINT16_MAX, clip.tags)
    result = apply(stand_in)
    returned = (result.clip if clip.is_yuv else result.clip.as_rgb()).at_peak(UINT16_MAX)
    changed = (
        [own + step * (after.astype(float) - before) for own, before, after in zip(*frames, strict=True)]
        for frames in zip(clip.frames, stand_in.frames, returned.frames, strict=True)
    )
    return result._replace(clip=clip.with_values(changed))


def planes(frame: Frame) -> list[Image]:
    return [frame[0][..., channel] for channel in GREEN_FIRST] if frame[0].ndim == 3 else list(frame)


def from_bytes(samples: Image, like: Clip) -> Clip:
    """Return raw video as a clip with the layout of `like`, or raise ContenderError if its length is another."""
    first = planes(like.frames[0])
    cuts = np.cumsum([plane.size for plane in first])
    if samples.size != len(like.frames) * cuts[-1]:
        found = f"{samples.size / cuts[-1]:g}"
        raise ContenderError(f"it returned the samples of {found} frames, but was given {len(like.frames)}")
    frames = []
    for row in samples.reshape(-1, cuts[-1]):
        parts = [part.reshape(plane.shape) for part, plane in zip(np.split(row, cuts[:-1]), first, strict=True)]
        frames.append(
            (np.dstack([parts[index] for index in RED_FIRST]),) if len(like.frames[0]) < len(parts) else tuple(parts)
        )
    return replace(like, frames=frames)
