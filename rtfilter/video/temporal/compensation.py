"""The stage that moves the last estimate to where the picture has gone."""

import functools
import math
from typing import Any

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.engine.pool import Job, merge_small, run, side_by_side
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.temporal import matching, warping
from rtfilter_kernels.temporal.warping import PHASES, TAPS, TILE

SEARCH_STEPS = (0, 1, 1, 4, 4)  # whole samples that a vector may wander at each level; the finest only refines
MATCH_COST = 2  # of a sample, against the filter's
FIXED_ONE = 2**15


class Compensation(Stage):
    """Motion is found in the first plane, from coarse to fine, and moves all planes."""

    def __init__(self, setup: Setup, first: Turn) -> None:
        super().__init__(setup, first)
        self._lead = lead = self.planes[0]
        self._finest = int(lead.large)
        self._weights, self._tile = warp_weights(lead.dtype), scratch(TILE, TILE, lead.dtype)
        grids = [[-(-length // TILE) for length in shape] for shape in lead.shapes[:BANDS]]
        self._fields = [np.zeros((2, *grid), np.float32) for grid in (*grids, (1, 1))]
        self.found = [np.zeros((down, matching.FINDINGS * across), np.float32) for down, across in grids]
        searches = [job for level in reversed(range(self._finest, BANDS)) for job in self._search(level)]
        self._reading_frame = [] if self._finest else searches[-2:]
        finding, moving = merge_small(searches), [merge_small(self._move(plane)) for plane in self.planes]
        for jobs in moving:
            jobs[0].after = (finding[-1],)
        self._jobs = finding + side_by_side(moving)

    def __call__(self, turn: Turn) -> None:
        for job in self._reading_frame:
            job.rebind(self._lead.levels[0])
        run(self._jobs, self.setup.threads)

    def _search(self, level: int) -> list[Job]:
        lead, down = self._lead, len(self.found[level])
        search = matching.Search(
            lead.estimates[level],
            lead.variances[level],
            lead.maps[level],
            lead.maps[level + 1],
            self._weights.taps,
            self.found[level],
            tuple(self._fields[level]),
        )
        frame, steps = lead.levels[level], SEARCH_STEPS[level if level > self._finest else 0]
        strips = lead.strips(down, MATCH_COST * frame.size, each=2)
        return [
            Job(matching.match, (frame, search, tuple(self._fields[level + 1]), steps, self._tile), strips),
            Job(matching.steady_field, (frame, search, self._tile), [(0, down)]),
        ]

    def _move(self, plane: Plane) -> list[Job]:
        """By the field whose tiles are the size of the plane's."""
        height, width = plane.shapes[0]
        level = min(max(round(math.log2(self._lead.shapes[0][1] / width)), self._finest), BANDS - 1)
        plane.motion, matched = self._fields[level], self._lead.shapes[level]
        scale = matched[1] / width, matched[0] / height
        arguments = plane.estimates[0], plane.predictions[0], tuple(plane.motion), scale, self._weights, self._tile
        warp = Job(warping.warp, arguments, plane.strips(-(-height // TILE), height * width, each=2))
        return [warp, *plane.reduce_jobs(plane.predictions)]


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
