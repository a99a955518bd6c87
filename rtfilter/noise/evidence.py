"""What holds for a whole frame in the surveys of a plane: its noise level, and how much has been seen."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS, SCALES, WHITE_SHARES
from rtfilter.noise.mode import noise_variance
from rtfilter.noise.tracker import GLIDE
from rtfilter_kernels.temporal.mapping import evidence as kernels
from rtfilter_kernels.temporal.mapping.evidence import COLUMNS, LOG_SCALE, OF_FRAME, SCALARS
from rtfilter_kernels.temporal.mapping.survey import CHANGE, ENERGY, MEASURES, PREDICTED, RENEWAL
from rtfilter_kernels.temporal.pyramid import WHITE

FLAT = 0.02  # of a squared step between levels: well under the twelfth that rounding alone leaves
BLEED = 0.002  # of a region's energy may show in the next, which has no noise of its own
LEAST_RATE = 0.25  # a survey's share in the running means, once there have been enough
MODE_SAMPLES = 30  # regions have more, but real noise differs between them as much as if they had so few
QUIET_BANDS, QUIET_SHARE = 3, 0.08  # even noise cannot lie far above so low a quantile of the regions
FINE_STEPS = 1.0  # the logarithm of a level in squared steps, past which rounding no longer shapes the noise
FAINTEST = -8.0  # that of a level in squared 8-bit steps, below which all are alike

# The frames in a row that a measure needs: one for the frame's own, two for its change, three for the renewal of that.
_NEEDED = np.tile(1 + (np.arange(MEASURES) >= PREDICTED) + (np.arange(MEASURES) == RENEWAL), (SCALES, 1))
_NEEDED[BANDS, :CHANGE] = 0  # never: the residue itself is the picture's brightness, not its noise


class Evidence:
    """`facts` is what the kernels are told."""

    def __init__(self, grid: tuple[int, int], step: float, *, full_size_chroma: bool) -> None:
        """`step` is that between the plane's levels."""
        self._step, self._flat, self._full_size_chroma = step, FLAT * step**2, full_size_chroma
        self._grid = grid
        self._counts = [0, 0, 0]  # of surveys, by the frames that they need
        self._targets = self._logs = [math.log(step**2 / 12)] * (1 + QUIET_BANDS)
        self.facts = np.zeros((kernels.FACT_ROWS, COLUMNS), np.float32)
        self.facts[kernels.PER_WHITE] = np.repeat(1 / WHITE_SHARES, MEASURES)

    @property
    def log_level(self) -> float:
        return self._logs[0]

    def forget(self) -> None:
        self._counts = [0, 0, 0]

    def measure_level(self, measures: Image, frames: int) -> None:
        """The mode method. Texture adds to the frame's energy and motion to its change, so the lesser counts."""
        in_time = (
            measures[:, CHANGE if frames > 1 else ENERGY :: MEASURES][:, :QUIET_BANDS] / WHITE_SHARES[:QUIET_BANDS]
        )
        own = measures[:, ENERGY] / WHITE_SHARES[0]
        energies, varied = np.minimum(own, in_time[:, 0]).reshape(self._grid), in_time[own > self._flat]
        energies = energies[energies > self._flat + BLEED * _highest_nearby(energies)]
        rank = int(QUIET_SHARE * len(varied))
        level = max(noise_variance(energies, MODE_SAMPLES) if len(energies) else 0, self._step**2 / 12)
        quiet = np.partition(varied, rank, axis=0)[rank] + self._flat if len(varied) else [level] * QUIET_BANDS
        self._targets = np.log([level, *np.maximum(quiet, level * math.exp(-kernels.REACH))]).tolist()

    def add(self, frames: int, luma: "Evidence | None") -> None:
        """Count a survey to which `frames` in a row led up."""
        self._counts = counts = [count + (needed <= frames) for needed, count in enumerate(self._counts, 1)]
        rate = max(1 / max(counts[1], 1), GLIDE)
        self._logs = level, *quiet = [
            old + rate * (new - old) for old, new in zip(self._logs, self._targets, strict=True)
        ]
        rates = [0, *(max(1 / count, LEAST_RATE) if needed <= frames else 0 for needed, count in enumerate(counts, 1))]
        self.facts[kernels.RATES : kernels.KNOWN + 1] = np.array([rates, [0, *map(bool, counts)]])[:, _NEEDED.ravel()]
        self.facts[kernels.FRAME_INPUTS, OF_FRAME - COLUMNS : kernels.GUIDES - COLUMNS] = (
            1 / counts[0],
            not counts[1],
            *(LOG_SCALE * (each - level) for each in quiet),
            LOG_SCALE * max(level - 2 * math.log(WHITE / 255), FAINTEST),
            min(level - 2 * math.log(self._step), FINE_STEPS) / 2,
            self._full_size_chroma,
        )
        self.facts[SCALARS, :5] = level, self._flat, bool(counts[1]), bool(luma), (luma or self).log_level - level


def _highest_nearby(values: Image) -> Image:
    wide = np.pad(values, 1)
    rows = np.maximum.reduce([wide[:-2], wide[1:-1], wide[2:]])
    return np.maximum.reduce([rows[:, :-2], rows[:, 1:-1], rows[:, 2:]])
