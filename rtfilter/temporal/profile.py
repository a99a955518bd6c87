"""A plane's noise by scale and brightness, from the modes of its bands' local energies.

Noise is measured three ways, and the least wins, since each errs only upward: in the frame itself, which motion
cannot fool; in its change, which still texture cannot; and where the two agree, which slow texture cannot.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtfilter.images import Image, erode
from rtfilter.temporal.peaks import first_peaks, histograms
from rtfilter.temporal.plane import BANDS
from rtfilter.temporal.sampler import Windows
from rtfilter_kernels.temporal import KNOTS, WHITE

WAYS = 3
MEASURED_BANDS = BANDS - 1  # the coarsest has too few windows, and noise is white by that scale
KNOT_BRIGHTNESS = (np.arange(KNOTS) + 0.5) * (WHITE / KNOTS)

AGREEMENT = 0.85  # of a window's energy must be new in each frame for it to count as noise alone
MIN_USABLE_SHARE = 0.02  # with fewer textured windows than this, they are the edges of a drawing and not noise

# Demosaicing and compression take away the finest noise, so its power rises with scale; but the rise flattens,
# whereas a picture's goes on. Beyond these limits, what is measured is picture.
FIRST_RISE = 12.0
RISE_SLACK = 1.05

# A brightness whose windows show more than this many times the plane's noise holds only texture.
MOST_BY_BRIGHTNESS, LEAST_BY_BRIGHTNESS = 2.0, 0.1
CONFIDENT_HEIGHT = 15  # windows in a peak at which its brightness counts for half
STIFFNESS = 0.4  # pull between neighbouring knots

# A codec or a camera's own filter leaves noise strong in some blocks and absent in others. The peak is then wider
# than Gaussian noise makes it, and the strong blocks, which are what one sees, lie above the mode.
GAUSSIAN_FLANK, WIDEST_FLANK = 0.55, 1.5
UNEVENNESS_BOOST = np.array([2.0, 1.0, 0.6, 0.6, 0.6])  # of log variance for each unit of flank, by band


@dataclass(frozen=True)
class NoiseProfile:
    """The noise of one plane, in the frame's own units.

    `bands[scale][i]` is the sigma that white noise would need to be as strong at that scale, finest first, where the
    luma is `brightness[i]`. `sigma` is the noise's own standard deviation, over all scales and the whole plane.
    """

    sigma: float
    brightness: tuple[float, ...]
    bands: tuple[tuple[float, ...], ...]


@functools.cache
def white_shares() -> Image:
    """Each band's variance under white noise of variance 1, from the pyramid's response along one axis."""
    level, shares = np.ones(1), []
    for band in range(BANDS):
        spacing = 2**band
        down, up = np.zeros(3 * spacing + 1), np.zeros(4 * spacing + 1)
        down[::spacing] = 1 / 8, 3 / 8, 3 / 8, 1 / 8
        up[:: 2 * spacing] = 1 / 8, 1, -1 / 8
        coarser = np.convolve(level, down)
        low = np.convolve(coarser, up)
        own = np.pad(level, (3 * spacing, 4 * spacing))
        shares.append((own @ own) ** 2 - 2 * (own @ low) ** 2 + (low @ low) ** 2)
        level = coarser
    return np.array(shares)


def measure(bands: Sequence[Windows], *, paired: bool, flat: float) -> Image | None:
    """The variance of equally strong white noise for each band and knot, or None if nothing shows the noise.

    `paired` says whether the windows were also sampled in the frame before. One with less energy than `flat` is
    a bar, text, a clipped area or a repeat.
    """
    floors = flat * white_shares()
    varied = [erode(windows.spatial > floor) for windows, floor in zip(bands, floors, strict=False)]
    if np.count_nonzero(varied[0]) < MIN_USABLE_SHARE * varied[0].size + 1:
        return None
    spatial, temporal, brightness = (
        np.concatenate([part[mask] for part, mask in zip(parts, varied, strict=True)])
        for parts in zip(*bands, strict=True)
    )
    band = np.repeat(np.arange(MEASURED_BANDS), [np.count_nonzero(mask) for mask in varied])
    changed = (temporal > floors[band]) & paired
    usable = np.array([np.ones_like(changed), changed, changed & (temporal > AGREEMENT * spatial)])
    logs = np.log(np.maximum([spatial, temporal, (spatial + temporal) / 2], floors[-1]) / white_shares()[band])
    finest = np.count_nonzero(varied[0])
    centre = logs[0, :finest].mean()
    logs -= centre
    shape = _by_brightness(logs[:, :finest], usable[:, :finest], brightness[:finest])
    logs -= np.interp(brightness, KNOT_BRIGHTNESS, shape)
    groups = np.where(usable, np.arange(WAYS)[:, None] * MEASURED_BANDS + band, WAYS * MEASURED_BANDS)
    peaks = first_peaks(histograms(logs, groups, WAYS * MEASURED_BANDS))
    positions = peaks.position.reshape(WAYS, MEASURED_BANDS)
    if not np.isfinite(positions[:, 0]).any():
        return None
    flank = peaks.flank[positions[:, 0].argmin() * MEASURED_BANDS]
    boost = UNEVENNESS_BOOST * (np.clip(flank, GAUSSIAN_FLANK, WIDEST_FLANK) - GAUSSIAN_FLANK)
    return np.exp((centre + _limit_rise(positions.min(axis=0)) + boost)[:, None] + shape)


def _by_brightness(logs: Image, usable: Image, brightness: Image) -> Image:
    """A smooth curve of log variance over the knots, relative to the plane's own."""
    knot = np.clip(brightness * (KNOTS / WHITE), 0, KNOTS - 1).astype(np.intp)
    counts = histograms(logs, np.where(usable, knot * WAYS + np.arange(WAYS)[:, None], KNOTS * WAYS), KNOTS * WAYS)
    peaks = first_peaks(np.concatenate([counts, counts.reshape(KNOTS, WAYS, -1).sum(axis=0)]))
    best = peaks.position.reshape(-1, WAYS).argmin(axis=1) + WAYS * np.arange(KNOTS + 1)
    if not peaks.height[best[-1]]:
        return np.zeros(KNOTS)
    offsets = peaks.position[best[:-1]] - peaks.position[best[-1]]
    heights = peaks.height[best[:-1]] * (offsets < math.log(MOST_BY_BRIGHTNESS))
    weights = heights / (heights + CONFIDENT_HEIGHT)
    offsets = np.where(heights > 0, np.maximum(offsets, math.log(LEAST_BY_BRIGHTNESS)), 0)
    steps = np.diff(np.eye(KNOTS), axis=0)
    return np.linalg.solve(np.diag(weights + 1e-6) + STIFFNESS * steps.T @ steps, weights * offsets)


def _limit_rise(logs: Image) -> Image:
    limited, most = [logs[0]], math.log(FIRST_RISE)
    for measured in logs[1:]:
        limited.append(min(measured, limited[-1] + most))
        most = max(limited[-1] - limited[-2], 0) / 2 + math.log(RISE_SLACK)
    return np.array([*limited, limited[-1]])
