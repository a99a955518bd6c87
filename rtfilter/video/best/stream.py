"""The steps of `best`."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.best.averaging import Averaging, Mean
from rtfilter.video.best.history import AHEAD, History, Moment, copy_job, margins_job
from rtfilter.video.best.spectrum import SCALE_SHARES
from rtfilter.video.stream import LookingAhead
from rtfilter.video.temporal.filtering import STRONGEST
from rtfilter.video.temporal.pyramids import OUTLANDISH
from rtfilter.video.temporal.stream import MotionStream
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import maps
from rtfilter_kernels.temporal.best import wiener
from rtfilter_kernels.temporal.best.averaging import Pictures
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.mapping.evidence import SMOOTHED
from rtfilter_kernels.threads.pool import Job, Program, chain

OFFSET = wiener.STEP // 2  # of the draft's blocks: in the same ones, a second filter would only repeat the first


class BestStream(MotionStream, LookingAhead):
    delay = AHEAD
    reads_bytes = False

    _history: History
    _averaging: Averaging | None = None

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
        self._averaging = self._averaging or Averaging(self.planes, moments[0], self.threads)
        strength = min(moments[centre].strength, STRONGEST)
        for number, mean in enumerate(self._averaging.means(moments, centre, strength)):
            Program(self._filter(moments, number, mean, strength, outs[number]), self.threads)()
        given = self.settings.noise if not isinstance(self.settings.noise, str) else [None] * len(outs)
        for plane, out, model in zip(planes, outs, given, strict=True):
            if getattr(model, "sigma", 1) == 0:
                out[...] = plane
            elif plane.dtype.kind == "f":  # an invalid sample stays as it is
                np.copyto(out, plane, where=~(np.abs(plane) < OUTLANDISH))

    def _filter(self, moments: Sequence[Moment], index: int, mean: Mean, strength: float, out: Image) -> list[Job]:
        """Once for a draft, and again with that as the pilot.

        The noise is as the latest of these frames knew it, since the first of a scene knows little.
        """
        plane, (notes, variance) = self.planes[index], moments[-1].knowledge[index]
        down, groups = plane.shapes[2]
        noise = maps.CellMap(padded((maps.LAYERS * plane.grid[0], groups), np.float32), wiener.STEP / plane.region)
        arguments = (
            noise,
            SCALE_SHARES,
            mean.noise_left * strength**2,
            variance,
            len(moments) / UNIT_VARIANCE,  # the pilot's variance is held against that of the frames' mean
            scratch(maps.LAYERS + 1, wiener.GROUPS, np.float32),
            scratch(wiener.SCRATCH_ROWS, wiener.GROUPS, np.float32),
        )

        def job(target: Image, pictures: Pictures) -> Job:
            return Job(wiener.filter_blocks, (target, pictures, *arguments), plane.strips(down, out.size, each=2))

        (noisy, pilot), draft, inner = mean.pictures, mean.spare, np.s_[OFFSET:, OFFSET:]
        jobs = [Job(maps.spread, (notes, SMOOTHED, noise), [(0, plane.grid[0])]), copy_job(plane, pilot, draft)]
        if min(out.shape) > OFFSET:
            jobs += [job(draft[inner], Pictures(noisy[inner], pilot[inner])), margins_job(draft)]
        return chain([*jobs, job(out, Pictures(noisy, draft))])
