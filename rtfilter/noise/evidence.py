"""What the surveys of a plane have shown of its noise: the frame's level, and each region's measures against it."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS, SCALES, WHITE_SHARES
from rtfilter.noise.mode import noise_variance
from rtfilter.noise.tracker import GLIDE
from rtfilter_kernels.temporal.survey import CHANGE, ENERGY, MEASURES, PREDICTED, RENEWAL

COLUMNS = SCALES * MEASURES
FLAT = 0.02  # of a squared step between levels: well under the twelfth that rounding alone leaves
REACH = 10.0  # how far a measure's logarithm may lie from the level's
LEAST_RATE = 0.25  # a survey's share in the running means, once there have been enough
QUIET_BANDS, QUIET_SHARE = 3, 0.08
MODE_SAMPLES = 30  # regions have more, but real noise differs between them as much as if they had so few

# The frames in a row that a measure needs: one for the frame's own, two for its change, three for the renewal of that.
_NEEDED = np.tile(1 + (np.arange(MEASURES) >= PREDICTED) + (np.arange(MEASURES) == RENEWAL), (SCALES, 1))
_NEEDED[BANDS, :CHANGE] = np.iinfo(_NEEDED.dtype).max  # the residue itself is the picture's brightness, not its noise
_PER_WHITE = np.repeat(1 / WHITE_SHARES, MEASURES)


class Evidence:
    def __init__(self, regions: int, step: float) -> None:
        """`step` is that between the plane's levels."""
        self._flat, self._rounding = FLAT * step**2, step**2 / 12
        self._means = np.zeros((regions, COLUMNS), np.float32)  # of logarithms, so that a passing object counts little
        self._counts = np.zeros(COLUMNS, np.float32)
        self._target = self.log_level = math.log(self._rounding)
        self.varied = np.zeros(regions, bool)  # the others are bars, or clipped

    @property
    def surveys(self) -> tuple[int, int]:
        """How many have gone into the measures of the frame and of its change."""
        return int(self._counts[ENERGY]), int(self._counts[CHANGE])

    def forget(self) -> None:
        self._counts[:] = 0

    def measure_level(self, measures: Image, frames: int) -> None:
        """The mode method. Texture adds to the frame's energy and motion to its change, so the lesser counts."""
        energies = np.minimum(measures[:, ENERGY], measures[:, CHANGE if frames > 1 else ENERGY]) * _PER_WHITE[0]
        energies = energies[energies > self._flat]
        self._target = math.log(max(noise_variance(energies, MODE_SAMPLES) if len(energies) else 0, self._rounding))
        if not self._counts[CHANGE]:
            self.log_level = self._target

    def add(self, measures: Image, frames: int) -> None:
        """`frames` in a row led up to this survey."""
        self.log_level += GLIDE * (self._target - self.log_level)
        self.varied = measures[:, ENERGY] * _PER_WHITE[0] > self._flat
        known = _NEEDED.ravel() <= frames
        self._counts += known
        logs = np.log(measures * _PER_WHITE + np.float32(self._flat))
        logs.clip(self.log_level - REACH, self.log_level + REACH, out=logs)
        self._means += (logs - self._means) * (known * np.maximum(1 / np.maximum(self._counts, 1), LEAST_RATE))

    def quiet_levels(self) -> Image:
        """For the finest bands, a low quantile of the regions against the level. Even noise cannot lie far above it."""
        if not self.varied.any():
            return np.zeros(QUIET_BANDS)
        logs = self._means[self.varied, CHANGE if self._counts[CHANGE] else ENERGY : QUIET_BANDS * MEASURES : MEASURES]
        rank = int(QUIET_SHARE * len(logs))
        return np.partition(logs, rank, axis=0)[rank] - self.log_level

    def against_level(self) -> Image:
        """Logarithms, with 0 for what is not yet known."""
        return (self._means - np.float32(self.log_level)) * (self._counts > 0)
