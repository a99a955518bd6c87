"""The stage that filters the frame: it updates the estimate through time, and smooths the noise that is left."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfilter.frames.planes import copy_unrounded
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import Event, FrameInfo, Stage, StageContext
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import dct, kalman
from rtfilter_kernels.temporal.kalman import Band, BandParameters, FrameParameters, LevelPair, Workspace
from rtfilter_kernels.temporal.pyramid import BANDS, SCALES
from rtfilter_kernels.threads.pool import Job, Program, chain

RESET_VARIANCE = 1e6  # a prediction with this variance gets no weight
MAX_STRENGTH = 100.0  # a greater strength could only overflow
SLEEPING_BANDS = 2  # The coarser ones are filtered everywhere: they are too small to gain by being cut into areas.
DCT_STRIDES = (2, 2, 1)  # rows from one block to the next, in the finest bands; coarser ones gain nothing by the DCT


class KalmanFiltering(Stage):
    """Write each plane's `estimates` and its result, `out`, band by band from the coarsest to the finest.

    A Kalman gain blends the frame into the prediction, and Lee's gain smooths that estimate to give the result. With
    the config's `dct`, Lee's gain takes only part of the noise in the finest bands, and DCT shrinkage, which keeps
    edges better, takes the rest.
    """

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._results = [plane.allocate_levels()[:-1] for plane in self.planes]
        self._programs = {context.config.dct: self._program(context.config.dct)}  # with the DCT and without
        self._noiseless = noiseless_planes(context)

    def __call__(self, frame: FrameInfo) -> None:
        parameters = FrameParameters(
            is_new=frame.event is not Event.REPEAT,
            reset_variance=RESET_VARIANCE if frame.event in (Event.CUT, Event.BLANK) else 0,
            first_remembered=frame.is_unfollowed,  # the finest band's past is then worth little
        )
        for plane, strength in zip(self.planes, frame.strengths, strict=True):
            plane.parameters.hold((min(strength, MAX_STRENGTH) ** 2, *parameters[1:]))
        if (uses_dct := frame.config.dct) not in self._programs:
            self._programs[uses_dct] = self._program(uses_dct)
        self._programs[uses_dct]()
        for plane in self._noiseless:  # with no noise, not even rounding may change a sample
            copy_unrounded(plane.frame.array, plane.out.array)

    def rebind(self) -> None:
        for program in self._programs.values():
            program.rebind()

    def _program(self, uses_dct: bool) -> Program:
        planes = zip(self.planes, self._results, strict=True)
        return self.program(job for plane, levels in planes for job in self._plane_jobs(plane, levels, uses_dct))

    def _plane_jobs(self, plane: Plane, levels: Sequence[Rows], uses_dct: bool) -> list[Job]:
        """Return the jobs that filter one plane: its residue, then each band from the coarsest to the finest."""
        results: list[Rows] = [plane.out, *levels, plane.estimates[BANDS]]
        bands = [self._band(plane, index, results[index + 1]) for index in range(BANDS)]
        height, width = plane.shapes[BANDS]
        parameters = BandParameters(*plane.weights.video["bands"][BANDS].tolist())
        rows = scratch(kalman.RESIDUE_ROWS, width, np.float32)
        jobs = [Job(kalman.filter_residue, (bands[-1], plane.maps[BANDS], parameters, rows), [(0, height)])]
        for index in reversed(range(BANDS)):
            jobs += self._band_jobs(plane, bands[index], results[index], uses_dct)
        return chain(jobs)

    def _band(self, plane: Plane, index: int, coarser_result: Rows) -> Band:
        frame_parameters: Any = plane.parameters  # kernels receive the tuple that it holds
        coarser_before: Rows
        coarser_after: Rows
        if index + 1 < BANDS:
            coarser_before, coarser_after = plane.variances[index + 1], plane.next_variances[index + 1]
        else:  # the residue keeps no variance, and so reports no motion
            coarser_before = coarser_after = padded(plane.shapes[SCALES], np.uint8)
        return Band(
            prediction=LevelPair(*plane.predictions[index : index + 2]),
            estimate=LevelPair(*plane.estimates[index : index + 2]),
            halo=plane.predictions[index] if index else plane.spare,
            coarser_source=plane.levels[index + 1],
            coarser_result=coarser_result,
            variance=plane.variances[index],
            next_variance=plane.next_variances[index],
            coarser_variances=(coarser_before, coarser_after),
            noise=plane.maps[index],
            frame=frame_parameters,
            level=index,
        )

    def _band_jobs(self, plane: Plane, band: Band, result: Rows, uses_dct: bool) -> list[Job]:
        """Return the jobs that filter one band and write the result at its level."""
        weights, index = plane.weights.video, band.level
        parameters = BandParameters(*weights["dct_bands" if uses_dct else "bands"][index].tolist())
        rows, cells = plane.shapes[index + 1]
        strips = plane.strips(rows, 4 * rows * cells, per_thread=2 if index == 0 else 1)
        areas = plane.areas if index < SLEEPING_BANDS else plane.whole
        source, rest = plane.levels[index], (band, parameters, areas, band_workspace(cells, plane.dtype))
        halos = [] if index else [Job(kalman.copy_halo, (band, areas), strips)]
        if not uses_dct or index >= len(DCT_STRIDES):
            return [*halos, Job(kalman.filter_band, (source, result, *rest), strips)]
        smoothed = padded(plane.shapes[index], plane.dtype)
        threshold = float(weights["dct_thresholds"][index])
        dct_rows = scratch(dct.SCRATCH_ROWS, cells, np.float32)
        return [
            *halos,
            Job(kalman.filter_band, (source, smoothed, *rest), strips),
            Job(dct.shrink_blocks, (result, smoothed, band, threshold, DCT_STRIDES[index], areas, dct_rows), strips),
        ]


def noiseless_planes(context: StageContext) -> list[Plane]:
    """Return the planes that the user has said have no noise."""
    given = zip(context.planes, context.given_variances or (), strict=False)
    return [plane for plane, variance in given if not variance]


def band_workspace(cells: int, dtype: Any) -> Workspace:
    """Return the scratch rows that `filter_band` needs for a band with so many cells in a row."""
    return Workspace(
        rows=scratch(kalman.SCRATCH_ROWS, cells, np.float32),
        lows=scratch(kalman.LOW_ROWS, cells, dtype),
        quads=scratch(kalman.QUAD_ROWS, 4 * (cells + LANES), dtype),
    )
