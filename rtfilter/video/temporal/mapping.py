"""The stage that keeps each plane's noise map up to date, or lays out the noise that was given."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise import network
from rtfilter.noise.bands import LEVEL_SHARES, SCALES, WHITE_SHARES
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Event, Setup, Stage, Turn
from rtfilter.video.temporal.surveyor import Surveyor
from rtfilter_kernels.engine.pool import run
from rtfilter_kernels.temporal import maps
from rtfilter_kernels.temporal.pyramid import WHITE

SETTLING = 5  # frames after a start or an upset on which all is measured, whatever the period
PIXELS_A_PERIOD, LONGEST_PERIOD = 130_000, 4  # a larger picture's map is renewed less often, to save time


class Mapping(Stage):
    def __init__(self, setup: Setup, first: Turn) -> None:
        super().__init__(setup, first)
        self.period = min(math.ceil(first.sources[0].size / PIXELS_A_PERIOD), LONGEST_PERIOD)
        self.surveyors = [Surveyor(plane, setup.step) for plane in self.planes] if setup.given is None else []
        self._age = 0
        self._in_a_row, self._level_ages = [0] * len(self.planes), [0] * len(self.planes)
        for plane, variance in zip(self.planes, setup.given or (), strict=False):
            plane.noise.variances[...] = min(variance, WHITE**2)
            lay_out(plane, np.zeros((math.prod(plane.grid), len(network.BOUNDS), SCALES), np.float32))

    def __call__(self, turn: Turn) -> None:
        if turn.event in (Event.REPEAT, Event.BLANK) or not self.surveyors:  # such frames say nothing of the noise
            return
        if turn.event is not Event.NOTHING:
            self._age, self._in_a_row = 0, [int(turn.event is not Event.CUT)] * len(self.planes)
            for surveyor in self.surveyors:
                surveyor.evidence.forget()
        # A renewal needs the survey of the frame before too. A change needs only the prediction.
        surveyed = [self._is_due(index, 0) or self._is_due(index, 1) for index in range(len(self.planes))]
        self._in_a_row = [count + 1 if now else 1 for count, now in zip(self._in_a_row, surveyed, strict=True)]
        run(
            [job for s, now in zip(self.surveyors, surveyed, strict=True) if now for job in s.jobs()],
            self.setup.threads,
        )
        for index in range(len(self.planes)):
            if self._is_due(index, 0):
                self._renew(index)
        self._age += 1

    def _is_due(self, index: int, ahead: int) -> bool:
        """Luma and chroma take turns, which keeps every frame on time."""
        age = self._age + ahead
        return age < SETTLING or age % self.period == (self.period // 2 if index else 0)

    def _renew(self, index: int) -> None:
        surveyor, frames = self.surveyors[index], self._in_a_row[index]
        if self._age < SETTLING or self._age - self._level_ages[index] >= self.setup.estimate_every:
            surveyor.evidence.measure_level(surveyor.measures, frames)
            self._level_ages[index] = self._age
        surveyor.evidence.add(surveyor.measures, frames)
        lay_out(self.planes[index], surveyor.correct())


def lay_out(plane: Plane, corrections: Image) -> None:
    """Spread the plane's noise map, and the corrections of its use, over the cells."""
    variances = plane.noise.variances.reshape(-1, SCALES)
    layers = np.empty((len(variances), SCALES, maps.LAYERS), np.float32)
    layers[..., maps.IN_TIME] = variances * WHITE_SHARES * np.exp(corrections[:, network.TOLERANCE])
    layers[..., maps.IN_SPACE] = variances * WHITE_SHARES * np.exp(corrections[:, network.SMOOTHING])
    layers[..., maps.DRIFT] = np.exp(corrections[:, network.DRIFT])
    layers[..., maps.TOTAL] = np.einsum("rs,ls->rl", variances, LEVEL_SHARES)
    for scale, cells in enumerate(plane.maps):
        maps.spread(layers.reshape(len(layers), -1), scale * maps.LAYERS, cells)
