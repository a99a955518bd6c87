"""The stage that detects cuts, repeated frames, blank frames and jumps in the noise."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.tracker import SMOOTHING, has_jumped
from rtfilter.temporal.features import FLAT
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import Event, FrameInfo, Stage, StageContext
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal.scene import OWN, TILE_STATISTICS, SceneStatistics, measure_tiles, summarise
from rtfilter_kernels.temporal.warping import TILE
from rtfilter_kernels.threads.pool import Job, Program

SCENE_LEVEL = 2  # coarse enough that noise hides little of the picture
COLOUR_TILES, NOISE_TILES, SCENE_TILES = 4, 8, 16  # sampled along each side, at most

# A repeat that went through a codec differs a little from its original: by less than this share both of the usual
# difference between frames, and of the difference that fresh noise makes.
REPEAT_SHARE = 0.3
# A scene that has not changed after so many repeats is a slide, and what looked like noise is its texture. Until then
# it may be a slow camera in a fast stream: this allows one picture in two seconds, at 60 frames a second.
MOST_REPEATS = 120
CUT_SHARE = 0.6  # At a cut, more than this share of the tiles with content are unrelated to the prediction.
RESTLESS_FRAMES = 3  # The new noise of a key frame suggests moves all over, but not for so long.
COLOUR_RATIO = 3.0  # The chroma's spread in a typical tile jumps by more when a camera enters or leaves infrared.


class SceneDetection(Stage):
    """Set each frame's `event` and `camera_moves`. At a cut, zero the finest level of each prediction."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        luma = self.planes[0]
        coarse_job, coarse_tiles = _tile_job(luma, SCENE_LEVEL, SCENE_TILES)
        fine_job, fine_tiles = _tile_job(luma, 0, NOISE_TILES)
        self._statistics = np.zeros((1, len(SceneStatistics._fields)), np.float32)
        arguments = coarse_tiles, fine_tiles, luma.maps[SCENE_LEVEL], FLAT * context.step**2, self._statistics
        jobs = [coarse_job, fine_job, Job(summarise, arguments, [(0, 1)])]
        self._colour_variances, self._colour_spread = np.zeros(1, np.float32), 0.0
        if self.planes[-1].luma:
            colour_job, colour_tiles = _tile_job(self.planes[-1], 0, COLOUR_TILES)
            self._colour_variances = colour_tiles[OWN]
            jobs.append(colour_job)
        self._measure = Program(jobs, 1)
        self._last_event = Event.BLANK
        self._unrelated_share = 0.0  # of the last frame
        self._start_scene()

    def __call__(self, frame: FrameInfo) -> None:
        self._measure()
        luma = self.planes[0]
        statistics = SceneStatistics(*self._statistics.tolist()[0])
        self._last_event = frame.event = self._classify(statistics)
        frame.camera_moves = self._camera_moves(
            frame.event, luma.motion if frame.config.compensates else luma.unfollowed
        )
        if frame.event is Event.CUT:
            self._start_scene()
            for plane in self.planes:
                plane.finest.front_arrays()[0][...] = 0

    def _start_scene(self) -> None:
        self._usual_difference = 0.0
        self._usual_noise = 0.0
        self._repeats = 0  # of the scene's first frame
        self._has_changed = False
        self._restless = 0  # the frames for which most tiles have moved

    def _camera_moves(self, event: Event, field: Image) -> bool:
        """Return whether most tiles move the same way, or have moved in any way for some frames running."""
        if event in (Event.CUT, Event.BLANK):
            return False
        if event is not Event.REPEAT:
            half = field[0].size / 2
            self._restless = self._restless + 1 if np.count_nonzero(np.logical_or(*field)) > half else 0
            # In a jump of the noise, a large body's vector spreads to the tiles around it.
            if event is Event.NONE and self._restless and abs(np.sign(field).sum(axis=(1, 2))).max() > half:
                self._restless = RESTLESS_FRAMES
        return self._restless >= RESTLESS_FRAMES

    def _classify(self, statistics: SceneStatistics) -> Event:
        """Return the frame's event, testing for blank, repeat, cut and noise jump in that order.

        The first frame after a blank one is a cut.
        """
        is_flat = statistics.fine_noise < 0
        if is_flat and not any(np.ptp(plane.frame.array) for plane in self.planes):
            return Event.BLANK
        if self._colour_has_switched() or self._last_event is Event.BLANK:
            return Event.CUT
        if self._is_repeat(statistics.frame_difference, statistics.noise):
            self._repeats += 1
            is_slide = self._repeats > MOST_REPEATS and not self._has_changed
            return Event.NONE if is_slide else Event.REPEAT
        self._has_changed = True
        if self._is_cut(statistics.unrelated_share):
            return Event.CUT
        return Event.NOISE_JUMP if not is_flat and self._noise_has_jumped(statistics.fine_noise) else Event.NONE

    def _colour_has_switched(self) -> bool:
        """Return whether a grey picture has turned to colour, or the reverse. The luma need not show that."""
        typical = sorted(self._colour_variances.tolist())[len(self._colour_variances) // 2]
        before, self._colour_spread = self._colour_spread, math.sqrt(max(typical, 0) + self.context.step**2 / 12)
        return has_jumped(before, self._colour_spread, COLOUR_RATIO)

    def _is_repeat(self, difference: float, noise: float) -> bool:
        """Return whether a frame differs too little from the last to be new, and track the usual difference."""
        usual = self._usual_difference
        is_repeat = difference <= REPEAT_SHARE * min(usual or math.inf, 2 * noise)
        if is_repeat and usual:
            self._usual_difference += SMOOTHING * (difference - usual)
        elif difference:
            self._usual_difference = difference
        return is_repeat

    def _is_cut(self, unrelated_share: float) -> bool:
        """Return whether an unrelated frame follows a clearly related one. Wild motion makes every frame unrelated."""
        before, self._unrelated_share = self._unrelated_share, unrelated_share
        return unrelated_share > CUT_SHARE and before < CUT_SHARE / 2

    def _noise_has_jumped(self, variance: float) -> bool:
        """Return whether the noise differs sharply from that of the last few frames."""
        variance += self.context.step**2 / 12  # what rounding alone leaves
        usual = self._usual_noise
        jumped = usual > 0 and has_jumped(math.sqrt(usual), math.sqrt(variance))
        self._usual_noise = variance if jumped or not usual else (usual + variance) / 2
        return jumped


def _tile_job(plane: Plane, level: int, most: int) -> tuple[Job, Image]:
    """Return a job that measures up to `most` x `most` evenly spread tiles of a level, and the array that it fills."""
    counts = [-(-length // TILE) for length in plane.shapes[level]]
    rows, columns = ((2 * np.arange(min(most, count)) + 1) * count // (2 * min(most, count)) for count in counts)
    tiles = np.array([(row, column) for row in rows for column in columns])
    previous = padded((len(tiles), TILE * TILE), plane.dtype)
    statistics = np.zeros((TILE_STATISTICS, len(tiles)), np.float32)
    motion = tuple(plane.unfollowed), 2.0**-level if level else 0.0  # such vectors are too coarse for the finest
    arguments = plane.levels[level], plane.predictions[level], *motion, tiles, previous, statistics
    return Job(measure_tiles, arguments, [(0, len(tiles))]), statistics
