"""The first step of `best`'s second pass: align the frames around one with it, and average them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.history import ReferenceFrame, copy_job, margins_job
from rtfilter.temporal.motion import HIDDEN_ERROR, MatchingNoise, MotionEstimator
from rtfilter.temporal.noise_map import LEVEL_SHARES, REGION
from rtfilter.temporal.plane import Plane
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import noise_map
from rtfilter_kernels.temporal.averaging import SCRATCH_ROWS, NoisyAndPilot, add_frame
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.noise_map import CellMap
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, SCALES
from rtfilter_kernels.temporal.wiener import MARGIN, STEP
from rtfilter_kernels.threads.pool import Job, Program, chain

# A tile is at rest below this share of the mismatch of noise. It is low, since pilots have little noise left.
SKIP_THRESHOLD = 0.05
# A frame counts half where pilots differ by a multiple of the noise's variance. Pilots that have kept noise differ by
# that alone, so the multiple grows with the variance of the first pass's estimate, and with the noise that it left.
# The variance is the spatial filters', which is lower where the network doubts that it is all noise.
LEAST_MISMATCH, VARIANCE_MISMATCH, KEPT_MISMATCH = 0.4, 1.3, 1.3
MEASURED_SAMPLES = 20_000  # So many samples of a frame show what the first pass has removed from it.
# The first pass keeps a part of noise that lasts, so what it removes seems less correlated than the noise is.
CORRELATION_BIAS, MAX_CORRELATION = 0.1, 0.8


class AverageBuffers(NamedTuple):
    """Where one plane's mean is left, and the memory that the later steps may use until the next plane is averaged."""

    mean: NoisyAndPilot
    draft: Image  # as large as the plane
    pyramids: Sequence[Image]  # Three, each with rows for all coarser levels. They overlap the images above.
    map_rows: Image  # for a `CellMap` of any band


class Average(NamedTuple):
    """What is known of the noise in one plane's mean."""

    spatial_variances: Image  # of one frame's noise, in each region and at each scale, with the user's strength
    pilot_variances: Image  # likewise, of the noise that is left in the frame's own pilot
    noise_left: float  # in the mean, as a share of one frame's


class FrameAverager:
    """Average each plane of a frame with the motion-compensated frames around it."""

    def __init__(self, planes: Sequence[Plane], sample: ReferenceFrame, threads: int) -> None:
        """Allocate buffers for frames that are shaped like `sample`."""
        luma = planes[0]
        self._sample = sample
        self._threads = threads
        self._current = _FrameSlots(sample)
        self._noise = MatchingNoise(
            maps=[CellMap(padded(cells.rows.shape, np.float32), cells.pitch) for cells in luma.maps],
            variances=[np.broadcast_to(np.zeros(shape[1], np.uint8), shape) for shape in luma.shapes[1:]],
            skip_threshold=SKIP_THRESHOLD,
            hidden_error=HIDDEN_ERROR,
        )
        # To save memory, the planes use the same buffers one after another.
        size, cells = np.max([plane.shapes[:2] for plane in planes], axis=0).tolist()
        buffers = [padded((size[0] + SCALES, size[1]), luma.dtype, MARGIN) for _ in range(4)]
        weights = padded(cells, np.float32)
        map_rows = padded(np.max([plane.maps[0].rows.shape for plane in planes], axis=0).tolist(), np.float32)
        self._accumulators = [
            _Accumulator(plane, current, buffers, weights, map_rows, threads)
            for plane, current in zip(planes, self._current.images, strict=True)
        ]
        self.buffers = [each.buffers for each in self._accumulators]
        self._matches: Sequence[Image] = ()
        self._neighbours: dict[int, _Neighbour] = {}  # by distance, so that each search starts from a like one's result
        self._neighbour(-1, sample)  # so that the first frame compiles all that later ones need

    def averages(self, frames: Sequence[ReferenceFrame], centre: int, strengths: Sequence[float]) -> Iterator[Average]:
        """Average each plane of `frames[centre]` with the others, into its `buffers`, and yield after each."""
        current, newest = frames[centre], frames[-1]  # the newest knows the noise best; a scene's first knows little
        self._current.hold(current)
        if len(frames) > 1:
            self._set_matching_noise(newest.noise(0)[0])
        farthest_first = sorted(set(range(len(frames))) - {centre}, key=lambda index: -abs(index - centre))
        neighbours = [self._neighbour(index - centre, frames[index]) for index in farthest_first]
        for plane, accumulator in enumerate(self._accumulators):
            variances, spatial_variances = (each * np.float32(strengths[plane] ** 2) for each in newest.noise(plane))
            removed = _removed(NoisyAndPilot(current.noisy[plane], current.pilots[plane]))
            pilot_variances = _at_regions(current.pilot_variances[plane], accumulator.plane.grid) / UNIT_VARIANCE
            accumulator.start(spatial_variances * _half_weight_mismatch(removed, pilot_variances, variances))
            for neighbour in neighbours:
                neighbour.programs[plane]()
            accumulator.finish()
            correlation = _noise_correlation(removed, _removed(accumulator.warped)) if neighbours else 0
            noise_left = _noise_left(len(frames), correlation)
            yield Average(spatial_variances, variances * np.float32(pilot_variances), noise_left)

    def _set_matching_noise(self, variances: Image) -> None:
        """Fill the TOTAL layer of each level's map, which is all that matching reads."""
        totals = np.pad(np.einsum("rs,ls->rl", variances, LEVEL_SHARES), ((0, 0), (noise_map.TOTAL, 0)))
        for level, cells in enumerate(self._noise.maps):
            noise_map.upsample(totals, level, cells, 0, len(cells.rows) // noise_map.LAYERS)

    def _neighbour(self, distance: int, frame: ReferenceFrame) -> "_Neighbour":
        """Return the programs for the frame at this distance from the current one, pointed at `frame`."""
        if distance not in self._neighbours:
            slots = _FrameSlots(self._sample)
            luma = self._accumulators[0].plane
            motion = MotionEstimator(
                luma, self._current.luma_levels, slots.luma_levels, self._noise, luma.awake, self._matches
            )
            self._matches = motion.matches
            programs: list[Program] = []
            for accumulator, sources in zip(self._accumulators, slots.images, strict=True):
                search = () if programs else motion.search_jobs()
                warps, _ = motion.warp_jobs(accumulator.plane, sources, accumulator.warped, all_tiles=True)
                programs.append(Program(chain([*search, *warps, accumulator.add_job()]), self._threads))
            self._neighbours[distance] = _Neighbour(slots, programs)
        self._neighbours[distance].slots.hold(frame)
        return self._neighbours[distance]


class _FrameSlots:
    """Kernel arguments that can be pointed at any reference frame's images."""

    def __init__(self, sample: ReferenceFrame) -> None:
        self.luma_levels = [Slot(level) for level in sample.luma_levels]
        self.images = [
            NoisyAndPilot(Slot(noisy), Slot(pilot)) for noisy, pilot in zip(sample.noisy, sample.pilots, strict=True)
        ]

    def hold(self, frame: ReferenceFrame) -> None:
        arrays = itertools.chain(frame.luma_levels, *zip(frame.noisy, frame.pilots, strict=True))
        for slot, array in zip(itertools.chain(self.luma_levels, *self.images), arrays, strict=True):
            slot.hold(array)


class _Neighbour(NamedTuple):
    """For each plane, a program that warps the frame in `slots` and adds it. The first also estimates the motion."""

    slots: _FrameSlots
    programs: list[Program]


class _Accumulator:
    """Hold one plane's weighted `mean`, to which each frame is added once it has been written to `warped`."""

    def __init__(
        self,
        plane: Plane,
        current: NoisyAndPilot,
        buffers: Sequence[Image],
        weights: Image,
        map_rows: Image,
        threads: int,
    ) -> None:
        (height, width), (down, cells) = plane.shapes[:2]
        views: list[Any] = [buffer[:height, :width] for buffer in buffers]
        self.plane = plane
        self.warped, self.mean = NoisyAndPilot(*views[:2]), NoisyAndPilot(*views[2:])
        self._current = current
        self._weights = weights[:down, :cells]
        self._noise = CellMap(map_rows[: len(plane.maps[0].rows), :cells], plane.maps[0].pitch)
        self.buffers = AverageBuffers(self.mean, self.warped.pilot, buffers[:3], self._noise.rows)
        self._copy_current = Program([copy_job(plane, *pair) for pair in zip(current, self.mean, strict=True)], threads)
        self.finish = Program([margins_job(image) for image in self.mean], 1)

    def start(self, mismatches: Image) -> None:
        """Begin a new mean with the current frame alone. Others will count half at these mismatches, by region."""
        self._weights[...] = 1
        noise_map.upsample(mismatches, 0, self._noise, 0, self.plane.grid[0])
        self._copy_current()

    def add_job(self) -> Job:
        down, cells = self._weights.shape
        rows = scratch(SCRATCH_ROWS, cells, np.float32)
        arguments = self.warped, self._current.pilot, self.mean, self._weights, self._noise, rows
        return Job(add_frame, arguments, self.plane.strips(down, 4 * down * cells, per_thread=2))


def _at_regions(values: Image, grid: tuple[int, int]) -> Image:
    """Return a column with the value in the middle of each region, given one for each STEP x STEP samples."""
    rows, columns = ((np.arange(count) * REGION + REGION // 2) // STEP for count in grid)
    return values.take(rows, 0, mode="clip").take(columns, 1, mode="clip").reshape(-1, 1)


def _half_weight_mismatch(removed: Image, pilot_variances: Image, variances: Image) -> Image:
    """Return, for each region, the multiple of the noise's variance at which another frame counts half."""
    noise = np.einsum("rs,s->r", variances, LEVEL_SHARES[0]).mean()
    kept = max(1 - np.square(removed).mean() / (noise + NEGLIGIBLE), 0)
    return np.asarray(LEAST_MISMATCH + VARIANCE_MISMATCH * pilot_variances + KEPT_MISMATCH * kept, np.float32)


def _removed(images: NoisyAndPilot) -> Image:
    """Return what the first pass has removed from some evenly spread rows of a frame."""
    rows = np.s_[:: max(1, images.noisy.size // MEASURED_SAMPLES)]
    return np.subtract(images.noisy[rows], images.pilot[rows], dtype=np.float32)


def _noise_correlation(a: Image, b: Image) -> float:
    """Estimate the noise's correlation between two aligned frames, from what the first pass removed from each."""
    energy = np.mean(a * a + b * b) / 2
    return float(np.clip(np.mean(a * b) / energy + CORRELATION_BIAS, 0, MAX_CORRELATION)) if energy else 0.0


def _noise_left(frames: int, correlation: float) -> float:
    """Return the share of the noise's variance that a mean of frames keeps, given its correlation between two."""
    times = np.arange(frames)
    return float(np.mean(correlation ** np.abs(times - times[:, None])))
