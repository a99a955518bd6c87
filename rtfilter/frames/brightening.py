"""Brighten a dark picture, from samples that have not yet been rounded."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from rtfilter.core.checks import check_number
from rtfilter.core.images import Image, colour_count, colour_planes, has_alpha, subsample
from rtfilter.frames.light import LightRange
from rtfilter.frames.metering import GAMMA, AutoExposure, metered_level
from rtfilter.frames.unpacking import unpack
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.engine.wide import FRACTION_BITS
from rtfilter_kernels.threads.pool import run_rows
from rtfilter_kernels.tone import Tone, lift_colour, lift_plane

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

    def __call__(self, unrounded: Sequence[Image], outs: Sequence[Image], brighten: Brighten) -> None:
        """Brighten a frame's `unrounded` images, which are like those of `unrounded_like`, into `outs`."""
        light, tone = self._light, self.next_tone(unrounded[0], brighten)
        for index, (image, out) in enumerate(zip(unrounded, outs, strict=True)):
            if image.ndim == 3 and colour_count(image) == 3:
                run_rows(lift_colour, (image, out, tone), len(out), self._threads)
            elif image.ndim == 3:
                self._lift_bands(image, out, tone)
            elif light.is_chroma(index):
                self._lift(image, out, _guide(unrounded[0], image.shape), tone._replace(neutral=light.neutral(image)))
            else:
                self._lift(image, out, image, tone)

    def next_tone(self, image: Image, brighten: Brighten) -> Tone:
        """Meter the next frame's first image, and return the curve for that frame."""
        pixels, light = subsample(image), self._light
        levels = light.levels(pixels / np.float32(1 << FRACTION_BITS) if image.dtype == np.int16 else pixels)
        self.stops = self._exposure(metered_level(levels), self.stops) if brighten == "auto" else brighten
        return Tone(float(light.black), float(light.span), float(light.black), 2 ** (self.stops / GAMMA))

    def take_over_from(self, other: "Brightener") -> None:
        """Go on from another's setting, so that the picture does not jump when the filter starts afresh."""
        self.stops, self._exposure = other.stops, other._exposure

    def _lift(self, plane: Image, out: Image, guide: Image, tone: Tone) -> None:
        like = np.empty((0, 0), np.promote_types(plane.dtype, np.float32))
        run_rows(lift_plane, (plane, out, guide, tone, like), len(out), self._threads)

    def _lift_bands(self, image: Image, out: Image, tone: Tone) -> None:
        """Brighten each channel of an image on its own."""
        plane, band = padded(out.shape[:2], image.dtype), np.empty(out.shape[:2], out.dtype)
        for index, channel in enumerate(colour_planes(image)):
            plane[...] = channel
            self._lift(plane, band, plane, tone)
            out[..., index] = band
        if has_alpha(image):
            out[..., -1] = image[..., -1]


def unrounded_like(image: Image, *, fixed_point: bool = False) -> Image:
    """Allocate an image that holds what lies between this one's levels: as floats, or for bytes in `fixed_point`."""
    dtype = np.int16 if fixed_point else np.promote_types(image.dtype, np.float32)
    return padded(image.shape, dtype) if image.ndim == 2 else np.empty(image.shape, dtype)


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


def _guide(luma: Image, shape: tuple[int, ...]) -> Image:
    """Return the luma as `lift_plane` takes it for a chroma plane of this shape, by nearest neighbour."""
    step = len(luma) // shape[0]
    if len(luma) == step * shape[0] and luma.shape[1] in (shape[1], 2 * shape[1]):
        return luma[step // 2 :: step]
    rows, columns = (((np.arange(n) + 0.5) * size / n).astype(int) for n, size in zip(shape, luma.shape, strict=True))
    guide = padded(shape, luma.dtype)
    guide[...] = luma[rows].take(columns, axis=1)
    return guide
