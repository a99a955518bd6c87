"""The last stage: update the estimate with the frame, and smooth away the noise that is left, from coarse to fine."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Event, Setup, Stage, Turn
from rtfilter_kernels.engine.pool import Job, merge_small, run, side_by_side
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import dct, kalman, residue
from rtfilter_kernels.temporal.kalman import Gains, Level, Pair

AFRESH = 1e6  # a doubt that leaves nothing of the prediction
STRONGEST = 100.0  # a greater strength could only overflow
DCT_STRIDES = (2, 2, 1)  # rows from one block to the next, in the finest bands; coarser ones gain nothing by the DCT


class Filtering(Stage):
    """By Lee's gain."""

    def __init__(self, setup: Setup, first: Turn) -> None:
        super().__init__(setup, first)
        self._frame = np.zeros((1, 3), np.float32)
        self._variances: list[tuple[Image, Image]] = []
        chains = [self._chain(plane, out) for plane, out in zip(self.planes, first.outs, strict=True)]
        self._finest = [finest for _, finest in chains]
        self._jobs = side_by_side(merge_small(jobs) for jobs, _ in chains)

    def __call__(self, turn: Turn) -> None:
        self._frame[0, kalman.STRENGTH] = min(turn.strength, STRONGEST) ** 2
        self._frame[0, kalman.TRUST] = turn.event is not Event.REPEAT
        self._frame[0, kalman.DOUBT] = AFRESH * (turn.event in (Event.CUT, Event.BLANK))
        for plane, out, jobs in zip(self.planes, turn.outs, self._finest, strict=True):
            self._bind(jobs, plane.levels[0], out)
        run(self._jobs, self.setup.threads)
        for variance, updated in self._variances:  # kept apart until now, since strips read each other's edges
            variance[...] = updated
        for variance, source, out in zip(self.setup.given or (), turn.sources, turn.outs, strict=False):
            if not variance:  # with no noise, not even rounding may change a sample
                out[...] = source

    def _chain(self, plane: Plane, out: Image) -> tuple[list[Job], list[Job]]:
        """All of the plane's jobs, and those of its finest band."""
        results = [out, *plane.pyramid(1)[:-1], plane.estimates[BANDS]]
        levels = [self._level(plane, band, results[band + 1]) for band in range(BANDS)]
        height, width = plane.shapes[BANDS]
        gains, rows = Gains(*plane.weights["gains"][BANDS].tolist()), scratch(residue.SCRATCH_ROWS, width, np.float32)
        steady = Job(residue.steady, (levels[-1], plane.maps[BANDS], gains, rows), [(0, height)])
        bands = [self._band_jobs(plane, band, levels[band], results[band]) for band in reversed(range(BANDS))]
        return [steady, *(job for jobs in bands for job in jobs)], bands[-1]

    def _level(self, plane: Plane, band: int, coarser_result: Image) -> Level:
        self._variances.append((plane.variances[band], padded(plane.shapes[band + 1], np.uint8)))
        return Level(
            Pair(*plane.predictions[band : band + 2]),
            Pair(*plane.estimates[band : band + 2]),
            plane.levels[band + 1],
            coarser_result,
            *self._variances[-1],
            plane.maps[band],
            self._frame,
        )

    def _band_jobs(self, plane: Plane, band: int, level: Level, target: Image) -> list[Job]:
        return [_filter_job(plane, band, level, plane.weights["gains"][band], target)]

    def _bind(self, finest: list[Job], source: Image, out: Image) -> None:
        finest[0].rebind(source, out)


class DctFiltering(Filtering):
    """In the finest bands Lee's gain takes a share of the noise; the DCT, which keeps edges better, the rest."""

    def _band_jobs(self, plane: Plane, band: int, level: Level, target: Image) -> list[Job]:
        gains = plane.weights["dct_gains"][band]
        if band >= len(DCT_STRIDES):
            return [_filter_job(plane, band, level, gains, target)]
        (rows, cells), between = plane.shapes[band + 1], padded(plane.shapes[band], plane.dtype)
        threshold = float(plane.weights["dct_thresholds"][band])
        arguments = target, between, level, threshold, DCT_STRIDES[band], scratch(dct.SCRATCH_ROWS, cells, np.float32)
        shrink = Job(dct.shrink_blocks, arguments, plane.strips(rows, target.size, each=2))
        return [_filter_job(plane, band, level, gains, between), shrink]

    def _bind(self, finest: list[Job], source: Image, out: Image) -> None:
        finest[0].rebind(source)
        finest[1].rebind(out)


def _filter_job(plane: Plane, band: int, level: Level, gains: Image, target: Image) -> Job:
    rows, cells = plane.shapes[band + 1]
    arguments = (
        plane.levels[band],
        target,
        level,
        Gains(*gains.tolist()),
        scratch(kalman.SCRATCH_ROWS, cells, np.float32),
        scratch(kalman.QUAD_ROWS, 4 * (cells + LANES), np.float32),
    )
    return Job(kalman.filter_level, arguments, plane.strips(rows, target.size, each=2 if band == 0 else 1))
