"""The jobs that find the motion between two pictures, and move one to fit the other."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS
from rtfilter.video.temporal.plane import Plane
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.temporal import matching, warping
from rtfilter_kernels.temporal.maps import CellMap
from rtfilter_kernels.temporal.warping import PHASES, TAPS, TILE
from rtfilter_kernels.threads.pool import Job, chain

SEARCH_STEPS = (0, 1, 1, 4, 4)  # whole samples that a vector may wander at each level; the finest only refines
MATCH_COST = 2  # of a sample, against the filter's
FIXED_ONE = 2**15


class Doubt(NamedTuple):
    """What noise alone makes two pictures differ by, at each level."""

    maps: Sequence[CellMap]
    variances: Sequence[Rows]  # of the other picture, as a share of the noise's
    at_rest: float  # a tile with less than this times that mismatch is not searched


class Motion:
    """Found in the first plane, from coarse to fine, by its `search`."""

    def __init__(self, lead: Plane, frames: Sequence[Rows], others: Sequence[Rows], doubt: Doubt) -> None:
        """Both are pyramids."""
        self._lead, self._finest = lead, int(lead.large)
        self._weights, self._tile = warp_weights(lead.dtype), scratch(warping.SCRATCH_ROWS, TILE, lead.dtype)
        grids = [[-(-length // TILE) for length in shape] for shape in lead.shapes[:BANDS]]
        self._fields = [np.zeros((2, *grid), np.float32) for grid in (*grids, (1, 1))]
        self.found = {
            level: np.zeros((grids[level][0], matching.FINDINGS * grids[level][1]), np.float32)
            for level in range(self._finest, BANDS)
        }
        self.search = chain(
            job for level in reversed(self.found) for job in self._match(level, frames[level], others[level], doubt)
        )

    def field_for(self, plane: Plane) -> Image:
        return self._fields[self._level_for(plane)]

    def warp(
        self, plane: Plane, sources: Sequence[Rows], outs: Sequence[Rows], *, all_tiles: bool
    ) -> tuple[list[Job], warping.Changed]:
        """Jobs, to follow the search, that write `all_tiles` or only those which change; and which are written."""
        (height, width), matched = plane.shapes[0], self._lead.shapes[self._level_for(plane)]
        down, across = -(-height // TILE), -(-width // TILE)
        moves, (moving, spans) = np.zeros((down, 2 * across), np.int32), np.zeros((2, down, 2), np.int32)
        changed = warping.Changed(np.zeros((down, across), np.uint8), spans)
        scale = (matched[1] / width, matched[0] / height)
        plan = Job(warping.plan, (tuple(self.field_for(plane)), scale, moves, moving), [(0, down)])
        strips = plane.strips(down, height * width, each=2)
        warps = (
            Job(warping.warp, (*pair, moves, moving, changed, self._weights, self._tile, all_tiles), strips)
            for pair in zip(sources, outs, strict=True)
        )
        return chain([plan, *warps], self.search[-1]), changed

    def _level_for(self, plane: Plane) -> int:
        """That whose tiles are the size of the plane's."""
        return min(max(round(math.log2(self._lead.shapes[0][1] / plane.shapes[0][1])), self._finest), BANDS - 1)

    def _match(self, level: int, frame: Rows, other: Rows, doubt: Doubt) -> list[Job]:
        lead, found, steps = self._lead, self.found[level], SEARCH_STEPS[level if level > self._finest else 0]
        noise, field = doubt.maps[level : level + 2], tuple(self._fields[level])
        search = matching.Search(
            other, doubt.variances[level], noise[0], noise[1], doubt.at_rest, self._weights.taps, found, field
        )
        strips = lead.strips(len(found), MATCH_COST * math.prod(lead.shapes[level]), each=2)
        return [
            Job(matching.match, (frame, search, tuple(self._fields[level + 1]), steps, self._tile), strips),
            Job(matching.steady_field, (frame, search, self._tile), strips),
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
