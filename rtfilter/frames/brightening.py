"""Brighten a dark picture, from samples that have not yet been rounded."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from rtfilter.core.checks import check_number
from rtfilter.core.images import Image, subsample
from rtfilter.frames.light import LightRange
from rtfilter.frames.metering import GAMMA, AutoExposure, metered_level
from rtfilter.frames.tone_mapping import ToneMapper
from rtfilter.frames.unpacking import unpack
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.engine.wide import FRACTION_BITS
from rtfilter_kernels.tone import Tone

Brighten: TypeAlias = float | Literal["auto"]
Frame = TypeVar("Frame")

MOST_STOPS = 8


def check_brighten(value: Any) -> Brighten:
    """Return "auto" or a number of stops, or raise an error for any other value."""
    if isinstance(value, str) and value == "auto":
        return "auto"
    if isinstance(value, str) or check_number("brighten", value, at_least=0) > MOST_STOPS:
        raise ValueError(f"brighten must be 'auto' or from 0 to {MOST_STOPS} stops, not {value!r}")
    return float(value)


class Brightener:
    """Brighten the frames of one video, by a given number of stops or by as many as their level calls for."""

    def __init__(
        self, first: Sequence[Image], bit_depth: int | None, threads: int, *, full_range: bool | None = None
    ) -> None:
        self.stops: float | None = None  # in the last frame
        self._threads = threads
        self._light = LightRange(first, bit_depth, full_range)
        self._exposure = AutoExposure()
        self._mapper: ToneMapper | None = None

    def __call__(self, unrounded: Sequence[Image], outs: Sequence[Image], brighten: Brighten) -> None:
        """Brighten a frame's `unrounded` images into `outs`. They are from `unrounded_like`, and the same each time."""
        self._mapper = self._mapper or ToneMapper(unrounded, outs, self._threads)
        self._mapper(outs, self.next_tone(unrounded[0], brighten), self._light.neutral(unrounded[1:]))

    def next_tone(self, image: Image, brighten: Brighten) -> Tone:
        """Meter the next frame's first image, and return the curve for that frame."""
        pixels, light = subsample(image).astype(np.float32, order="C"), self._light
        levels = light.levels(pixels * 2.0**-FRACTION_BITS if image.dtype == np.int16 else pixels)
        self.stops = self._exposure(metered_level(levels), self.stops) if brighten == "auto" else brighten
        return Tone(float(light.black), float(light.span), float(light.black), 2 ** (self.stops / GAMMA))

    def take_over_from(self, other: "Brightener") -> None:
        """Go on from another's setting, so that the picture does not jump when the filter starts afresh."""
        self.stops, self._exposure = other.stops, other._exposure


def unrounded_like(image: Image, *, fixed_point: bool = False) -> Image:
    """Allocate an image that holds what lies between this one's levels: as floats, or for bytes in `fixed_point`."""
    dtype = np.int16 if fixed_point else np.promote_types(image.dtype, np.float32)
    return padded((len(image), image[0].size), dtype).reshape(image.shape)


def copy_unrounded(image: Image, out: Image) -> None:
    """Copy an image to one from `unrounded_like`, or to one of its own dtype."""
    out[...] = image
    if image.dtype == np.uint8 and out.dtype == np.int16:
        out <<= FRACTION_BITS


def brightened(frame: Frame, stops: float) -> Frame:
    """Return an unfiltered frame, brightened as a result would be."""
    unpacked = unpack(frame)
    unrounded = [unrounded_like(image) for image in unpacked.images]
    outs = tuple(np.empty(image.shape, image.dtype) for image in unpacked.images)
    for pair in zip(unpacked.images, unrounded, strict=True):
        copy_unrounded(*pair)
    Brightener(unpacked.images, None, 1, full_range=unpacked.full_range)(unrounded, outs, stops)
    return unpacked.pack(outs)
