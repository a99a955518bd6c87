"""Detect a lamp's flicker and its rolling bands, and measure them in each frame.

A lamp beats against the frame rate, so under it each row's brightness is a sine wave in time. A sine obeys
x[t] + x[t-2] = 2 cos(w) x[t-1], whatever its phase, and a picture that moves or fades does not. That is tested on how
the rows change from frame to frame, for each vertical frequency on its own. Where it holds, the last two changes give
the wave's present value, so no later frame is needed, and a real change of light is through after two.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.light import LightRange
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.flicker import measure_changes

ROWS, BLOCKS, BLOCK_SAMPLES = 96, 16, 8  # about how many are sampled: rows, blocks in each, and pixels in each of those
TERMS = 48  # of the cosine transform down the picture, which then holds up to 24 bands
LEAST_CEILING = 0.88  # Cameras clip at different levels, but none below this share of white.
LEAST_CHANGES, MOST_CHANGES = 7, 18  # from frame to frame, that the waves are fitted to
FIT_EVERY = 6  # frames, once there are the most changes
OUTLIER = 5  # times the median misfit marks a cut, a switch or a dropped frame, which is left out of the fit
MISFIT_WEIGHT = 2  # Chance alone explains a part of so few changes, so a term's misfit counts double against it.
SLOWEST = 0.25  # The least 2 - 2 cos(w): a beat of one cycle in 12 frames. A slower one is too like motion.
LEAST_SHARE, LEAST_DEPTH = 0.5, 0.003  # Flicker explains this share of all change, and has this depth as an RMS.
LASTING = 12  # frames of flicker in a row, before the user is told of it
HEADROOM = 1.7  # times a wave's RMS, which is a little over its peak, limits the correction


class Waves(NamedTuple):
    """The sine wave that was fitted to each term of the rows' profile."""

    new_weights: Image  # These weigh the last change and the one before it, to give the wave's present value.
    old_weights: Image
    peaks: Image
    depth: float  # of all together, as the RMS share of the brightness


class FlickerMeter:
    """Measure the flicker in the frames of one video, in order. `waves` is None while the light is steady."""

    def __init__(self, first: Sequence[Image], bit_depth: int | None = None, full_range: bool | None = None) -> None:
        """Prepare for frames whose images are like these."""
        self.shape, height = first[0].shape, len(first[0])
        self.light = LightRange(first, bit_depth, full_range)
        self.waves: Waves | None = None
        step = max(height // ROWS, 1)
        self._sampled = np.s_[step // 2 :: step, :: max(self.shape[1] // (BLOCKS * BLOCK_SAMPLES), 1)]
        self._analysis = np.linalg.pinv(cosines(height, height)[self._sampled[0]])
        rows, columns = first[0][self._sampled].shape[:2]
        blocks = np.zeros((rows, columns // max(columns // BLOCKS, 1)), np.float32)
        self._levels, self._row_changes = np.zeros((rows, columns), np.float32), np.zeros((1, rows), np.float32)
        self._ceiling = np.full((1, 1), LEAST_CEILING, np.float32)
        workspace = scratch(*blocks.shape, np.float32), scratch(1, blocks.shape[1], np.float64)
        self._measure = measure_changes.bind(self._levels, blocks, self._ceiling, self._row_changes, *workspace)
        self._has_last = False
        self._changes = np.zeros((MOST_CHANGES, len(self._analysis)), np.float32)  # oldest first
        self._count = 0
        self._flickering = 0  # frames in a row

    @property
    def ceiling(self) -> float:
        """The highest level of any block so far, which is where highlights are blown."""
        return float(self._ceiling[0, 0])

    @property
    def lasting_depth(self) -> float:
        """How far the brightness swings either way, as a share of itself; 0 unless that has gone on for a while."""
        return self.waves.depth * 2**0.5 if self.waves and self._flickering >= LASTING else 0.0

    def add(self, image: Image) -> None:
        """Take in the next frame's luma or colour image."""
        pixels = image[self._sampled]
        self._levels[...] = self.light.levels(pixels[..., 1] if image.ndim == 3 and image.shape[2] > 2 else pixels)
        had_last, self._has_last = self._has_last, True
        if not (self._measure(0, len(self._levels)) and had_last):  # a repeat is no new moment
            return
        self._changes[:-1] = self._changes[1:]
        self._changes[-1] = np.einsum("tr,r->t", self._analysis, self._row_changes[0])
        self._count += 1
        if self._count >= LEAST_CHANGES and (self._count <= MOST_CHANGES or not self._count % FIT_EVERY):
            self.waves = _fit(self._changes[-self._count :])
        self._flickering = self._flickering + 1 if self.waves else 0

    def terms(self) -> Image | None:
        """Return the logarithm of the lamp's light in the last frame, as weights of `cosines`; None if it is steady."""
        if not (waves := self.waves):
            return None
        present = waves.new_weights * self._changes[-1] + waves.old_weights * self._changes[-2]
        return np.minimum(np.maximum(present, -waves.peaks), waves.peaks)


def flicker_notice(depth: float) -> str:
    """Return the sentence that tells a user of flicker."""
    return f"The light flickers by {depth:.1%}; --deflicker removes that"


@functools.lru_cache(maxsize=8)
def cosines(rows: int, height: int) -> Image:
    """Return each term's value in each of so many rows that cover a picture of this height. Each has an RMS of 1."""
    terms = np.arange(min(TERMS, -(-height // 2)))
    return (np.cos(np.pi * np.outer((np.arange(rows) + 0.5) / rows, terms)) * np.where(terms, 2**0.5, 1)).astype("f")


def _fit(changes: Image) -> Waves | None:
    """Fit a sine wave to each column of changes, or return None if waves are not what moves them."""
    tiny = np.finfo(np.float32).tiny
    middle, outer = changes[1:-1], changes[2:] + changes[:-2]
    products, powers = middle * outer, middle * middle
    shared = np.median(products.sum(axis=1) / (powers.sum(axis=1) + tiny))
    misfits = np.square(outer - shared * middle).sum(axis=1)
    kept = misfits <= OUTLIER * np.median(misfits)

    power = powers[kept].mean(axis=0) + tiny
    twice_cosine = np.clip(products[kept].mean(axis=0) / power, -2, 2 - SLOWEST)
    misfit = np.square(outer[kept] - twice_cosine * middle[kept]).mean(axis=0)
    response = 2 - twice_cosine  # a wave's changes have this multiple of its own power
    shares = np.maximum(1 - MISFIT_WEIGHT * misfit / (power * np.minimum(response, 1)), 0) * (response > SLOWEST)
    depth = float(np.sqrt((shares * power / response).sum()))
    if depth < LEAST_DEPTH or (shares * power).sum() < LEAST_SHARE * power.sum():
        return None
    return Waves(shares * (1 - twice_cosine) / response, shares / response, HEADROOM * np.sqrt(power / response), depth)
