"""Where black and white lie, for the few steps that must know. Neither uint16 nor floats say so themselves."""

import numpy as np

from rtfilter.core.images import Image, glance

USUAL_WHITES = (1.0, 255.0, 1023.0, 4095.0, 65535.0)
OVERSHOOT = 1.25  # noise and ringing carry float samples past white
LOOSEST_FIT = 5  # a usual range is taken if the picture fills at least one part in so many of it
MISSING = 1e30  # rasters mark missing data with values beyond this
LEAST_CONTRAST = 0.02  # of white: a float picture with less is in some other unit


def value_range(plane: Image, bit_depth: int | None = None) -> tuple[float, float]:
    """Return black and the distance from there to white."""
    if plane.dtype.kind == "u" and (bit_depth or plane.dtype.itemsize == 1):
        return 0.0, 2.0 ** (bit_depth or 8) - 1
    if plane.dtype.kind == "u":
        return 0.0, 2.0 ** max(8, int(plane.max()).bit_length()) - 1
    low, high = _extremes(plane)
    for white in USUAL_WHITES:
        if (1 - OVERSHOOT) * white <= low and high <= OVERSHOOT * white and high - low >= LEAST_CONTRAST * white:
            return 0.0, white
    return low, (high - low) or abs(high) or 1.0


def contrast_range(plane: Image, bit_depth: int | None = None) -> tuple[float, float]:
    """Like `value_range`, but blind to an offset: a usual range that fits the plane's contrast, centred on it."""
    if plane.dtype.kind == "u" and (bit_depth or plane.dtype.itemsize == 1):
        return value_range(plane, bit_depth)
    low, high = _extremes(plane)
    fitting = (white for white in USUAL_WHITES if white / LOOSEST_FIT <= high - low <= OVERSHOOT * white)
    span = next(fitting, OVERSHOOT * (high - low) or 1.0)
    span = max(span, 255.0) if plane.dtype.kind == "u" else span
    return low - (
        255 * (1 - (high - low) / span) // 2
    ) * span / 255, span  # in whole 8-bit steps, which keeps rounding alike


def _extremes(plane: Image) -> tuple[float, float]:
    """The least and greatest samples, outliers and missing data aside."""
    values = np.sort(glance(plane), axis=None).astype(float)
    values = values[np.abs(values) < MISSING]
    outliers = values.size // 200
    return (float(values[outliers]), float(values[-1 - outliers])) if values.size else (0.0, 0.0)
