"""Meter a picture as a camera does, and choose how much light to add to it."""

import functools

import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.curves import Curve

MOST_AUTO_STOPS = 4.0
NORMAL_LEVEL = 0.38  # The level of an ordinary indoor picture, as a share of white.
DARKEST_LEVEL = 0.02  # It already calls for more than the most stops, and lower levels are mostly noise.
# A dark picture is of a pale scene if its median is near its palest parts, as before a white wall. Between these ratios
# of the two, its level goes from the normal one to the pale one. That never asks what colour a face should have.
PALE_RATIOS, PALE_LEVEL, PALEST_SHARE = (0.5, 0.7), 0.58, 0.03
MOST_PALE_FACTOR = 2.5  # It gets at most so many times the normal stops, so a picture that needs none is left alone.

CENTRE_WIDTH = 0.3  # The sigma of the weights, as a share of each side. Someone who leans aside stays well within it.
HIGHLIGHTS = (0.7, 0.9)  # Between these shares of white, a pixel goes from counting in full to not at all.
# Highlights that fill the picture are its subject, as a page or snow is. Between these shares, they count again.
FILLING = (0.55, 0.85)

# The reading follows a change of over so many stops at once, and a smaller one over about two seconds. What is left of
# a change under STEADY_STOPS is then ignored. So someone who moves about does not pump the picture.
SUDDEN_STOPS, SMOOTHING, STEADY_STOPS = 1.2, 0.02, 0.3
# The share of the way to the target that a frame covers. Dimming is faster, since overexposure looks worse.
RISE, FALL = 0.04, 0.15


def needed_stops(levels: Image, curve: Curve) -> float:
    """Return the stops that give a picture a normal level: a centre-weighted mean, without its highlights."""
    is_finite = np.isfinite(levels)
    levels, weights = np.where(is_finite, levels, 0), _centre_weights(levels.shape) * is_finite
    if not (total := weights.sum()):
        return 0.0
    bright = _ramp(levels, *HIGHLIGHTS)
    highlights = bright * (1 - _ramp((weights * bright).sum() / total, *FILLING))
    weights -= weights * highlights
    mean, others = (weights * levels).sum() / weights.sum(), levels[highlights < 1]
    median, palest = np.sort(others)[[others.size // 2, int(others.size * (1 - PALEST_SHARE))]].clip(DARKEST_LEVEL)
    wanted = NORMAL_LEVEL + (PALE_LEVEL - NORMAL_LEVEL) * _ramp(median / palest, *PALE_RATIOS)
    normal, pale = np.log2(
        curve.light(np.array([NORMAL_LEVEL, wanted])) / curve.light(max(mean, DARKEST_LEVEL))
    ).tolist()
    return max(normal, min(MOST_PALE_FACTOR * normal, pale))


class AutoExposure:
    """Choose each frame's stops from the last that was metered, moving gradually from those of the frame before."""

    def __init__(self) -> None:
        self._reading: float | None = None  # the needed stops, smoothed
        self._needed = self._target = 0.0

    def meter(self, levels: Image, curve: Curve) -> None:
        """Look at a frame's levels, from 0 at black to 1 at white."""
        self._needed = needed_stops(levels, curve)

    def next_stops(self, last_stops: float | None) -> float:
        """Return the stops for the next frame. `last_stops` is None for a video's first."""
        is_sudden = self._reading is None or abs(self._needed - self._reading) > SUDDEN_STOPS
        reading = self._reading or 0.0
        self._reading = self._needed if is_sudden else reading + SMOOTHING * (self._needed - reading)
        wanted = min(max(self._reading, 0.0), MOST_AUTO_STOPS)
        if is_sudden or abs(wanted - self._target) > STEADY_STOPS or wanted in (0, MOST_AUTO_STOPS):
            self._target = wanted
        if last_stops is None:
            return wanted
        return last_stops + (self._target - last_stops) * (RISE if self._target > last_stops else FALL)


def _ramp(values: Image, low: float, high: float) -> Image:
    """Return 0 up to `low` and 1 from `high` on, with a straight line between."""
    return np.clip((values - low) / (high - low), 0, 1)


@functools.lru_cache(maxsize=8)
def _centre_weights(shape: tuple[int, int]) -> Image:
    down, across = (np.exp(-0.5 * (((np.arange(n) + 0.5) / n - 0.5) / CENTRE_WIDTH) ** 2) for n in shape)
    return np.outer(down, across).astype(np.float32)
