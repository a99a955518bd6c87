"""Lay a clip's frames out as the planes of one of FFmpeg's pixel formats, and back."""

from dataclasses import replace

import numpy as np

from rtfilter.comparison.clip import Clip, Frame
from rtfilter.comparison.contenders.base import ContenderError
from rtfilter.core.images import Image

SUBSAMPLINGS = {(1, 1): "444", (1, 2): "422", (2, 2): "420", (2, 1): "440", (1, 4): "411", (4, 4): "410"}
DEPTHS = (9, 10, 12, 14, 16)
GREEN_FIRST, RED_FIRST = (1, 2, 0), (2, 0, 1)


def pixel_format(clip: Clip) -> str:
    """Return the name of the planar format that holds the clip's samples as they are."""
    family = f"yuv{SUBSAMPLINGS[clip.chroma_steps[0], clip.chroma_steps[1]]}p" if clip.is_yuv else "gbrp"
    family = family if len(clip.shape) == 4 else "gray"
    if clip.dtype == np.uint8:
        return family
    if clip.bit_depth:
        return f"{family}{next(depth for depth in DEPTHS if depth >= clip.bit_depth)}le"
    if clip.dtype == np.float32 and not clip.is_yuv:
        return f"{family}f32le"
    raise ContenderError(f"FFmpeg has no pixel format for samples of {clip.dtype}")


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
