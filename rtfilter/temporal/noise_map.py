"""The noise map: a plane's noise variance in each region and at each scale.

Noise at a scale is stated as the variance of white noise that would be as strong there.
"""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.models import NoiseProfile
from rtfilter_kernels.temporal.dct8 import BLOCK
from rtfilter_kernels.temporal.features import RegionNoise
from rtfilter_kernels.temporal.noise_map import LAYERS
from rtfilter_kernels.temporal.pyramid import BANDS, SCALES, WHITE

REGION = 16  # samples along a side; with 32, a noisy inset or a moving camera loses a decibel
# The brightness levels in a profile. They lie closer together in the dark, where noise changes fastest.
PROFILE_LEVELS = 8


def _white_variances() -> tuple[Image, Image]:
    """Return the variance of each scale and of each level under white noise of variance 1.

    The pyramid's filters are separable, so both follow from its impulse response along one axis.
    """
    level, bands, levels = np.ones(1), [], [1.0]
    for band in range(BANDS):
        spacing = 2**band
        down, up = np.zeros(3 * spacing + 1), np.zeros(4 * spacing + 1)
        down[::spacing] = 1 / 8, 3 / 8, 3 / 8, 1 / 8
        up[:: 2 * spacing] = 1 / 8, 1, -1 / 8
        coarser = np.convolve(level, down)
        low = np.convolve(coarser, up)
        own = np.pad(level, (3 * spacing, 4 * spacing))
        bands.append((own @ own) ** 2 - 2 * (own @ low) ** 2 + (low @ low) ** 2)
        levels.append(float(coarser @ coarser) ** 2)
        level = coarser
    return np.array([*bands, levels[-1]], np.float32), np.array(levels, np.float32)


# WHITE_SHARES turn the map's variances into each scale's own, and LEVEL_SHARES[k] sums them to that of level k.
WHITE_SHARES, _LEVELS = _white_variances()
LEVEL_SHARES = np.triu(np.tile(_LEVELS - np.append(_LEVELS[1:], np.float32(0)), (SCALES, 1)))

FINEST_FREQUENCY = 0.4  # cycles a sample at the middle of the finest band; each further band has half


def _scale_shares() -> Image:
    """Return, for each frequency of a DCT block, the share of each of the noise map's finest scales in it."""
    frequencies = np.hypot(*np.indices((BLOCK, BLOCK))).ravel() / (2 * BLOCK)
    scales = np.log2(FINEST_FREQUENCY / frequencies.clip(FINEST_FREQUENCY / 2 ** (LAYERS - 1), FINEST_FREQUENCY))
    return np.maximum(1 - np.abs(scales[:, None] - np.arange(LAYERS)), 0).astype(np.float32)


SCALE_SHARES = _scale_shares()


class NoiseMap:
    """Hold a plane's noise for each region, in working units, and sum it up for the user."""

    def __init__(self, grid: tuple[int, int]) -> None:
        self._grid = grid
        count = math.prod(grid)
        self.regions = RegionNoise(
            variances=np.zeros((count, SCALES), np.float32),
            spatial_variances=np.zeros((count, SCALES), np.float32),
            brightness=np.zeros((count, 1), np.float32),
            has_noise=np.zeros((count, 1), np.float32),
        )

    @property
    def sigmas(self) -> Image:
        """The noise's standard deviation over all scales, for each region down and across."""
        return np.sqrt(self.regions.variances @ LEVEL_SHARES[0]).reshape(self._grid)

    @property
    def sigma(self) -> float:
        """The noise's standard deviation over the whole plane."""
        # `einsum` stays on this thread, where a matrix product could wake those of BLAS.
        return math.sqrt(np.einsum("rs,s->r", self.regions.variances, LEVEL_SHARES[0])[self._counted].mean())

    def profile(self, black: float, gain: float) -> NoiseProfile:
        """Return the noise by brightness and scale, for a frame whose (sample - black) * gain is in working units."""
        brightness = np.clip(self.regions.brightness[self._counted, 0] / WHITE, 0, 1)
        bins = (np.sqrt(brightness) * PROFILE_LEVELS).astype(int).clip(max=PROFILE_LEVELS - 1)
        filled, variances = np.unique(bins), self.regions.variances[self._counted]
        means = np.array([variances[bins == each, :BANDS].mean(axis=0) for each in filled])
        levels = np.arange(PROFILE_LEVELS)
        return NoiseProfile(
            sigma=self.sigma / gain,
            brightness=tuple((((levels + 0.5) / PROFILE_LEVELS) ** 2 * WHITE / gain + black).tolist()),
            bands=tuple(tuple((np.sqrt(np.interp(levels, filled, band)) / gain).tolist()) for band in means.T),
        )

    @property
    def _counted(self) -> Image:
        """A mask of the regions that count in a summary: not bars or clipped areas, unless there is nothing else."""
        has_noise = self.regions.has_noise[:, 0]
        return has_noise == has_noise.max()
