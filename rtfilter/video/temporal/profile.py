"""A plane's noise by scale and brightness, from the modes of its bands' local energies.

Noise is measured three ways, and the least wins, since each errs only upward: in the frame itself, which motion
cannot fool; in its change, which still texture cannot; and where the two agree, which slow texture cannot.
"""

import functools
import math
import operator
from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image, erode
from rtfilter.video.temporal.limits import limit_rise, plausible_for_chroma, plausible_for_luma, toward
from rtfilter.video.temporal.peaks import first_peaks, histograms, lowest_of
from rtfilter.video.temporal.plane import BANDS
from rtfilter.video.temporal.sampler import Windows
from rtfilter.video.temporal.spectra import Patches
from rtfilter_kernels.temporal.kalman import KNOTS, WHITE

WAYS = 3
MEASURED_BANDS = BANDS - 1  # the coarsest has too few windows, and noise is white by that scale
KNOT_BRIGHTNESS = ((np.arange(KNOTS) + 0.5) / KNOTS) ** 2 * WHITE

AGREEMENT = 0.85  # of a window's energy must be new in each frame for it to count as noise alone
MIN_USABLE_SHARE = 0.02  # with fewer textured windows than this, they are the edges of a drawing and not noise

# A codec repeats blocks that hardly change, noise and all. The change then says nothing of the noise; and a frame
# in which next to nothing changed says nothing at all.
LIVE_SHARE, STILL_SHARE = 0.98, 0.15

# A brightness whose windows show more than this many times the plane's noise holds only texture.
MOST_BY_BRIGHTNESS, LEAST_BY_BRIGHTNESS = 2.5, 0.03
# Near black, clipping silences the noise. Such windows have no say in its level if enough others are lit.
DARK_KNOTS, LIT_SHARE = 3, 0.15
KNOT_PEAK_SHARE = 0.9  # of the tallest peak: one quiet patch, of a clipped colour say, must not speak for a knot
CONFIDENT_HEIGHT = 15  # windows in a peak at which its brightness counts for half
STIFFNESS = 0.4  # pull between neighbouring knots

# A codec or a camera's own filter leaves noise strong in some blocks and absent in others. The peak is then wider
# than Gaussian noise makes it, and the strong blocks, which are what one sees, lie above the mode.
GAUSSIAN_FLANK, WIDEST_FLANK = 0.55, 1.2
UNEVENNESS_BOOST = np.array([2.5, 1.0, 0.5, 0.25, 0.25])  # of log variance for each unit of flank, by band

# In the second band even uneven noise has a narrow peak. The wider it is, the likelier it is texture, unless frames
# renew it. With no flat area to measure, all that is known is that the noise cannot much exceed the quietest windows.
TEXTURE_FLANKS = (0.9, 1.3)
CHROMA_SHARE = 0.5  # of luma's variance is believed in any case
QUIET_SHARE, ABOVE_QUIET = 0.03, 2.0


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


def measure(
    bands: Sequence[Windows], *, frames: int, flat: float, patches: Patches | None, luma: Image | None
) -> Image | None:
    """The variance of equally strong white noise for each band and knot, or None if nothing shows the noise.

    The windows were sampled in so many consecutive `frames`; one with less energy than `flat` is a bar, text or a
    clipped area. For a chroma plane, `luma` is what this function gave for luma.
    """
    varied = [erode(windows.spatial > flat * share) for windows, share in zip(bands, white_shares(), strict=False)]
    counts = [np.count_nonzero(mask) for mask in varied]
    if counts[0] < MIN_USABLE_SHARE * varied[0].size + 1:
        return None
    windows = Windows(
        *(np.concatenate(list(map(operator.getitem, parts, varied))) for parts in zip(*bands, strict=True))
    )
    band, finest = np.repeat(np.arange(MEASURED_BANDS), counts), slice(counts[0])
    logs, usable, changed_share = _three_ways(windows, band, frames, flat)
    if frames > 1 and changed_share < STILL_SHARE:
        return None

    centre, position = logs[0, finest].mean(), knot_position(windows.brightness)
    first_voter = DARK_KNOTS if np.count_nonzero(position[finest] >= DARK_KNOTS) > LIT_SHARE * counts[0] else 0
    shape = _by_brightness(logs[:, finest] - centre, usable[:, finest], position[finest], first_voter)
    logs -= np.interp(position, np.arange(KNOTS) + 0.5, shape)
    usable &= position >= first_voter
    groups = np.where(usable, band * WAYS + np.arange(WAYS)[:, None], MEASURED_BANDS * WAYS)
    peaks = lowest_of(WAYS, first_peaks(histograms(logs - centre, groups, MEASURED_BANDS * WAYS)))
    modes = peaks.position + centre
    if not np.isfinite(modes[0]):
        return None

    patches = patches if changed_share > LIVE_SHARE else None
    unproven = 1 - patches.renewal() if patches else 1.0
    doubt = unproven * (np.interp(peaks.flank[1], TEXTURE_FLANKS, (0, 1)) if np.isfinite(modes[1]) else 1)
    levels = limit_rise(modes, frames)
    if doubt:
        ceilings = _quiet_ceilings(logs, usable, band)
        if luma is not None:  # chroma noise is uneven by nature, and where luma has much, so has chroma
            ceilings[:2] = np.maximum(ceilings[:2], np.log(CHROMA_SHARE * luma[:2].mean(axis=1) + flat))
        levels = limit_rise(toward(levels, ceilings, doubt)[:-1], frames)
    levels += UNEVENNESS_BOOST * (np.clip(peaks.flank[0], GAUSSIAN_FLANK, WIDEST_FLANK) - GAUSSIAN_FLANK) * (1 - doubt)
    diagonals = windows.diagonal[finest][usable[0, finest]]
    plausible = plausible_for_luma(diagonals, modes) if luma is None else plausible_for_chroma(luma)
    if patches:
        unboosted = np.minimum(limit_rise(modes, frames), toward(levels, plausible, unproven))
        levels = patches.limit(levels, unboosted, flat)
    return np.exp(toward(levels[:, None] + shape, plausible[:, None], unproven))


def _three_ways(windows: Windows, band: Image, frames: int, flat: float) -> tuple[Image, Image, float]:
    """Each window's log energy in each way, whether it can be used so, and the share of windows that changed."""
    spatial, change, jitter, _, _ = windows
    shares = white_shares().astype(np.float32)[band]
    energies = np.array([spatial, jitter if frames > 2 else change, (spatial + change) / 2]) / shares
    changed = (change > flat * shares) & (frames > 1)
    changed_share = float(changed[band == 0].mean())
    usable = [np.ones_like(changed), changed & (changed_share > LIVE_SHARE), changed & (change > AGREEMENT * spatial)]
    return np.log(np.maximum(energies, flat)), np.array(usable), changed_share


def _quiet_ceilings(logs: Image, usable: Image, band: Image) -> Image:
    quietest, ceilings = np.where(usable[1], np.minimum(logs[0], logs[1]), logs[0]), np.full(BANDS, np.inf)
    for index in range(2):  # coarser bands have too few windows
        if len(values := np.sort(quietest[usable[0] & (band == index)])):
            ceilings[index] = values[int(QUIET_SHARE * len(values))] + math.log(ABOVE_QUIET)
    return ceilings


def _by_brightness(logs: Image, usable: Image, position: Image, first_voter: int) -> Image:
    """A smooth curve of log variance over the knots, relative to its median over the knots that have a say."""
    knot = np.minimum(position.astype(np.intp), KNOTS - 1)
    counts = histograms(logs, np.where(usable, knot * WAYS + np.arange(WAYS)[:, None], KNOTS * WAYS), KNOTS * WAYS)
    levels, heights, _ = lowest_of(WAYS, first_peaks(counts, KNOT_PEAK_SHARE))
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
