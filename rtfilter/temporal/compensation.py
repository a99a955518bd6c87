"""Moving the state to where the picture has gone."""

import functools
from collections.abc import Sequence

import numpy as np

from rtfilter.images import Image
from rtfilter.temporal.plane import BANDS, LARGE_PICTURE, PlaneState
from rtfilter_kernels import motion
from rtfilter_kernels.engine.pool import Job, side_by_side
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.motion import PHASES, STEP, TAPS, TILE
from rtfilter_kernels.pyramid import add_enlarged

SEARCH_STEPS = (0, 1, 1, 4, 4)  # whole samples that a vector may wander at each level, the finest matched first
MATCH_COST = 4  # of a sample, against the filter's

BLEND = (np.sin(np.pi * (np.arange(TILE) + 0.5) / TILE) ** 2).astype(np.float32)[None]  # halves sum to one
_TILE_ROWS = scratch(1, motion.MATCH_ROWS * TILE, np.float32)


@functools.cache
def lanczos_taps() -> Image:
    """Lanczos weights for each phase. The state is interpolated again on every frame, so it must not blur."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    weights = np.sinc(distance) * np.sinc(distance / (TAPS // 2))
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


class Compensation:
    """Collapses the bands to a picture, moves that, and takes it apart again: bands alone do not shift cleanly.

    Its jobs read each plane's `next_estimates`, as the last frame left them, and fill its `estimates`.
    """

    def __init__(self, planes: Sequence[PlaneState]) -> None:
        self._luma = planes[0]
        self._finest = int(self._luma.levels[0].size > LARGE_PICTURE)  # the finest level to match
        grids = {band: [-(-n // STEP) for n in self._luma.levels[band].shape] for band in range(self._finest, BANDS)}
        self.fields = {
            band: tuple(np.zeros((2, *grid), np.float32)) for band, grid in (grids | {BANDS: [1, 1]}).items()
        }
        self._residues = {plane: padded(plane.levels[BANDS].shape, plane.dtype) for plane in planes}
        collapses = [self._collapse(plane) for plane in planes]
        matches = self._match(collapses[0][-1])
        moves = [self._move(plane, [matches[-1], jobs[-1]]) for plane, jobs in zip(planes, collapses, strict=True)]
        self.jobs = [*side_by_side([collapses[0] + matches, *collapses[1:]]), *side_by_side(moves)]

    def remember(self) -> None:
        """Keep what no band holds, before the next frame overwrites it."""
        for plane, residue in self._residues.items():
            residue[...] = plane.levels[BANDS]

    def _collapse(self, plane: PlaneState) -> list[Job]:
        levels, jobs = [*plane.next_estimates, self._residues[plane]], list[Job]()
        for band in reversed(range(BANDS)):
            jobs.append(_add_job(plane, levels[band], levels[band + 1], 1.0, jobs[-1:]))
        return jobs

    def _match(self, collapsed: Job) -> list[Job]:
        luma, jobs = self._luma, [collapsed]
        for band in reversed(range(self._finest, BANDS)):
            frame, field, steps = luma.levels[band], self.fields[band], SEARCH_STEPS[band if band > self._finest else 0]
            arguments = (
                frame,
                luma.next_estimates[band],
                self.fields[band + 1],
                field,
                lanczos_taps(),
                steps,
                _TILE_ROWS,
            )
            jobs.append(Job(motion.match, arguments, luma.strips(len(field[0]), MATCH_COST * frame.size, 2), jobs[-1:]))
        return jobs[1:]

    def _move(self, plane: PlaneState, after: Sequence[Job]) -> list[Job]:
        levels = [*plane.estimates, self._residues[plane]]
        (height, width), matched = levels[0].shape, self._luma.levels[self._finest].shape
        field, scale = self.fields[self._finest], (matched[1] / width, matched[0] / height)
        rows = scratch(motion.WARP_ROWS, width, np.float32)
        arguments = (plane.next_estimates[0], levels[0], field, scale, lanczos_taps(), BLEND, rows, _TILE_ROWS)
        jobs = [Job(motion.warp, arguments, plane.strips((height + STEP // 2) // STEP + 1, height * width, 2), after)]
        jobs += plane.reduce_jobs(levels, jobs)
        for band in range(BANDS):
            jobs.append(_add_job(plane, levels[band], levels[band + 1], -1.0, jobs[-1:]))
        return jobs


def _add_job(plane: PlaneState, fine: Image, coarser: Image, sign: float, after: Sequence[Job]) -> Job:
    arguments = (fine, coarser, sign, scratch(2, coarser.shape[1], np.float32))
    return Job(add_enlarged, arguments, plane.strips(len(coarser), coarser.size), after)
