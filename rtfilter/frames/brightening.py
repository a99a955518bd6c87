"""Brighten a dark picture, from samples that have not yet been rounded."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from rtfilter.core.checks import check_number
from rtfilter.core.images import Image, colour_count, colour_planes, has_alpha, subsample
from rtfilter.frames.light import LightRange
from rtfilter.frames.metering import GAMMA, AutoExposure, metered_level
from rtfilter_kernels.convert import Tone, lift_colour, lift_plane
from rtfilter_kernels.threads.pool import run_rows

Brighten: TypeAlias = float | Literal["auto"]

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

    def __init__(self, first: Sequence[Image], bit_depth: int | None, threads: int) -> None:
        self.stops: float | None = None  # in the last frame
        self._threads = threads
        self._light = LightRange(first, bit_depth)
        self._exposure = AutoExposure()

    def __call__(self, unrounded: Sequence[Image], outs: Sequence[Image], brighten: Brighten) -> None:
        """Brighten a frame's `unrounded` float images into `outs`."""
        light = self._light
        levels = light.levels(subsample(unrounded[0]))
        self.stops = self._exposure(metered_level(levels), self.stops) if brighten == "auto" else brighten
        tone = Tone(light.black, light.span, light.black, 2 ** (self.stops / GAMMA))
        for index, (image, out) in enumerate(zip(unrounded, outs, strict=True)):
            if image.ndim == 3 and colour_count(image) == 3:
                run_rows(lift_colour, (image, out, tone), len(out), self._threads)
            elif image.ndim == 3:
                self._lift_bands(image, out, tone)
            elif light.is_chroma(index):
                guide = _resampled(unrounded[0], image.shape)
                self._lift(image, out, guide, tone._replace(neutral=light.neutral(image)))
            else:
                self._lift(image, out, image, tone)

    def take_over_from(self, other: "Brightener") -> None:
        """Go on from another's setting, so that the picture does not jump when the filter starts afresh."""
        self.stops, self._exposure = other.stops, other._exposure

    def _lift(self, plane: Image, out: Image, guide: Image, tone: Tone) -> None:
        run_rows(lift_plane, (plane, out, guide, tone), len(out), self._threads)

    def _lift_bands(self, image: Image, out: Image, tone: Tone) -> None:
        """Brighten each channel of an image on its own."""
        band = np.empty(out.shape[:2], out.dtype)
        for index, plane in enumerate(map(np.ascontiguousarray, colour_planes(image))):
            self._lift(plane, band, plane, tone)
            out[..., index] = band
        if has_alpha(image):
            out[..., -1] = image[..., -1]


def brightened(image: Image, stops: float) -> Image:
    """Return an unfiltered image, brightened as a result would be."""
    out = np.empty(image.shape, image.dtype)
    Brightener([image], None, 1)([image.astype(np.float32)], [out], stops)
    return out


def _resampled(luma: Image, shape: tuple[int, ...]) -> Image:
    """Return the luma at a chroma plane's size, by nearest neighbour."""
    rows, columns = (((np.arange(n) + 0.5) * size / n).astype(int) for n, size in zip(shape, luma.shape, strict=True))
    return luma[rows].take(columns, axis=1)
