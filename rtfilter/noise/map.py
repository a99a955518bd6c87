"""A plane's noise by place and scale."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS, LEVEL_SHARES
from rtfilter.noise.profile import NoiseProfile
from rtfilter_kernels.temporal.mapping.evidence import LUMA, NOTES, SMOOTHED, VARIANCES, VARIED
from rtfilter_kernels.temporal.pyramid import WHITE

KNOTS = 8  # levels of brightness in a profile, closer together in the dark, where noise changes fastest


class NoiseMap:
    """Each array has a value for each region, down and across, in the pyramid's unit. Kernels write to `notes`."""

    def __init__(self, grid: tuple[int, int]) -> None:
        self.notes = np.zeros((grid[0] * grid[1], NOTES), np.float32)
        regions = self.notes.reshape(*grid, NOTES)
        self.variances = regions[..., VARIANCES:SMOOTHED]  # and for each scale: that of equally strong white noise
        self.smoothed = regions[..., SMOOTHED:LUMA]  # as much of it as the model finds it wise to smooth away
        self.brightness, self._varied = regions[..., LUMA], regions[..., VARIED]

    @property
    def sigmas(self) -> Image:
        return np.sqrt(self.variances @ LEVEL_SHARES[0])

    @property
    def sigma(self) -> float:
        return math.sqrt(np.einsum("ijs,s->ij", self.variances, LEVEL_SHARES[0])[self._counted].mean())

    def profile(self, black: float, gain: float) -> NoiseProfile:
        """In the units of a frame whose (sample - black) * gain is the pyramid's."""
        knots = (np.sqrt(np.clip(self.brightness[self._counted] / WHITE, 0, 1)) * KNOTS).astype(int).clip(max=KNOTS - 1)
        seen, variances = np.unique(knots), self.variances[self._counted]
        means = np.array([variances[knots == knot, :BANDS].mean(axis=0) for knot in seen])
        return NoiseProfile(
            sigma=self.sigma / gain,
            brightness=tuple((((np.arange(KNOTS) + 0.5) / KNOTS) ** 2 * WHITE / gain + black).tolist()),
            bands=tuple(tuple((np.sqrt(np.interp(range(KNOTS), seen, band)) / gain).tolist()) for band in means.T),
        )

    @property
    def _counted(self) -> Image:
        """Bars and clipped areas have no say in a summary."""
        return self._varied == self._varied.max()
