"""The long memory of a camera that stands still: the background, and the stage that shows it where nothing happens."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.allowance import GOLDEN, SurveyTracker
from rtfilter.temporal.features import highest_nearby
from rtfilter.temporal.kalman import noiseless_planes
from rtfilter.temporal.noise_map import LEVEL_SHARES
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import Event, FrameInfo, Stage, StageContext
from rtfilter_kernels.engine.arguments import Record
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import areas, background, foreground, residual, survey
from rtfilter_kernels.temporal.background import Update
from rtfilter_kernels.temporal.foreground import ENERGY, NEVER, TESTS, WIDE, Allowance
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE
from rtfilter_kernels.temporal.residual import CELLS, DRIFT_RATE, PATCHES, Patches, Pictures, Tiles
from rtfilter_kernels.temporal.survey import Survey
from rtfilter_kernels.temporal.warping import TILE, Changed, copy_changed
from rtfilter_kernels.threads.pool import Job, Program, chain

# Each test's variance under noise is about that of the pyramid's level with the most similar window, times these.
TEST_SHARES = LEVEL_SHARES[[3, 4, 0, 1]] * np.array([[1.4], [1], [1], [0.75 * DRIFT_RATE]], np.float32)
NEIGHBOUR_SHARE = 0.25  # of a test's window can lie in the next tile, and so have its noise
SURVEYED_RUNS = 128  # of LANES patches; the variances that they give are good to about a tenth
# A move of fewer frames may have been a large body's. Then the background is kept, unless over a share of the tiles
# have a multiple of their noise's energy.
LOST, MOST_CHANGED, CHANGED_ENERGY = 4, 0.15, 1.5
# A camera that wobbles would lose each new background before that is of any use. So after a knock one begins at once,
# but each further frame of movement has it wait for so many frames of rest, up to the second figure.
UNREST, MOST_UNREST = 8, 40
# Sleeping tiles are filtered all the same on so many frames of each period, which renews both buffers of the estimate.
REFRESHED, REFRESH_PERIOD = 2, 64
SETTLED_COUNT = 32  # A mean of so many frames is clearly better than the Kalman filter's result.


class ForegroundDetection(Stage):
    """Find where each plane differs from its background, and leave only those tiles `awake`."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._age = 0
        pictures = [(each.frame, each.out, each.next_variances[1]) for each in self.planes]
        self.background = Background(context, pictures, may_sleep=True)

    def __call__(self, frame: FrameInfo) -> None:
        frame.show_background = self.background.detect(frame, [each.noise.regions.variances for each in self.planes])
        self._age = 0 if frame.event is Event.NOISE_JUMP else self._age + 1  # a key frame renews the whole picture
        for index, plane in enumerate(self.planes):
            if (self._age - REFRESHED * index) % REFRESH_PERIOD < REFRESHED:
                plane.cover_all()

    def rebind(self) -> None:
        self.background.rebind()


class BackgroundAveraging(Stage):
    """Replace each plane's result, `out`, with its background wherever the frame shows nothing else."""

    def __call__(self, frame: FrameInfo) -> None:
        if frame.show_background:
            frame.show_background()


class Background:
    """Average each plane for as long as the camera stands still, and improve a filter's results with that."""

    def __init__(self, context: StageContext, pictures: Sequence[tuple[Rows, Rows, Rows]], *, may_sleep: bool) -> None:
        """For each plane, `pictures` has the frame, the result and the variance of the kernels' `Pictures`."""
        self._may_sleep = may_sleep
        self.planes: list[PlaneBackground] = []
        for plane, own in zip(context.planes, pictures, strict=True):
            self.planes.append(PlaneBackground(plane, own, self.planes[0] if plane.luma else None, context.step))
        noiseless = noiseless_planes(context)
        noisy = [each for each in self.planes if each.plane not in noiseless]
        self._measure = Program([job for each in noisy for job in each.measure_jobs], context.threads)
        self._judge = Program([job for each in noisy for job in each.judge_jobs], context.threads)
        self._average = Program([job for each in noisy for job in each.average_jobs], context.threads)
        self._scene_age = self._unrest = 0
        self._missed = LOST  # the frames since the last that was taken

    def rebind(self) -> None:
        """Go on with results of another dtype."""
        self._measure.rebind()
        self._average.rebind()

    def detect(self, frame: FrameInfo, variances: Sequence[Image], ahead: int = 0) -> Program | None:
        """Take the frame that the pictures now hold. Return what is to run once they hold its result too, if anything.

        `variances` has each plane's noise, by region and scale. The result sees `ahead` later frames.
        """
        self._scene_age = 0 if frame.event is Event.CUT else self._scene_age + 1
        self._unrest = min(self._unrest + UNREST, MOST_UNREST) if frame.camera_moves else max(self._unrest - 1, 0)
        missed, self._missed = self._missed, 0
        if frame.event in (Event.CUT, Event.BLANK):
            missed, self._unrest = LOST, 0
        is_kept = missed < LOST and not frame.camera_moves
        begins = self._unrest < UNREST and frame.event is not Event.BLANK
        for each, regions in zip(self.planes, variances, strict=True):
            if (is_kept or begins) and (missed or each.plane in frame.remapped):
                each.set_noise(regions)
        if is_kept:
            self._measure()
            if not missed or self.planes[0].still_fits():
                may_sleep = self._may_sleep and self._scene_age >= SETTLED_COUNT
                for each, strength in zip(self.planes, frame.strengths, strict=True):
                    each.read_survey(frame, strength, min(self._scene_age, SETTLED_COUNT), ahead, may_sleep)
                self._judge()
                return self._average
            missed = LOST
        for each in self.planes:
            each.plane.wake_all()
        if not begins:
            self._missed = missed + 1
            return None
        for each in self.planes:
            each.clear()
        return self._average


class PlaneBackground:
    """Hold one plane's background. A frame takes `measure_jobs`, `read_survey`, `judge_jobs` and `average_jobs`."""

    def __init__(self, plane: Plane, own: tuple[Rows, Rows, Rows], luma: "PlaneBackground | None", step: float) -> None:
        self.plane = plane
        (height, width), cells, (down, across) = plane.shapes[:3]
        mean, near, energy, evidence, share = (padded((down, across), np.float32) for _ in range(5))
        self.pictures = pictures = Pictures(*own, padded((height, width), plane.dtype), padded(cells, np.float32))
        self.patches = patches = Patches(mean, near, energy, evidence, body=mean, faded=energy, share=share)
        self.tiles = tiles = Tiles(*(padded(plane.grid, np.float32) for _ in Tiles._fields))
        self.noise = noise = tuple(padded(plane.grid, np.float32) for _ in range(TESTS))
        self.found = np.array([Survey()], np.float32)
        self.allowance, self.update = Record(Allowance()), Record(Update())
        self._tracker = SurveyTracker(step, is_rounded=plane.dtype.kind != "f")

        strips, places = plane.strips(plane.grid[0], height * width // 2), survey_places(down, across)
        sums = scratch(residual.SCRATCH_ROWS, CELLS * (plane.grid[1] + LANES), np.float32)
        surveyed = scratch(survey.SCRATCH_ROWS, len(places) * LANES, np.float32)
        self.measure_jobs = chain(
            [
                Job(residual.measure, (pictures, patches, tiles, sums), strips),
                Job(residual.blur, (mean, near), [(0, down)]),
                Job(
                    survey.survey, (pictures.background, patches, tiles, noise, places, self.found, surveyed), [(0, 1)]
                ),
            ]
        )
        luma_share = luma.patches.share if luma else np.empty((0, 0), np.float32)
        rows = scratch(max(foreground.SCRATCH_ROWS, background.TILE_ROWS), across, np.float32)
        samples = scratch(background.SAMPLE_ROWS, TILE * (plane.grid[1] + PATCHES), plane.dtype)
        self.woken = woken = Changed(np.zeros(plane.grid, np.uint8), np.zeros((plane.grid[0], 2), np.int32))
        columns = scratch(areas.SCRATCH_ROWS, -(-width // (2 * TILE)), np.int32)
        self.judge_jobs: list[Job] = chain(
            [
                Job(foreground.judge, (patches, tiles, noise, self.allowance, rows), strips),
                Job(foreground.outline, (patches, tiles, luma_share, self.allowance, plane.awake, woken, rows), strips),
                # The estimate of a tile that has slept is stale, and its background is a better prediction.
                Job(copy_changed, (pictures.background, plane.predictions[0], woken), strips),
                *plane.reduce_jobs(plane.predictions[:2], woken.spans),
                Job(areas.find_areas, (plane.awake, plane.areas, columns), [(0, 1)]),
            ]
        )
        if luma:
            chain(self.judge_jobs[1:2], luma.judge_jobs[1])
        arguments = pictures, patches, tiles, plane.awake, noise[WIDE], self.update, rows, samples
        fading = Job(foreground.measure_fading, (pictures, patches, plane.awake, rows), strips)
        self.average_jobs = chain([fading, Job(background.average, arguments, strips)])

    def clear(self) -> None:
        """Have the `average_jobs` make the result the background, and do no more."""
        self.tiles.hidden[...] = NEVER
        for plane in (self.tiles.cover, self.tiles.noise, self.patches.share):
            plane[...] = 0
        self.update.hold(Update(settled=SETTLED_COUNT))
        self._tracker.reset()

    def set_noise(self, variances: Image) -> None:
        """Work out each test's variance from the noise in each region and at each scale."""
        for shares, out in zip(TEST_SHARES, self.noise, strict=True):
            own = np.einsum("rs,s->r", variances, shares).reshape(out.shape) + NEGLIGIBLE
            np.maximum(own, highest_nearby(own) * NEIGHBOUR_SHARE, out=out)

    def still_fits(self) -> bool:
        """Return whether the frame that has been measured shows the same view as the background."""
        changed = self.tiles.energy > CHANGED_ENERGY * np.maximum(self.tiles.noise, self.noise[ENERGY])
        return bool(changed.mean() <= MOST_CHANGED)

    def read_survey(self, frame: FrameInfo, strength: float, settled: int, ahead: int, may_sleep: bool) -> None:
        allowance, update = self._tracker(Survey(*self.found[0].tolist()), frame, strength, settled, ahead, may_sleep)
        self.allowance.hold(allowance)
        self.update.hold(update)


def survey_places(down: int, across: int) -> Image:
    """Return the row and the first column of runs of patches that are spread evenly over a plane."""
    runs = -(-across // LANES)
    indices = np.arange(count := min(SURVEYED_RUNS, down * runs))
    return np.stack([indices * down // count, (indices * GOLDEN % 1 * runs).astype(int) * LANES], 1).astype(np.int32)
