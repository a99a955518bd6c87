"""Meter a picture as a camera does, and choose how much light to add to it."""

import functools
import math

import numpy as np

from rtfilter.core.images import Image

GAMMA = 2.2
MOST_AUTO_STOPS = 4.0
NORMAL_LEVEL = 0.38  # The level of an ordinary indoor picture, as a share of white.
DARKEST_LEVEL = 0.05  # It already calls for more than the most stops, and lower levels are mostly noise.

CENTRE_WIDTH = 0.3  # The sigma of the weights, as a share of each side. Someone who leans aside stays well within it.
HIGHLIGHTS = (0.7, 0.9)  # Between these shares of white, a pixel goes from counting in full to not at all.
# Highlights that fill the picture are its subject, as a page or snow is. Between these shares, they count again.
FILLING = (0.55, 0.85)

# The reading follows a change of over so many stops at once, and a smaller one over about two seconds. What is left of
# a change under STEADY_STOPS is then ignored. So someone who moves about does not pump the picture.
SUDDEN_STOPS, SMOOTHING, STEADY_STOPS = 1.2, 0.02, 0.3
# The share of the way to the target that a frame covers. Dimming is faster, since overexposure looks worse.
RISE, FALL = 0.04, 0.15


def metered_level(levels: Image) -> float:
    """Return the centre-weighted mean of a picture's levels, from 0 to 1, without its highlights."""
    is_finite = np.isfinite(levels)
    levels, weights = np.where(is_finite, levels, 0), _centre_weights(levels.shape) * is_finite
    if not (total := weights.sum()):
        return NORMAL_LEVEL
    highlights = weights * _ramp(levels, *HIGHLIGHTS)
    weights -= highlights * (1 - _ramp(highlights.sum() / total, *FILLING))
    return float((weights * levels).sum() / weights.sum())


class AutoExposure:
    """Choose each frame's stops from its metered level, moving gradually from those of the last frame."""

    def __init__(self) -> None:
        self._reading: float | None = None  # the stops that would give the normal level, smoothed
        self._target = 0.0

    def __call__(self, level: float, last_stops: float | None) -> float:
        """Return the stops for the next frame. `last_stops` is None for a video's first."""
        needed = GAMMA * math.log2(NORMAL_LEVEL / max(level, DARKEST_LEVEL))
        is_sudden = self._reading is None or abs(needed - self._reading) > SUDDEN_STOPS
        reading = self._reading or 0.0
        self._reading = needed if is_sudden else reading + SMOOTHING * (needed - reading)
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
