"""The last stage: update the estimate with the frame, and smooth away the noise that is left, from coarse to fine."""

from typing import Any

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Event, Setup, Stage, Turn
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import dct, kalman, residue
from rtfilter_kernels.temporal.kalman import Gains, Level, Pair, Room
from rtfilter_kernels.threads.pool import Job, chain

AFRESH = 1e6  # a doubt that leaves nothing of the prediction
STRONGEST = 100.0  # a greater strength could only overflow
DCT_STRIDES = (2, 2, 1)  # rows from one block to the next, in the finest bands; coarser ones gain nothing by the DCT


class Filtering(Stage):
    """By Lee's gain."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._frame = np.zeros((1, 3), np.float32)
        self._run = self.program(job for plane in self.planes for job in self._jobs(plane))
        self._silent = [plane for plane, variance in zip(self.planes, setup.given or (), strict=False) if not variance]

    def __call__(self, turn: Turn) -> None:
        afresh = turn.event in (Event.CUT, Event.BLANK)
        self._frame[0] = min(turn.strength, STRONGEST) ** 2, turn.event is not Event.REPEAT, AFRESH * afresh
        self._run()
        for plane in self._silent:  # with no noise, not even rounding may change a sample
            plane.out.array[...] = plane.frame.array

    def _jobs(self, plane: Plane) -> list[Job]:
        results: list[Rows] = [plane.out, *plane.pyramid()[:-1], plane.estimates[BANDS]]
        levels = [self._level(plane, band, results[band + 1]) for band in range(BANDS)]
        height, width = plane.shapes[BANDS]
        gains, rows = (
            Gains(*plane.models.video["gains"][BANDS].tolist()),
            scratch(residue.SCRATCH_ROWS, width, np.float32),
        )
        jobs = [Job(residue.steady, (levels[-1], plane.maps[BANDS], gains, rows), [(0, height)])]
        for band in reversed(range(BANDS)):
            jobs += self._band_jobs(plane, band, levels[band], results[band])
        return chain(jobs)

    def _level(self, plane: Plane, band: int, coarser_result: Rows) -> Level:
        return Level(
            Pair(*plane.predictions[band : band + 2]),
            Pair(*plane.estimates[band : band + 2]),
            plane.levels[band + 1],
            coarser_result,
            plane.variances[band],
            plane.next_variances[band],
            plane.maps[band],
            self._frame,
        )

    def _band_jobs(self, plane: Plane, band: int, level: Level, target: Rows) -> list[Job]:
        if plane.large and band == 0:  # tall cells save a fifteenth of a frame's time, for about 0.1 dB
            level = level._replace(depth=2)
        return [_filter_job(plane, band, level, plane.models.video["gains"][band], target)]


class DctFiltering(Filtering):
    """In the finest bands Lee's gain takes a share of the noise; the DCT, which keeps edges better, the rest."""

    def _band_jobs(self, plane: Plane, band: int, level: Level, target: Rows) -> list[Job]:
        gains = plane.models.video["dct_gains"][band]
        if band >= len(DCT_STRIDES):
            return [_filter_job(plane, band, level, gains, target)]
        between, threshold = padded(plane.shapes[band], plane.dtype), float(plane.models.video["dct_thresholds"][band])
        first = _filter_job(plane, band, level, gains, between)
        rows = scratch(dct.SCRATCH_ROWS, plane.shapes[band + 1][1], "f4")
        return [
            first,
            Job(dct.shrink_blocks, (target, between, level, threshold, DCT_STRIDES[band], rows), first.strips),
        ]


def _filter_job(plane: Plane, band: int, level: Level, gains: Image, target: Rows) -> Job:
    rows, cells = plane.shapes[band + 1]
    arguments = plane.levels[band], target, level, Gains(*gains.tolist()), room_for(cells, plane.dtype, level.depth)
    return Job(
        kalman.filter_level,
        arguments,
        plane.strips(-(-rows // level.depth), 4 * rows * cells, each=2 if band == 0 else 1),
    )


def room_for(cells: int, dtype: Any, depth: int) -> Room:
    return Room(
        scratch(kalman.SCRATCH_ROWS, cells, np.float32),
        scratch(kalman.LOW_ROWS, cells, dtype),
        scratch(kalman.QUAD_ROWS * depth, 4 * (cells + LANES), dtype),
    )
