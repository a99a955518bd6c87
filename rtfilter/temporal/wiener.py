"""The middle of `best`'s second pass: remove the noise that is left in the mean of several frames."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.averaging import Average, AverageBuffers
from rtfilter.temporal.history import copy_job, margins_job
from rtfilter.temporal.noise_map import REGION, SCALE_SHARES
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.restoring import restore_jobs, restore_limits
from rtfilter_kernels.engine.arguments import Record, Slot
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.temporal import noise_map, wiener
from rtfilter_kernels.temporal.averaging import NoisyAndPilot
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.noise_map import LAYERS, CellMap
from rtfilter_kernels.threads.pool import Job, Program, chain

# The shift of the draft's blocks. In the same blocks, a second filter would only repeat the first.
DRAFT_OFFSET = wiener.STEP // 2
_NO_REGIONS = np.empty((0, 0), np.float32)


class WienerFilter:
    """Filter one plane's mean twice, for a draft and then with that as the pilot, and restore what it must not lose."""

    def __init__(self, plane: Plane, buffers: AverageBuffers, threads: int) -> None:
        self._mean_pilot = buffers.mean.pilot
        self._pilot, self._out = (Slot(np.empty((0, 0), plane.dtype)) for _ in range(2))
        self._noise, self._limits = Slot(_NO_REGIONS), Slot(_NO_REGIONS)
        self._pilot_variances = Slot(np.empty((0, 0), np.uint8))
        self._factors = Record(wiener.Factors())
        restoring = restore_jobs(plane, self._pilot, self._out, self._limits, buffers)
        self._run = Program(chain([*self._jobs(plane, buffers), *restoring]), threads)

    def __call__(self, average: Average, frames: int, pilot: Image, pilot_variances: Image, out: Image) -> None:
        """Write the result for the mean of so many `frames`, which is now in the buffers, to `out`.

        `pilot` is the frame's own, and `pilot_variances` has the variance left in the first pass's estimate.
        """
        self._noise.hold(average.spatial_variances)
        self._pilot_variances.hold(pilot_variances)
        # The pilot's variance is held against that of the frames' mean.
        self._factors.hold(wiener.Factors(noise=average.noise_left, variance=frames / UNIT_VARIANCE))
        self._pilot.hold(pilot)
        self._out.hold(out)
        self._limits.hold(restore_limits(pilot, self._mean_pilot, average.pilot_variances))
        self._run()
        for slot in (self._noise, self._limits):  # so that their arrays are freed
            slot.hold(_NO_REGIONS)

    def _jobs(self, plane: Plane, buffers: AverageBuffers) -> list[Job]:
        (height, width), _, (down, groups) = plane.shapes[:3]
        noise = CellMap(buffers.map_rows[:, :groups], wiener.STEP / REGION)
        arguments = (
            noise,
            SCALE_SHARES,
            self._pilot_variances,
            self._factors,
            scratch(LAYERS + 1, wiener.GROUPS, np.float32),
            scratch(wiener.SCRATCH_ROWS, wiener.GROUPS, np.float32),
        )
        strips = plane.strips(down, height * width, per_thread=2)
        (noisy, pilot), draft = buffers.mean, buffers.draft
        jobs = [Job(noise_map.upsample, (self._noise, 0, noise), [(0, plane.grid[0])]), copy_job(plane, pilot, draft)]
        if min(height, width) > DRAFT_OFFSET:
            inner = np.s_[DRAFT_OFFSET:, DRAFT_OFFSET:]
            shifted = draft[inner], NoisyAndPilot(noisy[inner], pilot[inner])
            jobs += [Job(wiener.filter_blocks, (*shifted, *arguments), strips), margins_job(draft)]
        return [*jobs, Job(wiener.filter_blocks, (self._out, NoisyAndPilot(noisy, draft), *arguments), strips)]
