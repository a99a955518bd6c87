"""Making one plane's noise map: survey its regions, and let the fitted model say what that shows."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise import network
from rtfilter.noise.bands import BANDS, SCALES
from rtfilter.noise.evidence import COLUMNS, Evidence
from rtfilter.noise.map import NoiseMap
from rtfilter.video.temporal.plane import Plane
from rtfilter_kernels.engine.pool import Job
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import survey
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE, Pair
from rtfilter_kernels.temporal.pyramid import WHITE
from rtfilter_kernels.temporal.survey import MEASURES

SAMPLES = 256  # of the finest band in each region, however large; a quarter as many of each coarser one
LOG_SCALE = 0.25  # brings logarithms to about the size of the model's other inputs
FINE_STEPS = 1.0  # the logarithm of a level in squared steps, past which rounding no longer shapes the noise


class Surveyor:
    def __init__(self, plane: Plane, step: float) -> None:
        self._plane, self._step = plane, step
        regions = plane.grid[0] * plane.grid[1]
        self.evidence, self.network = Evidence(regions, step), network.Network(plane.weights, plane.grid)
        self.measures = np.zeros((regions, COLUMNS), np.float32)
        nothing = padded(plane.shapes[SCALES], plane.dtype)  # below the residue, which is thus its own band
        levels, predictions = [*plane.levels, nothing], [*plane.predictions, nothing]
        self._jobs = [self._job(scale, levels, predictions) for scale in range(SCALES)]
        self._places: dict[tuple[int, ...], tuple[Image, ...]] = {}

    def jobs(self) -> list[Job]:
        """Fill `measures` from this frame."""
        self._jobs[0].rebind(self._plane.levels[0])
        return self._jobs

    def correct(self) -> Image:
        """Give the plane its noise map, and return all of the model's corrections."""
        plane, evidence, inputs = self._plane, self.evidence, self.network.inputs
        brightness = self._at_regions((plane.luma or plane).levels[BANDS - 1])
        np.multiply(evidence.against_level(), LOG_SCALE, out=inputs[:, :COLUMNS])
        for column, values in enumerate(self._circumstances(brightness), COLUMNS):
            inputs[:, column] = values
        corrections = self.network()
        variances = np.exp(corrections[:, network.NOISE] + np.float32(evidence.log_level)).clip(max=WHITE**2)
        plane.noise = NoiseMap(
            variances.reshape(*plane.grid, SCALES), brightness.reshape(plane.grid), evidence.varied.reshape(plane.grid)
        )
        return corrections

    def _circumstances(self, brightness: Image) -> list[Image | float]:
        plane, level, (frames, changes) = self._plane, self.evidence.log_level, self.evidence.surveys
        x, y = self._at_regions(plane.motion[0]), self._at_regions(plane.motion[1])
        found = [
            2 * np.sqrt(np.clip(brightness / WHITE, 0, 1)) - 1,
            np.minimum(np.sqrt(np.hypot(x, y)), 2) * (changes > 0),
            2 * np.hypot(x - np.rint(x), y - np.rint(y)) * (changes > 0),  # interpolation leaves a mismatch of its own
            *(np.sqrt(self._at_regions(plane.variances[band]) / UNIT_VARIANCE) * (changes > 0) for band in (0, 2)),
            1 / frames,
            changes == 0,
            *(LOG_SCALE * self.evidence.quiet_levels()),
            LOG_SCALE * max(level - 2 * math.log(WHITE / 255), -8),
            min(level - 2 * math.log(self._step), FINE_STEPS) / 2,
        ]
        if plane.luma:
            guide = np.log(self._at_regions(plane.luma.noise.variances)) - level
            found += [plane.shapes[0] == plane.luma.shapes[0], *(LOG_SCALE * guide[:, :BANDS:2].T.clip(-10, 10))]
        return found

    def _at_regions(self, array: Image) -> Image:
        """The nearest of an array's values to each region's centre, where both cover the picture."""
        shape = array.shape[:2]
        if shape not in self._places:
            sides = (
                ((np.arange(n) + 0.5) * size / n).astype(int) for n, size in zip(self._plane.grid, shape, strict=True)
            )
            self._places[shape] = tuple(side.ravel() for side in np.meshgrid(*sides, indexing="ij"))
        return array[self._places[shape]]

    def _job(self, scale: int, levels: list[Image], predictions: list[Image]) -> Job:
        plane, cells = self._plane, self._plane.shapes[scale + 1][1]
        grid = survey.Grid(
            plane.grid[1], 2 ** (scale + 1) / plane.region, max(SAMPLES // (2 * plane.region) >> scale, 1)
        )
        arguments = (
            levels[scale],
            levels[scale + 1],
            Pair(predictions[scale], predictions[scale + 1]),
            grid,
            padded((plane.grid[0] * grid.lines, 4 * (cells + LANES)), plane.dtype),
            self.measures[:, scale * MEASURES : (scale + 1) * MEASURES],
            scratch(survey.SCRATCH_ROWS, cells, np.float32),
        )
        return Job(survey.survey, arguments, plane.strips(plane.grid[0], levels[scale].size // 2))
