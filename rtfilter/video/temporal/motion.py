"""What `motion` adds to `temporal`: motion compensation before the filter, and DCT shrinkage after it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.stream import Stream
from rtfilter.video.temporal.compensation import Compensation
from rtfilter.video.temporal.plane import PlaneState
from rtfilter.video.temporal.stream import TemporalStream
from rtfilter.video.temporal.watch import Event
from rtfilter_kernels.engine.pool import Job, run
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.temporal import dct
from rtfilter_kernels.temporal.kalman import Gains


class Shrinkage(NamedTuple):
    """In the finest bands Lee's gain takes a share of the noise; the DCT, which keeps edges better, the rest."""

    smoothing: float
    threshold: float  # in noise variances, at which a coefficient is halved
    stride: int


SHRINKAGE = (Shrinkage(0.4, 4.0, 2), Shrinkage(0.4, 3.0, 2), Shrinkage(0.4, 2.5, 1))


class MotionStream(TemporalStream):
    pixels_a_thread = Stream.pixels_a_thread
    reads_bytes = False

    def _start(self, planes: Sequence[Image], outs: Sequence[Image]) -> None:
        super()._start(planes, outs)
        # A band's moved estimate is spent by the time the DCT writes its result, so one array serves for both.
        self._before_dct = {plane: plane.estimates[: len(SHRINKAGE)] for plane in self._planes}
        for plane, out in zip(self._planes, outs, strict=True):
            plane.estimates[: len(SHRINKAGE)] = [plane.filtered.get(band, out) for band in range(len(SHRINKAGE))]
        self._compensation = Compensation(self._planes)

    def _filter(self, jobs: Sequence[Job], event: Event) -> None:
        if event is not Event.CUT:
            run(self._compensation.jobs, self.threads)
        run(jobs, self.threads)
        self._compensation.remember()
        for plane in self._planes:
            plane.swap_variances()

    def _band_jobs(self, plane: PlaneState, band: int, target: Image, gains: Gains) -> list[Job]:
        if band >= len(SHRINKAGE):
            return super()._band_jobs(plane, band, target, gains)
        (smoothing, threshold, stride), between = SHRINKAGE[band], self._before_dct[plane][band]
        first = plane.filter_job(band, gains._replace(smoothing=smoothing), between)
        rows, cells = plane.levels[band + 1].shape
        arguments = (
            between,
            target,
            plane.level(band),
            threshold,
            stride,
            scratch(dct.SCRATCH_ROWS, cells, np.float32),
        )
        return [first, Job(dct.shrink_blocks, arguments, plane.strips(rows, target.size, each=2))]
