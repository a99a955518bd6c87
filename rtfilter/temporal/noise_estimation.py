"""The stage that keeps each plane's noise map up to date."""

import math
from collections.abc import Sequence

import numpy as np

from rtfilter.temporal.features import FLAT, RunningStatistics
from rtfilter.temporal.network import OUTPUT_BOUNDS, OUTPUTS, WIDTH, Network
from rtfilter.temporal.noise_map import LEVEL_SHARES, REGION, WHITE_SHARES
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import Event, FrameInfo, Stage, StageContext
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import features, noise_map, region_stats
from rtfilter_kernels.temporal.kalman import LOW_ROWS, LevelPair, Workspace
from rtfilter_kernels.temporal.pyramid import BANDS, SCALES, WHITE
from rtfilter_kernels.temporal.region_stats import MEASURES
from rtfilter_kernels.threads.pool import Job, chain

SETTLING_FRAMES = 3  # after a cut or a jump in the noise, everything is measured on so many frames in a row
SLEEPING_PERIOD = 64  # between updates while most tiles sleep; the background's survey follows the noise meanwhile
# While they sleep, a jump is most likely a key frame's, and a codec sends one every second or two. So it is measured
# only at once and when it has died down, until the last of these ages shows that it was something else.
KEY_FRAME_AGES = (0, 4, 32)
REGION_COST = 4 * WIDTH  # the time that a layer of the network takes for a region, in samples of the Kalman filter


class NoiseEstimation(Stage):
    """Update each plane's `noise` and `maps` every few frames, or fill them once if the user has stated the noise.

    Luma and chroma are updated on different frames, which spreads the work.
    """

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self.estimators: list[NoiseEstimator] = []
        if context.given_variances is None:
            self.estimators = [NoiseEstimator(plane, context.step) for plane in self.planes]
            first, *others = self.estimators
            first.build_update(others[0] if others and self.planes[1].luma else None)
            for plane, estimator in zip(self.planes[1:], others, strict=True):
                estimator.build_update(first if plane.luma else None)
        else:
            for plane, variance in zip(self.planes, context.given_variances, strict=True):
                _fill_with_white_noise(plane, min(variance, WHITE**2))
        self._compensates = context.config.compensates
        groups = self.estimators[:1], self.estimators[1:]
        self._schedules = [_UpdateSchedule(self, group, lag) for lag, group in enumerate(groups) if group]

    def __call__(self, frame: FrameInfo) -> None:
        if frame.event in (Event.REPEAT, Event.BLANK):  # such frames say nothing of the noise
            return
        # Change means another thing once motion is, or is no longer, followed.
        has_stepped, self._compensates = frame.config.compensates != self._compensates, frame.config.compensates
        awake = self.planes[0].awake
        sleeps = 2 * int(np.count_nonzero(awake)) <= awake.size
        # Luma and chroma each read what the other has found, so they go through the steps together.
        for schedule in self._schedules:
            if frame.event is not Event.NONE or has_stepped:
                is_key_frame = sleeps and frame.event is Event.NOISE_JUMP
                schedule.reset(has_past=frame.event is not Event.CUT, is_key_frame=is_key_frame)
            schedule.measure(SLEEPING_PERIOD if sleeps else frame.config.update_period)
        due = [schedule for schedule in self._schedules if schedule.is_due]
        frame.remapped = [estimator.plane for schedule in due for estimator in schedule.estimators]
        for schedule in due:
            schedule.update_means(frame.is_unfollowed)
        for schedule in due:
            schedule.update_maps()


class NoiseEstimator:
    """Estimate one plane's noise variance for each region and scale.

    Run `measure_jobs` to measure the regions' energies, and call `prepare_update`. Then `means_job` adds them to the
    running means, and `update_jobs` evaluate the network and write the map. Those come from `build_update`, once all
    planes have their estimators.
    """

    def __init__(self, plane: Plane, step: float) -> None:
        self.plane = plane
        self._step = step
        self._luma: NoiseEstimator | None = None
        self._full_size_chroma: RunningStatistics | None = None
        regions = math.prod(plane.grid)
        self._strips = plane.strips(regions, regions * REGION_COST)
        self.statistics = RunningStatistics(plane.grid, step)
        self.network = Network(plane.weights.video, plane.grid, self._strips)
        self.measures = self.network.spare[:, : features.MEASURE_COLUMNS]
        self.measure_jobs = [self._measure_job(scale) for scale in range(SCALES)]
        means = self.measures, self.statistics.means, self.statistics.level, self.network.inputs, plane.noise.regions
        self.means_job = Job(features.update_means, means, self._strips)
        self.update_jobs: list[Job] = []

    def build_update(self, other: "NoiseEstimator | None") -> None:
        """Build `update_jobs`. `other` is luma's estimator for a chroma plane, and a chroma plane's for luma."""
        self._luma = other if self.plane.luma else None
        if other and other.plane.shapes == self.plane.shapes:
            self._full_size_chroma = (self if self._luma else other).statistics
        jobs = [self._features_job(other), *self.network.jobs, *self._output_jobs()]
        self.update_jobs = chain(jobs, self._luma.update_jobs[-1]) if self._luma else chain(jobs)

    def measure_level(self, frames: int) -> None:
        """Measure the plane's overall noise level, from a measurement that had so many `frames` in a row to go by."""
        luma = (self.plane.luma or self.plane).levels[BANDS - 1]  # a sample for each of its regions
        rows, columns = (
            np.arange(count) * size // count for count, size in zip(self.plane.grid, luma.shape, strict=True)
        )
        self.statistics.measure_level(self.measures, luma[rows][:, columns], frames)

    def prepare_update(self, frames: int, is_unfollowed: bool) -> None:
        """Set up the statistics and the weights for a measurement that had so many `frames` in a row to go by."""
        luma, chroma = self._luma, self._full_size_chroma
        # Flat chroma of any size is grey, which must be filtered alike however it is stored.
        has_colour = chroma is not None and not chroma.is_flat
        self.statistics.advance(frames, luma.statistics if luma else None, has_full_size_chroma=has_colour)
        weights = self.plane.weights
        self.network.use(weights.still if frames == 1 else weights.fast if is_unfollowed else weights.video)

    def _measure_job(self, scale: int) -> Job:
        """Return the job that measures one scale's energies in each region, into `measures`."""
        plane = self.plane
        cells = plane.shapes[scale + 1][1]
        sampling = region_stats.Sampling(
            across=plane.grid[1],
            side=REGION / 2 ** (scale + 1),
            least=float(4 * FLAT * self._step**2 * WHITE_SHARES[scale]),
        )
        workspace = Workspace(
            rows=scratch(region_stats.SCRATCH_ROWS, cells, np.float32),
            lows=scratch(LOW_ROWS, cells, plane.dtype),
            quads=padded((plane.grid[0], 4 * (cells + LANES)), plane.dtype),
        )
        zeros = padded(plane.shapes[SCALES], plane.dtype)  # with these below it, the residue is its own band
        level, coarser = [*plane.levels, zeros][scale : scale + 2]
        prediction = LevelPair(*[*plane.predictions, zeros][scale : scale + 2])
        out = self.measures[:, scale * MEASURES : (scale + 1) * MEASURES]
        strips = plane.strips(plane.grid[0], math.prod(plane.shapes[scale]) // 4)
        return Job(region_stats.measure_regions, (level, coarser, prediction, sampling, out, workspace), strips)

    def _features_job(self, other: "NoiseEstimator | None") -> Job:
        """Return the job that writes the network's inputs other than the plane's own running means."""
        plane, statistics = self.plane, self.statistics
        luma = plane.luma or plane
        # Grey is colour whose chroma is flat. A typical measure gets the floor twice: in each cell, and as a whole.
        others = np.full((1, features.MEASURE_COLUMNS), math.log(2 * FLAT * self._step**2), np.float32)
        if other:
            others = other.network.outputs if plane.luma else other.statistics.means.means
        context = features.RegionContext(
            luma=luma.levels[BANDS - 1],
            motion=(plane.motion[0], plane.motion[1]),
            unfollowed=(luma.unfollowed[0], luma.unfollowed[1]),
            variances=(plane.variances[0], plane.variances[2]),
            other=others,
            other_across=other.plane.grid[1] if other else 1,
        )
        arguments = context, statistics.features, statistics.level, plane.grid[1], self.network.inputs
        return Job(features.write_features, (*arguments, plane.noise.regions), self._strips)

    def _output_jobs(self) -> list[Job]:
        """Return the jobs that turn the network's outputs into the plane's `noise` and `maps`."""
        plane = self.plane
        bounds = np.ones((1, OUTPUTS), np.float32)
        bounds[0, : len(OUTPUT_BOUNDS) * SCALES] = np.repeat(OUTPUT_BOUNDS, SCALES)
        tables = features.OutputTables(bounds, band_shares=WHITE_SHARES[None], level_shares=LEVEL_SHARES[:1])
        layers = self.network.spare[:, : SCALES * noise_map.LAYERS]
        rows = scratch(1, OUTPUTS, np.float32)
        arguments = self.network.outputs, tables, self.statistics.level, plane.noise.regions, layers, rows
        jobs = [Job(features.read_outputs, arguments, self._strips)]
        for scale, cells in enumerate(plane.maps):
            jobs.append(Job(noise_map.upsample, (layers, scale * noise_map.LAYERS, cells), [(0, plane.grid[0])]))
        return jobs


class _UpdateSchedule:
    """Decide on which frames a group of planes is measured and has its map updated, and do that.

    The first few frames after a reset are all used. Then the interval grows with the age, up to the config's period.
    """

    def __init__(self, stage: Stage, estimators: Sequence[NoiseEstimator], lag: int) -> None:
        """A `lag` of 1 puts the updates half an interval after those of a schedule with 0."""
        self.estimators = estimators
        self._lag = lag
        self._level_every = stage.context.estimate_every
        self._measure = stage.program(job for estimator in estimators for job in estimator.measure_jobs)
        self._update_means = stage.program(estimator.means_job for estimator in estimators)
        self.update_maps = stage.program(job for estimator in estimators for job in estimator.update_jobs)
        self.is_due = False  # whether the frame that `measure` last saw is to update the means and the maps
        self.reset(has_past=False)

    def reset(self, *, has_past: bool, is_key_frame: bool = False) -> None:
        """Discard the running means. After a cut, there is no past to compare the frame with either."""
        self._frames_in_a_row, self._is_key_frame = int(has_past), is_key_frame
        self._age = -1  # in frames
        self._level_measured_at = 0
        for estimator in self.estimators:
            estimator.statistics.reset()

    def measure(self, period: int) -> None:
        """Go on to the next frame. Measure it if an update needs it, which takes its own frame and the one before."""
        self._age += 1
        self.is_due = self._is_due_at(self._age, period)
        if self.is_due or self._is_due_at(self._age + 1, period):
            self._measure()
            self._frames_in_a_row += 1
        else:
            self._frames_in_a_row = 1  # the prediction stands for one earlier frame
        if self.is_due and (self._age < SETTLING_FRAMES or self._age - self._level_measured_at >= self._level_every):
            self._level_measured_at = self._age
            for estimator in self.estimators:
                estimator.measure_level(self._frames_in_a_row)

    def update_means(self, is_unfollowed: bool) -> None:
        """Add this frame's measures to the running means."""
        for estimator in self.estimators:
            estimator.prepare_update(self._frames_in_a_row, is_unfollowed)
        self._update_means()

    def _is_due_at(self, age: int, period: int) -> bool:
        if self._is_key_frame and age <= KEY_FRAME_AGES[-1]:
            return age in KEY_FRAME_AGES
        if age < SETTLING_FRAMES:
            return True
        interval = min(period, 2 ** (age.bit_length() - 1))  # from half of the age to all of it
        return age % interval == self._lag * interval // 2


def _fill_with_white_noise(plane: Plane, variance: float) -> None:
    """Set a plane's noise map to white noise of this variance everywhere."""
    plane.noise.regions.variances[...] = variance
    plane.noise.regions.spatial_variances[...] = variance
    for cells, band_share, level_share in zip(plane.maps, WHITE_SHARES, LEVEL_SHARES.sum(axis=1), strict=True):
        layers = {
            noise_map.TEMPORAL: variance * band_share,
            noise_map.SPATIAL: variance * band_share,
            noise_map.PROCESS: 1,
            noise_map.TOTAL: variance * level_share,
        }
        for layer, value in layers.items():
            cells.rows[layer :: noise_map.LAYERS] = value
