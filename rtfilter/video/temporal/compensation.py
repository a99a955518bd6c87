"""The stage that moves the last estimate to where the picture has gone."""

import functools
import math
from typing import Any

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.temporal import matching, warping
from rtfilter_kernels.temporal.warping import PHASES, TAPS, TILE
from rtfilter_kernels.threads.pool import Job, chain

SEARCH_STEPS = (0, 1, 1, 4, 4)  # whole samples that a vector may wander at each level; the finest only refines
# Times the mismatch that noise gives on average, which a tile seldom passes by chance. In a large picture true motion
# spans more samples, and a search costs more.
AT_REST, LARGE_AT_REST = 1.2, 1.6
MATCH_COST = 2  # of a sample, against the filter's
FIXED_ONE = 2**15


class Compensation(Stage):
    """Motion is found in the first plane, from coarse to fine, and moves all planes."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._lead = lead = self.planes[0]
        self._finest = int(lead.large)
        self._weights, self._tile = warp_weights(lead.dtype), scratch(TILE, TILE, lead.dtype)
        grids = [[-(-length // TILE) for length in shape] for shape in lead.shapes[:BANDS]]
        self._fields = [np.zeros((2, *grid), np.float32) for grid in (*grids, (1, 1))]
        self.found = [np.zeros((down, matching.FINDINGS * across), np.float32) for down, across in grids]
        finding = chain(job for level in reversed(range(self._finest, BANDS)) for job in self._search(level))
        moving = [job for plane in self.planes for job in chain(self._move(plane), finding[-1])]
        self._run = self.program([*finding, *moving])

    def __call__(self, turn: Turn) -> None:
        for plane in self.planes:
            plane.state.exchange()
        self._run()

    def _search(self, level: int) -> list[Job]:
        lead, down = self._lead, len(self.found[level])
        search = matching.Search(
            lead.predictions[level],
            lead.variances[level],
            lead.maps[level],
            lead.maps[level + 1],
            LARGE_AT_REST if lead.large else AT_REST,
            self._weights.taps,
            self.found[level],
            tuple(self._fields[level]),
        )
        frame, steps = lead.levels[level], SEARCH_STEPS[level if level > self._finest else 0]
        strips = lead.strips(down, MATCH_COST * math.prod(lead.shapes[level]), each=2)
        return [
            Job(matching.match, (frame, search, tuple(self._fields[level + 1]), steps, self._tile), strips),
            Job(matching.steady_field, (frame, search, self._tile), strips),
        ]

    def _move(self, plane: Plane) -> list[Job]:
        """By the field whose tiles are the size of the plane's."""
        height, width = plane.shapes[0]
        level = min(max(round(math.log2(self._lead.shapes[0][1] / width)), self._finest), BANDS - 1)
        plane.motion, matched = self._fields[level], self._lead.shapes[level]
        scale = matched[1] / width, matched[0] / height
        (down, across), past, spare = (-(-height // TILE), -(-width // TILE)), plane.predictions[0], plane.estimates[0]
        moves, strips = np.zeros((down, 2 * across), np.int32), plane.strips(down, height * width, each=2)
        moving, spans = np.zeros((2, down, 2), np.int32)
        changed = warping.Changed(np.zeros((down, across), np.uint8), spans)
        return [
            Job(warping.plan, (tuple(plane.motion), scale, moves, moving), [(0, down)]),
            Job(warping.warp, (past, spare, moves, moving, changed, self._weights, self._tile), strips),
            Job(warping.put_back, (spare, past, changed), strips),
            *plane.reduce_jobs(plane.predictions, changed.spans),
        ]


@functools.cache
def warp_weights(dtype: np.dtype[Any]) -> warping.Weights:
    """Lanczos taps: the estimate is interpolated again on every frame, so they must not blur."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / (TAPS // 2))
    taps = np.diff(np.rint(taps.cumsum(axis=1) / taps.sum(axis=1, keepdims=True) * FIXED_ONE), prepend=0)  # sums to one
    ramp = np.maximum(0.5 - (np.arange(TILE) + 0.5) / TILE, 0) * FIXED_ONE
    return warping.Weights(_as_weights(taps, dtype), _as_weights(np.array([ramp, ramp[::-1]]), dtype))


def _as_weights(fixed: Image, dtype: np.dtype[Any]) -> Image:
    return (fixed / FIXED_ONE if dtype.kind == "f" else np.minimum(fixed, FIXED_ONE - 1)).astype(dtype)
