"""Where black and white lie, for the few steps that must know. Neither uint16 nor floats say so themselves."""

import numpy as np

from rtfilter.images import Image, glance

USUAL_WHITES = (1.0, 255.0, 1023.0, 4095.0, 65535.0)
OVERSHOOT = 1.25  # noise and ringing carry float samples past white
MISSING = 1e30  # rasters mark missing data with values beyond this
LEAST_CONTRAST = 0.02  # of white: a float picture with less is in some other unit


def value_range(plane: Image, bit_depth: int | None = None) -> tuple[float, float]:
    """Return black and the distance from there to white."""
    if plane.dtype.kind == "u" and (bit_depth or plane.dtype.itemsize == 1):
        return 0.0, 2.0 ** (bit_depth or 8) - 1
    if plane.dtype.kind == "u":
        return 0.0, 2.0 ** max(8, int(plane.max()).bit_length()) - 1
    values = np.sort(glance(plane), axis=None)
    values = values[np.abs(values) < MISSING]
    if values.size == 0:
        return 0.0, 1.0
    outliers = values.size // 200
    low, high = float(values[outliers]), float(values[-1 - outliers])
    for white in USUAL_WHITES:
        if (1 - OVERSHOOT) * white <= low and high <= OVERSHOOT * white and high - low >= LEAST_CONTRAST * white:
            return 0.0, white
    return low, (high - low) or abs(high) or 1.0
