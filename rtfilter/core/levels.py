"""Find the levels of black and white, which neither uint16 nor floats imply, for the few steps that need them."""

import math

import numpy as np

from rtfilter.core.images import Image, subsample

USUAL_WHITES = (1.0, 255.0, 1023.0, 4095.0, 65535.0)
OVERSHOOT = 1.25  # noise and ringing carry float samples past white
MAX_RANGE_RATIO = 5  # a usual range is taken if it is at most this many times the picture's contrast
INVALID_ABOVE = 1e30  # rasters mark missing data with values beyond this
MAX_FIXED_RANGE_BITS = 10  # up to this bit depth, pictures are taken to use the whole range
OUTLIER_RATIO = 200  # one sample in this many, at each end, may be a hot or dead pixel
# A range that is not a usual one is made this many times the contrast. The noise network does best there, and still
# does well at HEADROOM + 1.
HEADROOM = 2
QUIET_ROWS, QUIET_RUN, QUIET_SHARE = (
    24,
    64,
    0.05,
)  # The faintest noise is this quantile of runs of samples in some rows.


def has_fixed_range(plane: Image, bit_depth: int | None) -> bool:
    """Return whether the plane's range follows from its bit depth, whatever its samples are."""
    return plane.dtype.kind == "u" and (bit_depth or 8 * plane.dtype.itemsize) <= MAX_FIXED_RANGE_BITS


def value_range(plane: Image, bit_depth: int | None = None) -> tuple[float, float]:
    """Return the level of black, and the distance from there to white."""
    if has_fixed_range(plane, bit_depth):
        return 0.0, 2.0 ** (bit_depth or 8) - 1
    return range_around(*extremes(plane), unsigned=plane.dtype.kind == "u")


def range_around(low: float, high: float, *, unsigned: bool) -> tuple[float, float]:
    """Return black and the distance to white for samples that lie from `low` to `high`.

    Data of a high bit depth often fills little of its type's range, or has a raised black level. If no usual range
    fits, the result is centred on the samples, with headroom on both sides.
    """
    least = 255.0 if unsigned else 0
    for white in (white for white in USUAL_WHITES if white >= least):
        if (1 - OVERSHOOT) * white <= low and high <= OVERSHOOT * white and (HEADROOM + 1) * (high - low) >= white:
            return 0.0, white
    span = max(HEADROOM * (high - low), least) or abs(high) or 1.0
    return max((low + high - span) / 2, 0.0 if low >= 0 else -np.inf), span


def contrast_range(plane: Image, bit_depth: int | None = None) -> tuple[float, float]:
    """Return the start and the length of a range that fits the plane's contrast and is centred on it.

    This is for procedures that are stated in 8-bit levels. The length is one of USUAL_WHITES if one fits.
    """
    if plane.dtype.kind == "u" and (bit_depth or plane.dtype.itemsize == 1):
        return 0.0, 2.0 ** (bit_depth or 8) - 1
    low, high = extremes(plane)
    fitting = (white for white in USUAL_WHITES if white / MAX_RANGE_RATIO <= high - low <= OVERSHOOT * white)
    span = next(fitting, OVERSHOOT * (high - low) or 1.0)
    span = max(span, 255.0) if plane.dtype.kind == "u" else span
    steps_below = 255 * (1 - (high - low) / span) // 2  # whole ones, which keeps rounding alike
    return low - steps_below * span / 255, span


def quiet_noise(image: Image) -> float:
    """Return roughly the noise's sigma where it is faintest, leaving out flat areas. It is 0 if all are flat."""
    rows = image[:: max(1, len(image) // QUIET_ROWS)]
    rows = (rows[..., min(1, rows.shape[2] - 1)] if rows.ndim == 3 else rows).astype(np.float32)
    curvature = rows[:, 2:] + rows[:, :-2] - 2 * rows[:, 1:-1]  # has six times the variance of white noise
    runs = curvature[:, : curvature.shape[1] // QUIET_RUN * QUIET_RUN].reshape(-1, QUIET_RUN)
    energies = np.einsum("rs,rs->r", runs, runs)
    energies = np.sort(energies[energies > 0])
    return math.sqrt(energies[int(QUIET_SHARE * len(energies))] / (6 * QUIET_RUN)) if len(energies) else 0.0


def extremes(plane: Image) -> tuple[float, float]:
    """Return the least and the greatest sample, leaving out outliers and missing data."""
    values = np.sort(subsample(plane), axis=None).astype(float)
    values = values[np.abs(values) < INVALID_ABOVE]
    outliers = values.size // OUTLIER_RATIO
    return (float(values[outliers]), float(values[-1 - outliers])) if values.size else (0.0, 0.0)
