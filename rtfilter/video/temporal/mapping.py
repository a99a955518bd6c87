"""The stage that keeps each plane's noise map up to date, or lays out the noise that was given."""

import math

from rtfilter.noise.bands import LEVEL_SHARES, WHITE_SHARES
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Event, Setup, Stage, Turn
from rtfilter.video.temporal.surveyor import Surveyor
from rtfilter_kernels.temporal import maps
from rtfilter_kernels.temporal.pyramid import WHITE
from rtfilter_kernels.threads.pool import Program

SETTLING = 5  # frames after a start or an upset on which all is measured, whatever the period
PIXELS_A_PERIOD, LONGEST_PERIOD = 130_000, 8  # a larger picture's map is renewed less often, to save time


class Mapping(Stage):
    """The first plane and the others take turns, which keeps every frame on time."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.period = min(math.ceil(math.prod(self.planes[0].shapes[0]) / PIXELS_A_PERIOD), LONGEST_PERIOD)
        self.surveyors: list[Surveyor] = []
        for plane in self.planes if setup.given is None else ():
            self.surveyors.append(Surveyor(plane, setup.step, self.surveyors[0] if plane.luma else None))
        self._shifts = [_Shift(self, each) for each in (self.surveyors[:1], self.surveyors[1:]) if each]
        self._age = 0
        for plane, variance in zip(self.planes, setup.given or (), strict=False):
            _lay_out_white(plane, min(variance, WHITE**2))

    def __call__(self, turn: Turn) -> None:
        if turn.event in (Event.REPEAT, Event.BLANK):  # such frames say nothing of the noise
            return
        if turn.event is not Event.NOTHING:
            self._age = 0
            for shift in self._shifts:
                shift.forget(has_past=turn.event is not Event.CUT)
        for index, shift in enumerate(self._shifts):
            wait = 0 if self._age < SETTLING else (index * self.period // 2 - self._age) % self.period
            shift.work(wait, self._age)
        self._age += 1


class _Shift:
    """Planes whose maps are renewed on the same frames."""

    def __init__(self, stage: Stage, surveyors: list[Surveyor]) -> None:
        self._surveyors, self._every = surveyors, stage.setup.estimate_every
        self._survey: Program = stage.program(job for surveyor in surveyors for job in surveyor.surveys)
        self._renew = stage.program(job for surveyor in surveyors for job in surveyor.renewal)
        self._in_a_row = self._measured_at = 0

    def forget(self, *, has_past: bool) -> None:
        self._in_a_row = int(has_past)
        for surveyor in self._surveyors:
            surveyor.evidence.forget()

    def work(self, wait: int, age: int) -> None:
        """The renewal is `wait` frames away, and needs a survey of the frame before it too."""
        if wait > 1:
            self._in_a_row = 1  # a change needs only the prediction
            return
        self._survey()
        self._in_a_row += 1
        if wait:
            return
        if age < SETTLING or age - self._measured_at >= self._every:
            self._measured_at = age
            for surveyor in self._surveyors:
                surveyor.evidence.measure_level(surveyor.measures, self._in_a_row)
        for surveyor in self._surveyors:
            surveyor.count(self._in_a_row)
        self._renew()


def _lay_out_white(plane: Plane, variance: float) -> None:
    plane.noise.variances[...] = plane.noise.smoothed[...] = variance
    for cells, own, total in zip(plane.maps, WHITE_SHARES, LEVEL_SHARES.sum(axis=1), strict=True):
        layers = {
            maps.IN_TIME: variance * own,
            maps.IN_SPACE: variance * own,
            maps.DRIFT: 1,
            maps.TOTAL: variance * total,
        }
        for layer, value in layers.items():
            cells.rows[layer :: maps.LAYERS] = value
