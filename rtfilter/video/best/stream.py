"""The steps of `best`."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.best.history import AHEAD, LENGTH, History, Moment
from rtfilter.video.best.spectrum import basis_for, memory_of
from rtfilter.video.best.stacking import Stacks
from rtfilter.video.stream import LookingAhead
from rtfilter.video.temporal.filtering import STRONGEST
from rtfilter.video.temporal.pyramids import OUTLANDISH
from rtfilter.video.temporal.stream import MotionStream
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import maps, wiener
from rtfilter_kernels.temporal.mapping.evidence import SMOOTHED, VARIANCES
from rtfilter_kernels.threads.pool import Job, Program, chain


class BestStream(MotionStream, LookingAhead):
    delay = AHEAD
    reads_bytes = False

    _history: History
    _stacks: Stacks | None = None

    def take(self, planes: Sequence[Image], strength: float) -> int:
        if not self.stages:
            self.start(planes, planes)
            self._history = History(self.planes, self.threads)
        moment = self._history.make_room()
        super().__call__(planes, moment.pilots, strength)
        self._history.add(moment, self.turn.event, strength)
        return moment.index

    def give(self, index: int, planes: Sequence[Image], outs: Sequence[Image]) -> None:
        moments, centre = self._history.around(index)
        if self._stacks is None or self._stacks.frames < len(moments):  # a single picture needs room for no more
            self._stacks = Stacks(self.planes, LENGTH if len(moments) > 1 else 1, moments[0], self.threads)
        for number, stack in enumerate(self._stacks.filled(moments, centre)):
            Program(self._second_pass(moments, centre, number, stack, outs[number]), self.threads)()
        given = self.settings.noise if not isinstance(self.settings.noise, str) else [None] * len(outs)
        for plane, out, model in zip(planes, outs, given, strict=True):
            if getattr(model, "sigma", 1) == 0:
                out[...] = plane
            elif plane.dtype.kind == "f":  # an invalid sample stays as it is
                np.copyto(out, plane, where=~(np.abs(plane) < OUTLANDISH))

    def _second_pass(
        self, moments: Sequence[Moment], centre: int, index: int, stack: wiener.Stack, out: Image
    ) -> list[Job]:
        """The noise is as the latest of these frames knew it, since the first of a scene knows little."""
        plane, (notes, variance) = self.planes[index], moments[-1].knowledge[index]
        (down, groups), frames = plane.shapes[2], len(moments)
        noise = maps.CellMap(padded((maps.LAYERS * plane.grid[0], groups), np.float32), wiener.STEP / plane.region)
        arguments = (
            out,
            stack,
            basis_for(frames, centre, memory_of(stack, frames, len(out))),
            noise,
            variance,
            min(moments[centre].strength, STRONGEST) ** 2,
            scratch(maps.LAYERS + 1, wiener.GROUPS, np.float32),
            scratch(wiener.scratch_rows(frames), wiener.GROUPS, np.float32),
        )
        # With no other frame to tell noise from texture, the model's judgement of how hard to smooth holds here too.
        spread = Job(maps.spread, (notes, VARIANCES if frames > 1 else SMOOTHED, noise), [(0, plane.grid[0])])
        return chain([spread, Job(wiener.filter_stack, arguments, plane.strips(down, frames * out.size // 4, each=2))])
