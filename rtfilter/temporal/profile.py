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
from rtfilter.temporal.peaks import first_peaks, histograms, lowest_of
from rtfilter.temporal.plane import BANDS
from rtfilter.temporal.sampler import Windows
from rtfilter.temporal.spectra import Patches
from rtfilter_kernels.temporal import KNOTS, WHITE

WAYS = 3
MEASURED_BANDS = BANDS - 1  # the coarsest has too few windows, and noise is white by that scale
KNOT_BRIGHTNESS = ((np.arange(KNOTS) + 0.5) / KNOTS) ** 2 * WHITE

AGREEMENT = 0.85  # of a window's energy must be new in each frame for it to count as noise alone
MIN_USABLE_SHARE = 0.02  # with fewer textured windows than this, they are the edges of a drawing and not noise

# A codec repeats blocks that hardly change, noise and all. The change then says nothing of the noise; and a frame
# in which next to nothing changed says nothing at all.
LIVE_SHARE, STILL_SHARE = 0.98, 0.15

# Demosaicing and compression take away the finest noise, so its power rises with scale; but the rise flattens,
# whereas a picture's goes on. Beyond these limits, what is measured is picture.
FIRST_RISE, FIRST_FALL = 12.0, 1.5
RISE_POWER = (0.35, 0.5)  # of one rise gives the next: for a single frame, and for one that others bear out
RISE_SLACK = 1.05

# A brightness whose windows show more than this many times the plane's noise holds only texture.
MOST_BY_BRIGHTNESS, LEAST_BY_BRIGHTNESS = 2.5, 0.03
# Near black, clipping silences the noise. Such windows have no say in its level if enough others are lit.
DARK_KNOTS, LIT_SHARE = 3, 0.15
CONFIDENT_HEIGHT = 15  # windows in a peak at which its brightness counts for half
STIFFNESS = 0.4  # pull between neighbouring knots

# A codec or a camera's own filter leaves noise strong in some blocks and absent in others. The peak is then wider
# than Gaussian noise makes it, and the strong blocks, which are what one sees, lie above the mode.
GAUSSIAN_FLANK, WIDEST_FLANK = 0.55, 1.2
UNEVENNESS_BOOST = np.array([2.5, 1.0, 0.5, 0.25, 0.25])  # of log variance for each unit of flank, by band

# In the second band even uneven noise has a narrow peak. The wider it is, the likelier it is texture, unless frames
# renew it. With no flat area to measure, all that is known is that the noise cannot much exceed the quietest windows.
TEXTURE_FLANKS, RENEWED_SHARE = (0.9, 1.3), 0.3
QUIET_SHARE, ABOVE_QUIET = 0.03, 2.0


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


def knot_position(brightness: Image) -> Image:
    """Knot i lies at i + 0.5."""
    return np.sqrt(np.maximum(brightness, 0) * (KNOTS**2 / WHITE))


def measure(bands: Sequence[Windows], *, frames: int, flat: float, patches: Patches | None) -> Image | None:
    """The variance of equally strong white noise for each band and knot, or None if nothing shows the noise.

    The windows were sampled in so many consecutive `frames`. One with less energy than `flat` is
    a bar, text or a clipped area. `patches` bound the finest bands.
    """
    varied = [erode(windows.spatial > flat * share) for windows, share in zip(bands, white_shares(), strict=False)]
    counts = [np.count_nonzero(mask) for mask in varied]
    if counts[0] < MIN_USABLE_SHARE * varied[0].size + 1:
        return None
    band, finest = np.repeat(np.arange(MEASURED_BANDS), counts), slice(counts[0])
    spatial, change, jitter, brightness = (
        np.concatenate([part[mask] for part, mask in zip(parts, varied, strict=True)])
        for parts in zip(*bands, strict=True)
    )
    shares = white_shares().astype(np.float32)[band]
    energies = np.array([spatial, jitter if frames > 2 else change, (spatial + change) / 2]) / shares
    changed = (change > flat * shares) & (frames > 1)
    changed_share = np.count_nonzero(changed[finest]) / counts[0]
    if frames > 1 and changed_share < STILL_SHARE:
        return None
    usable = np.array(
        [np.ones_like(changed), changed & (changed_share > LIVE_SHARE), changed & (change > AGREEMENT * spatial)]
    )
    logs = np.log(np.maximum(energies, flat))
    centre = logs[0, finest].mean()
    logs -= centre
    position = knot_position(brightness)
    lit = position >= DARK_KNOTS
    first_voter = DARK_KNOTS if np.count_nonzero(lit[finest]) > LIT_SHARE * counts[0] else 0
    shape = _by_brightness(logs[:, finest], usable[:, finest], position[finest], first_voter)
    logs -= np.interp(position, np.arange(KNOTS) + 0.5, shape)
    usable &= position >= first_voter
    levels, boost = _by_band(logs, usable, band)
    if not np.isfinite(levels[0]):
        return None
    levels += centre
    if patches is not None and changed_share > LIVE_SHARE:
        ceilings = np.log(np.maximum(patches.ceilings(np.exp(_limit_rise(levels, frames))), flat))
        boost *= math.exp(min(ceilings[0] - levels[0], 0))
        levels[: len(ceilings)] = np.minimum(levels[: len(ceilings)], ceilings)
    return np.exp((_limit_rise(levels, frames) + boost)[:, None] + shape)


def _by_band(logs: Image, usable: Image, band: Image) -> tuple[Image, Image]:
    """The log variance at each measured band's mode, and what to add to every band's for uneven noise."""
    groups = np.where(usable, band * WAYS + np.arange(WAYS)[:, None], MEASURED_BANDS * WAYS)
    levels, _, flanks = lowest_of(WAYS, first_peaks(histograms(logs, groups, MEASURED_BANDS * WAYS)))
    second = usable[0] & (band == 1)
    renewed = np.count_nonzero(usable[2] & second) > RENEWED_SHARE * np.count_nonzero(second)
    doubt = np.interp(flanks[1], TEXTURE_FLANKS, (0, 1)) if np.isfinite(levels[1]) else 1
    if doubt and not renewed:
        quietest = np.where(usable[1], np.minimum(logs[0], logs[1]), logs[0])
        for index in range(2):
            values = np.sort(quietest[usable[0] & (band == index)])
            ceiling = values[int(QUIET_SHARE * len(values))] + math.log(ABOVE_QUIET) if len(values) else np.inf
            if levels[index] > ceiling:
                levels[index] = ceiling if doubt == 1 else levels[index] + doubt * (ceiling - levels[index])
    unevenness = np.clip(flanks[0], GAUSSIAN_FLANK, WIDEST_FLANK) - GAUSSIAN_FLANK
    return levels, UNEVENNESS_BOOST * unevenness * (1 if renewed else 1 - doubt)


def _by_brightness(logs: Image, usable: Image, position: Image, first_voter: int) -> Image:
    """A smooth curve of log variance over the knots, relative to its median over the knots that have a say."""
    knot = np.minimum(position.astype(np.intp), KNOTS - 1)
    counts = histograms(logs, np.where(usable, knot * WAYS + np.arange(WAYS)[:, None], KNOTS * WAYS), KNOTS * WAYS)
    levels, heights, _ = lowest_of(WAYS, first_peaks(counts))
    order = first_voter + np.argsort(levels[first_voter:])
    votes = np.cumsum(heights[order])
    if not votes[-1]:
        return np.zeros(KNOTS)
    offsets = levels - levels[order[np.searchsorted(votes, votes[-1] / 2)]]
    heights = heights * (offsets < math.log(MOST_BY_BRIGHTNESS))
    weights = heights / (heights + CONFIDENT_HEIGHT)
    offsets = np.where(heights > 0, np.maximum(offsets, math.log(LEAST_BY_BRIGHTNESS)), 0)
    steps = np.diff(np.eye(KNOTS), axis=0)
    return np.linalg.solve(np.diag(weights) + STIFFNESS * steps.T @ steps, weights * offsets)


def _limit_rise(logs: Image, frames: int) -> Image:
    """The log variance of every band, within what noise can do from one band to the next."""
    limited, most = [min(logs[0], logs[1] + math.log(FIRST_FALL))], math.log(FIRST_RISE)
    for measured in logs[1:]:
        limited.append(min(measured, limited[-1] + most))
        most = max(limited[-1] - limited[-2], 0) * RISE_POWER[frames > 1] + math.log(RISE_SLACK)
    return np.array([*limited, limited[-1]])
