"""Brighten a dark picture, from samples that have not yet been rounded."""

import math
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from rtfilter.core.checks import check_number
from rtfilter.core.images import Image, colour_count, colour_planes, has_alpha, subsample
from rtfilter.core.levels import OVERSHOOT, USUAL_WHITES
from rtfilter_kernels.convert import Tone, lift_colour, lift_plane
from rtfilter_kernels.threads.pool import run_rows

Brighten: TypeAlias = float | Literal["auto"]

GAMMA = 2.2
MOST_STOPS, MOST_AUTO_STOPS = 8, 4.0
NORMAL_LEVEL = 0.38  # The mean of an ordinary indoor picture, as a share of white.
STEADY_STOPS = 0.3  # `auto` ignores a smaller change, so that someone moving about does not pump it
# The share of the way to the target that a frame covers. Dimming is faster, since overexposure looks worse.
RISE, FALL = 0.04, 0.15
VIDEO_BLACK, VIDEO_WHITE, NEUTRAL = 16 / 256, 235 / 256, 0.5  # The levels of limited-range Y, U and V.
BELOW_BLACK, BELOW_BLACK_SHARE = 12 / 256, 0.01  # planes with so many samples so low use the full range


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
        self._target, self._threads = 0.0, threads
        self._span = _white_of(first[0], bit_depth)
        self._is_yuv, self._limited = len(first) == 3, len(first) == 3 and first[0].dtype.kind == "u"
        self._top = self._span + (first[0].dtype.kind == "u")

    def __call__(self, unrounded: Sequence[Image], outs: Sequence[Image], brighten: Brighten) -> None:
        """Brighten a frame's `unrounded` float images into `outs`."""
        sample = (
            subsample(unrounded[0])[..., : colour_count(unrounded[0])]
            if unrounded[0].ndim == 3
            else subsample(unrounded[0])
        )
        sample = sample[np.isfinite(sample)]
        self._limited &= bool(np.mean(sample < BELOW_BLACK * self._top) < BELOW_BLACK_SHARE) if sample.size else True
        black, span = (
            (VIDEO_BLACK * self._top, (VIDEO_WHITE - VIDEO_BLACK) * self._top) if self._limited else (0.0, self._span)
        )
        level = (float(sample.mean()) - black) / span if sample.size else NORMAL_LEVEL
        self.stops = self._auto_stops(level) if brighten == "auto" else brighten
        tone = Tone(black, span, black, 2 ** (self.stops / GAMMA))
        for index, (image, out) in enumerate(zip(unrounded, outs, strict=True)):
            if image.ndim == 3 and colour_count(image) == 3:
                run_rows(lift_colour, (image, out, tone), len(out), self._threads)
            elif image.ndim == 3:
                self._lift_bands(image, out, tone)
            elif self._is_yuv and index:
                centred_on_zero = subsample(image).min() < 0  # as floats may be
                neutral = 0.0 if centred_on_zero else NEUTRAL * self._top
                self._lift(image, out, _resampled(unrounded[0], image.shape), tone._replace(neutral=neutral))
            else:
                self._lift(image, out, image, tone)

    def take_over_from(self, other: "Brightener") -> None:
        """Go on from another's setting, so that the picture does not jump when the filter starts afresh."""
        self.stops, self._target = other.stops, other._target

    def _auto_stops(self, level: float) -> float:
        """Return the stops for a frame of this mean level, moving gradually from those of the last frame."""
        wanted = min(max(GAMMA * math.log2(NORMAL_LEVEL / max(level, 1e-3)), 0.0), MOST_AUTO_STOPS)
        if self.stops is None or abs(wanted - self._target) > STEADY_STOPS or wanted in (0, MOST_AUTO_STOPS):
            self._target = wanted
        if self.stops is None:
            return wanted
        return self.stops + (self._target - self.stops) * (RISE if self._target > self.stops else FALL)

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


def _white_of(plane: Image, bit_depth: int | None) -> float:
    """Return the value of white. A dark picture does not show it, so integers of unknown depth use all their bits."""
    if plane.dtype.kind == "u":
        return 2.0 ** (bit_depth or 8 * plane.itemsize) - 1
    top = float(np.nan_to_num(subsample(plane), posinf=0).max())
    return next((white for white in USUAL_WHITES if top <= OVERSHOOT * white), top)


def _resampled(luma: Image, shape: tuple[int, ...]) -> Image:
    """Return the luma at a chroma plane's size, by nearest neighbour."""
    rows, columns = (((np.arange(n) + 0.5) * size / n).astype(int) for n, size in zip(shape, luma.shape, strict=True))
    return luma[rows].take(columns, axis=1)
