"""Moving the state to where the picture has gone."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.temporal.plane import BANDS, LARGE_PICTURE, PlaneState
from rtfilter_kernels.engine.pool import Job, merge_small, side_by_side
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import motion
from rtfilter_kernels.temporal.motion import OVERLAP, PHASES, STEP, TAPS, TILE
from rtfilter_kernels.temporal.pyramid import add_enlarged

SEARCH_STEPS = (0, 1, 1, 4, 4)  # whole samples that a vector may wander at each level, the finest matched first
MATCH_COST = 2  # of a sample, against the filter's

_RAMP = (np.arange(OVERLAP) + 0.5) / OVERLAP
BLEND = np.array([[*_RAMP, *[1] * (STEP - OVERLAP), *_RAMP[::-1]]], np.float32)  # overlapping ends sum to one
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
        finding = [
            merge_small(self._collapse(planes[0]) + self._match()),
            *(merge_small(self._collapse(p)) for p in planes[1:]),
        ]
        moving = [merge_small(self._move(plane)) for plane in planes]
        for found, moves in zip(finding, moving, strict=True):
            moves[0].after = finding[0][-1], found[-1]
        self.jobs = side_by_side(finding) + side_by_side(moving)

    def remember(self) -> None:
        """Keep what no band holds, before the next frame overwrites it."""
        for plane, residue in self._residues.items():
            residue[...] = plane.levels[BANDS]

    def _collapse(self, plane: PlaneState) -> list[Job]:
        return _add_jobs(plane, [*plane.next_estimates, self._residues[plane]], 1.0)[::-1]

    def _match(self) -> list[Job]:
        luma, jobs = self._luma, []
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
            jobs.append(Job(motion.match, arguments, luma.strips(len(field[0]), MATCH_COST * frame.size, each=2)))
        return jobs

    def _move(self, plane: PlaneState) -> list[Job]:
        levels = [*plane.estimates, self._residues[plane]]
        (height, width), matched = levels[0].shape, self._luma.levels[self._finest].shape
        field, scale = self.fields[self._finest], (matched[1] / width, matched[0] / height)
        rows = scratch(motion.WARP_ROWS, width, np.float32)
        arguments = (plane.next_estimates[0], levels[0], field, scale, lanczos_taps(), BLEND, rows, _TILE_ROWS)
        warp = Job(motion.warp, arguments, plane.strips(motion.tile_rows(height), height * width, each=2))
        return [warp, *plane.reduce_jobs(levels), *_add_jobs(plane, levels, -1.0)]


def _add_jobs(plane: PlaneState, levels: Sequence[Image], sign: float) -> list[Job]:
    """Add each level, enlarged, to the one before it, or subtract it."""
    return [
        Job(
            add_enlarged,
            (fine, coarser, sign, scratch(2, coarser.shape[1], np.float32)),
            plane.strips(len(coarser), coarser.size),
        )
        for fine, coarser in itertools.pairwise(levels)
    ]
