"""Where black and white lie, for the few steps that must know. Neither uint16 nor floats say so themselves."""

import numpy as np

from rtfilter.core.images import Image, subsample

USUAL_WHITES = (1.0, 255.0, 1023.0, 4095.0, 65535.0)
OVERSHOOT = 1.25  # noise and ringing carry float samples past white
LOOSEST_FIT = 5  # a usual range is taken if the picture fills at least one part in so many of it
MISSING = 1e30  # rasters mark missing data with values beyond this
FIXED_BITS = 10  # up to this depth, the type's range is the picture's
ROOM = 2  # a made-up range is so many times the contrast; the noise model does best there, and well up to one more


def has_fixed_range(plane: Image, bit_depth: int | None) -> bool:
    return plane.dtype.kind == "u" and (bit_depth or 8 * plane.dtype.itemsize) <= FIXED_BITS


def value_range(plane: Image, bit_depth: int | None = None) -> tuple[float, float]:
    """Return black and the distance from there to white."""
    if has_fixed_range(plane, bit_depth):
        return 0.0, 2.0 ** (bit_depth or 8) - 1
    return range_around(*extremes(plane), unsigned=plane.dtype.kind == "u")


def range_around(low: float, high: float, *, unsigned: bool) -> tuple[float, float]:
    """For deep data, which often fills little of its type's range, or sits on a pedestal."""
    least = 255.0 if unsigned else 0
    for white in (white for white in USUAL_WHITES if white >= least):
        if (1 - OVERSHOOT) * white <= low and high <= OVERSHOOT * white and (ROOM + 1) * (high - low) >= white:
            return 0.0, white
    span = max(ROOM * (high - low), least) or abs(high) or 1.0
    return max((low + high - span) / 2, 0.0 if low >= 0 else -np.inf), span


def contrast_range(plane: Image, bit_depth: int | None = None) -> tuple[float, float]:
    """For steps that are stated in 8-bit levels: a usual range that fits the plane's contrast, centred on it."""
    if plane.dtype.kind == "u" and (bit_depth or plane.dtype.itemsize == 1):
        return 0.0, 2.0 ** (bit_depth or 8) - 1
    low, high = extremes(plane)
    fitting = (white for white in USUAL_WHITES if white / LOOSEST_FIT <= high - low <= OVERSHOOT * white)
    span = next(fitting, OVERSHOOT * (high - low) or 1.0)
    span = max(span, 255.0) if plane.dtype.kind == "u" else span
    steps_below = 255 * (1 - (high - low) / span) // 2  # whole ones, which keeps rounding alike
    return low - steps_below * span / 255, span


def extremes(plane: Image) -> tuple[float, float]:
    """The least and greatest samples, outliers and missing data aside."""
    values = np.sort(subsample(plane), axis=None).astype(float)
    values = values[np.abs(values) < MISSING]
    outliers = values.size // 200
    return (float(values[outliers]), float(values[-1 - outliers])) if values.size else (0.0, 0.0)
