"""Track the noise network's plane-wide inputs: the noise level, and how many measurements there have been."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.mode import noise_variance
from rtfilter.noise.tracker import SMOOTHING, NoiseTracker
from rtfilter.temporal.noise_map import WHITE_SHARES
from rtfilter_kernels.engine.arguments import Record
from rtfilter_kernels.engine.scratch import aligned
from rtfilter_kernels.temporal.features import (
    LOG_RANGE,
    LOG_SCALE,
    MEASURE_COLUMNS,
    FrameFeatures,
    NoiseLevel,
    RunningMeans,
)
from rtfilter_kernels.temporal.pyramid import BANDS, SCALES, WHITE
from rtfilter_kernels.temporal.region_stats import (
    CHANGE,
    CHANGE_OF_CHANGE,
    ENERGY,
    MEASURES,
    PREDICTED,
    TYPICAL_CHANGE,
)

FLAT = 0.02  # A region is flat below this energy, in squared quantisation steps. Rounding alone leaves a twelfth.
LEAKAGE = 0.002  # The share of a region's energy that may show in the next, though that has no noise of its own.
LEAST_RATE = 0.25  # The weight of a new measurement in the running means, once there have been enough.
# The effective samples in a region, for the mode. It has more, but real noise varies between regions.
MODE_SAMPLES = 30
QUIET_BANDS, QUIET_QUANTILE = 3, 0.08  # noise that is even cannot lie far above so low a quantile of the regions
HIGHLIGHT = 0.75 * WHITE  # In a brighter region, some samples or one of the colours may well be clipped.
LEAST_COUNTED = 0.25  # With a smaller share of darker regions, the highlights are the picture, as on a white page.
FINE_STEPS = 1.0  # the logarithm of a noise level in squared steps, past which rounding no longer shapes the noise
FAINTEST = -8.0  # the logarithm of a noise level in squared 8-bit steps, below which all levels are alike

# How many frames in a row each measure needs, by scale. 0 is never: the residue is the picture's brightness, not noise.
_FRAMES_NEEDED = np.ones((SCALES, MEASURES), int)
_FRAMES_NEEDED[:, [PREDICTED, CHANGE, TYPICAL_CHANGE]] = 2
_FRAMES_NEEDED[:, CHANGE_OF_CHANGE] = 3
_FRAMES_NEEDED[BANDS] = 0
_FRAMES_NEEDED[BANDS, [CHANGE, TYPICAL_CHANGE, CHANGE_OF_CHANGE]] = 2, 2, 3


class RunningStatistics:
    """Keep the records that the kernels read to make one plane's network inputs: `means`, `level` and `features`."""

    def __init__(self, grid: tuple[int, int], step: float) -> None:
        self._grid = grid
        self._step = step
        self._flat = FLAT * step**2
        self.is_flat = False  # whether no region had any detail or noise when the level was last measured
        self._tracker = NoiseTracker([step**2 / 12] * (1 + QUIET_BANDS))  # the level, then the quiet regions' energies
        self.means = RunningMeans(
            means=aligned((math.prod(grid), MEASURE_COLUMNS)),
            normalisers=np.repeat(1 / WHITE_SHARES, MEASURES)[None],
            rates=np.zeros((1, MEASURE_COLUMNS), np.float32),
            known=np.zeros((1, MEASURE_COLUMNS), np.float32),
        )
        self.level = Record(NoiseLevel())
        self.features = Record(FrameFeatures())
        self.reset()

    @property
    def log_level(self) -> float:
        """The logarithm of the plane's overall noise variance."""
        return self._tracker.logs[0]

    def reset(self) -> None:
        """Have the next measurement replace the running means."""
        self._counts = {1: 0, 2: 0, 3: 0}  # of the measurements that had so many frames in a row, or more

    def measure_level(self, measures: Image, brightness: Image, frames: int) -> None:
        """Measure the plane's noise level, as the mode of the regions' energies in the finest band.

        Texture adds to a frame's energy and motion adds to its change, so the lesser of the two counts. Highlights
        are left out, since clipping takes their noise. `brightness` is each region's, down and across.
        """
        by_scale = measures.reshape(-1, SCALES, MEASURES)
        changes = by_scale[:, :QUIET_BANDS, CHANGE if frames > 1 else ENERGY] / WHITE_SHARES[:QUIET_BANDS]
        own = by_scale[:, 0, ENERGY] / WHITE_SHARES[0]
        is_varied = own > self._flat
        self.is_flat = not is_varied.any()
        counts = is_varied & (brightness.ravel() < HIGHLIGHT)
        if np.count_nonzero(counts) < LEAST_COUNTED * np.count_nonzero(is_varied):
            counts = is_varied
        energies = np.minimum(own, changes[:, 0]).reshape(self._grid)
        energies = energies[counts.reshape(self._grid) & (energies > self._flat + LEAKAGE * highest_nearby(energies))]
        level = max(noise_variance(energies, MODE_SAMPLES) if len(energies) else 0, self._step**2 / 12)

        varied = changes[counts]
        rank = int(QUIET_QUANTILE * len(varied))
        quiet = np.partition(varied, rank, axis=0)[rank] + self._flat if len(varied) else [level] * QUIET_BANDS
        self._tracker.measure([level, *np.maximum(quiet, level * math.exp(-LOG_RANGE))])

    def advance(self, frames: int, luma: "RunningStatistics | None", *, has_full_size_chroma: bool) -> None:
        """Update the records for a new measurement, which had so many `frames` in a row to go by."""
        rates = np.zeros(4)
        for needed in range(1, min(frames, 3) + 1):
            self._counts[needed] += 1
            rates[needed] = max(1 / self._counts[needed], LEAST_RATE)
        self.means.rates[0] = rates[_FRAMES_NEEDED.ravel()]
        self.means.known[0] = np.array([0, *self._counts.values()])[_FRAMES_NEEDED.ravel()] > 0

        changes_seen = self._counts[2]
        self._tracker.advance(max(1 / max(changes_seen, 1), SMOOTHING))
        level, *quiet = self._tracker.logs
        self.level.hold(
            NoiseLevel(
                log_variance=level,
                flat=self._flat,
                has_past=changes_seen > 0,
                is_chroma=luma is not None,
                luma_offset=(luma or self).log_level - level,
            )
        )
        self.features.hold(
            FrameFeatures(
                inverse_age=1 / self._counts[1],
                is_first=changes_seen == 0,
                quiet_0=LOG_SCALE * (quiet[0] - level),
                quiet_1=LOG_SCALE * (quiet[1] - level),
                quiet_2=LOG_SCALE * (quiet[2] - level),
                level=LOG_SCALE * max(level - 2 * math.log(WHITE / 255), FAINTEST),
                level_in_steps=min(level - 2 * math.log(self._step), FINE_STEPS) / 2,
                has_full_size_chroma=has_full_size_chroma,
            )
        )


def highest_nearby(values: Image) -> Image:
    """Return the maximum of the 3x3 values around each."""
    for _ in range(2):
        highest = values.copy()
        np.maximum(highest[1:], values[:-1], out=highest[1:])
        np.maximum(highest[:-1], values[1:], out=highest[:-1])
        values = highest.T
    return values
