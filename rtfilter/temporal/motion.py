"""Motion estimation, and the stage that uses it to predict each frame from the last estimate."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import FrameInfo, Stage, StageContext
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.temporal import matching, warping
from rtfilter_kernels.temporal.noise_map import CellMap
from rtfilter_kernels.temporal.pyramid import BANDS
from rtfilter_kernels.temporal.warping import PHASES, TAPS, TILE
from rtfilter_kernels.threads.pool import Job, chain

SEARCH_STEPS = (0, 0, 1, 4, 4)  # whole samples that a vector may walk at each level; the finest two only refine
# A tile is at rest below this multiple of the mean mismatch of noise, which it seldom passes by chance.
SKIP_THRESHOLD = 1.2
HIDDEN_ERROR = 0.005  # A wrong vector does not show if it adds this share to a mismatch that is mostly noise.
CHROMA_SLACK = 4.0  # Chroma's slopes are about so many times gentler than luma's, so it hides a greater error.
MATCH_COST = 2  # the time that matching takes for each sample, against the Kalman filter's
# From this level on, all tiles are always matched. A coarser one would miss a wobble of the camera by part of a sample.
WATCHED_LEVEL = 2
FIXED_POINT_ONE = 2**15
# Where more of the vectors' components are not 0, it is quicker to warp all tiles than to copy the moved ones back.
WARP_ALL_SHARE = 0.4
_EVERY_TILE = np.ones((1, 1), np.uint8)


class MatchingNoise(NamedTuple):
    """How much noise alone makes a frame differ from its reference, at each level."""

    maps: Sequence[CellMap]
    variances: Sequence[Rows]  # of the reference, as a share of the noise's
    skip_threshold: float  # a tile with less than this times that mismatch is not searched
    hidden_error: float  # the share of a tile's mismatch that a wrong vector may add


class MotionEstimator:
    """Build the jobs that find the motion between two luma pyramids, and that warp any plane along it."""

    def __init__(
        self,
        luma: Plane,
        frame: Sequence[Rows],
        reference: Sequence[Rows],
        noise: MatchingNoise,
        awake: Image,
        matches: Sequence[Image] = (),
    ) -> None:
        """Estimators that never run at the same time can share their `matches`, which last for one search."""
        self._luma, self._frame, self._reference, self._noise, self._awake = luma, frame, reference, noise, awake
        self.least_detail = np.zeros((1, 1), np.float32)  # as in the config
        self._weights = warp_weights(luma.dtype)
        self._tile = scratch(matching.SCRATCH_ROWS, TILE, luma.dtype)
        grids = [[-(-length // TILE) for length in shape] for shape in luma.shapes[:BANDS]]
        self.fields = [np.zeros((3, *grid), np.float32) for grid in (*grids, (1, 1))]  # the last stays zero
        self.matches = matches or [
            np.zeros((down, matching.MATCH_FIELDS * across), np.float32) for down, across in grids
        ]

    def search_jobs(self, finest: int = 0) -> list[Job]:
        """Return jobs that match the levels from the coarsest to this one."""
        return chain(job for level in reversed(range(finest, BANDS)) for job in self._match_jobs(level))

    def field_for(self, plane: Plane) -> Image:
        """Return the field of vectors whose tiles are nearest in size to this plane's."""
        return self.fields[self._level_for(plane)]

    def warp_jobs(
        self, plane: Plane, sources: Sequence[Rows], outs: Sequence[Rows], *, all_tiles: bool
    ) -> tuple[list[Job], warping.Changed]:
        """Return jobs that warp each source to its `out`, and the record of the tiles that they change.

        Unless `all_tiles` is set, the tiles that do not change are not written.
        """
        height, width = plane.shapes[0]
        matched_height, matched_width = self._luma.shapes[self._level_for(plane)]
        shifts, down, across = plane.shifts, -(-height // TILE), -(-width // TILE)
        moving, spans = np.zeros((2, down, 2), np.int32)
        changed = warping.Changed(np.zeros((down, across), np.uint8), spans)
        scale = matched_width / width, matched_height / height
        field, slack = tuple(self.field_for(plane)), CHROMA_SLACK if plane.luma else 1.0
        resample = Job(warping.resample_field, (field, scale, slack, shifts, moving), [(0, down)])
        strips = plane.strips(down, height * width, per_thread=2)
        warps = (
            Job(warping.warp, (source, out, shifts, moving, changed, self._weights, self._tile, all_tiles), strips)
            for source, out in zip(sources, outs, strict=True)
        )
        return chain([resample, *warps]), changed

    def _level_for(self, plane: Plane) -> int:
        subsampling = round(math.log2(self._luma.shapes[0][1] / plane.shapes[0][1]))
        return min(max(subsampling, 0), BANDS - 1)

    def _match_jobs(self, level: int) -> list[Job]:
        frame, noise = self._frame[level], self._noise
        search = matching.Search(
            reference=self._reference[level],
            variance=noise.variances[level],
            noise=noise.maps[level],
            coarser_noise=noise.maps[level + 1],
            skip_threshold=noise.skip_threshold,
            hidden_error=noise.hidden_error,
            least_detail=self.least_detail if level == 0 else np.zeros((1, 1), np.float32),
            awake=self._awake if level < WATCHED_LEVEL else _EVERY_TILE,
            coarser_matches=self.matches[min(level + 1, BANDS - 1)],
            taps=self._weights.taps,
            matches=self.matches[level],
            field=tuple(self.fields[level]),
        )
        steps = SEARCH_STEPS[level]
        strips = self._luma.strips(len(search.matches), MATCH_COST * math.prod(self._luma.shapes[level]), per_thread=2)
        return [
            Job(matching.match, (frame, search, tuple(self.fields[level + 1]), steps, self._tile), strips),
            Job(matching.smooth_field, (frame, search, tuple(self.fields[level + 1]), self._tile), strips),
        ]


class MotionCompensation(Stage):
    """Turn each plane's last estimate into its `predictions`, by moving it to where the picture has gone.

    Where the config does not compensate, only the coarse levels are searched, to tell whether the camera moves.
    """

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        luma = self.planes[0]
        noise = MatchingNoise(luma.maps, luma.variances, SKIP_THRESHOLD, HIDDEN_ERROR)
        self.estimator = MotionEstimator(luma, luma.levels, luma.predictions, noise, luma.awake)
        for plane in self.planes:
            plane.motion = self.estimator.field_for(plane)[:2]
        luma.unfollowed = np.zeros_like(self.estimator.fields[WATCHED_LEVEL][:2])
        self._watch = self.program(self.estimator.search_jobs(WATCHED_LEVEL))
        if context.config.compensates:
            search = self.estimator.search_jobs()
            self._warp_moving, self._warp_all = (self.program(self._jobs(search, each)) for each in (False, True))

    def __call__(self, frame: FrameInfo) -> None:
        luma = self.planes[0]
        if not frame.config.compensates:
            self._watch()
            np.multiply(self.estimator.fields[WATCHED_LEVEL][:2], 2**WATCHED_LEVEL, out=luma.unfollowed)
            for plane in self.planes:
                plane.motion[...] = 0
            return
        field, luma.unfollowed[...] = luma.motion, 0
        self.estimator.least_detail[...] = frame.config.least_detail
        # Both programs give the same result, so the last frame's motion is a good enough guide to the quicker.
        if np.count_nonzero(field) > WARP_ALL_SHARE * field.size:
            self._warp_all()
            for plane in self.planes:
                plane.finest.swap()
        else:
            self._warp_moving()

    def _jobs(self, search: list[Job], all_tiles: bool) -> list[Job]:
        """Return jobs that search, warp each plane into its spare buffer, and update the prediction's pyramid."""
        jobs = list(search)
        for plane in self.planes:
            last, spare = plane.predictions[0], plane.spare
            warps, changed = self.estimator.warp_jobs(plane, [last], [spare], all_tiles=all_tiles)
            if not all_tiles:
                warps.append(Job(warping.copy_changed, (spare, last, changed), warps[-1].strips))
            levels = [spare if all_tiles else last, *plane.predictions[1:]]
            jobs += chain([*warps, *plane.reduce_jobs(levels, changed.spans)], search[-1])
        return jobs


@functools.cache
def warp_weights(dtype: np.dtype[Any]) -> warping.Weights:
    """Return the tables for warping. The estimate is interpolated on every frame, so sharp Lanczos taps are used."""
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES)[:, None] / PHASES
    taps = np.sinc(distance) * np.sinc(distance / (TAPS // 2))
    # Rounding the running sum, not each tap, keeps their total at exactly one.
    taps = np.diff(np.rint(taps.cumsum(axis=1) / taps.sum(axis=1, keepdims=True) * FIXED_POINT_ONE), prepend=0)
    ramp = np.maximum(0.5 - (np.arange(TILE) + 0.5) / TILE, 0) * FIXED_POINT_ONE
    return warping.Weights(_as_weights(taps, dtype), _as_weights(np.array([ramp, ramp[::-1]]), dtype))


def _as_weights(fixed: Image, dtype: np.dtype[Any]) -> Image:
    return (fixed / FIXED_POINT_ONE if dtype.kind == "f" else np.minimum(fixed, FIXED_POINT_ONE - 1)).astype(dtype)
