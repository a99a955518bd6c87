"""The stage that looks at every frame for events that cannot wait for the noise map."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.evidence import FLAT
from rtfilter.noise.tracker import GLIDE, JUMP
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Event, Setup, Stage, Turn
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal.maps import LAYERS, TOTAL
from rtfilter_kernels.temporal.probe import FINDINGS, probe
from rtfilter_kernels.temporal.warping import TILE

SCENE_LEVEL = 2  # coarse enough that noise hides little of the picture
NOISE_TILES, SCENE_TILES = 8, 16  # at most, along each side

# A repeat that went through a codec differs a little from its original: by less than this share both of the step
# between the frames before, and of the step that fresh noise makes.
REPEAT_STEP = 0.3
BEYOND_NOISE = 6.0  # times the noise's variance: a tile with so much, in the frame and the prediction, has a picture
UNRELATED = 0.3  # of that is mismatch; a search finds some likeness between any two pictures
CUT_SHARE = 0.6  # of such tiles
QUIET_SHARE = 0.25  # the quantile of the tiles that stands for the noise


class Probe:
    def __init__(self, plane: Plane, level: int, most: int) -> None:
        self._plane, self._level = plane, level
        counts = [-(-length // TILE) for length in plane.shapes[level]]
        rows, columns = ((2 * np.arange(min(most, count)) + 1) * count // (2 * min(most, count)) for count in counts)
        self._tiles = np.array([(row, column) for row in rows for column in columns])
        self._kept = padded((len(self._tiles), TILE * TILE), plane.dtype)
        self._found = np.zeros((FINDINGS, len(self._tiles)), np.float32)

    def __call__(self) -> Image:
        frame, prediction = self._plane.levels[self._level], self._plane.predictions[self._level]
        probe(frame, prediction, self._tiles, self._kept, self._found, 0, len(self._tiles))
        return self._found


class Watch(Stage):
    def __init__(self, setup: Setup, first: Turn) -> None:
        super().__init__(setup, first)
        self._fine, self._scene = Probe(self.planes[0], 0, NOISE_TILES), Probe(self.planes[0], SCENE_LEVEL, SCENE_TILES)
        self._flat = FLAT * setup.step**2
        self._last, self._unrelated = Event.BLANK, False
        self._step = self._quiet = 0.0

    def __call__(self, turn: Turn) -> None:
        self._last = turn.event = self._event()
        if turn.event is Event.CUT:
            self._step = self._quiet = 0.0
            self._fine()  # compiles with the first frame, not in the middle of a stream
            for plane in self.planes:
                plane.predictions[0][...] = 0

    def _event(self) -> Event:
        own, predicted, mismatch, steps = self._scene()
        if own[0] < self._flat and not any(np.ptp(plane.levels[0]) for plane in self.planes):
            return Event.BLANK
        if self._last is Event.BLANK:
            return Event.CUT
        noise = float(self.planes[0].maps[SCENE_LEVEL].rows[TOTAL::LAYERS, ::TILE].mean())
        if self._is_repeat(float(steps.mean()), noise):
            return Event.REPEAT
        if self._is_cut(own + predicted, mismatch, noise):
            return Event.CUT
        return Event.NEW_NOISE if self._noise_jumped() else Event.NOTHING

    def _is_repeat(self, step: float, noise: float) -> bool:
        repeat = step <= REPEAT_STEP * min(self._step or np.inf, 2 * noise)
        self._step = self._step + GLIDE * (step - self._step) if repeat and self._step else step or self._step
        return repeat

    def _is_cut(self, pictured: Image, mismatch: Image, noise: float) -> bool:
        """Motion too wild to follow looks like a cut on every frame, and only the first counts."""
        shown = pictured > BEYOND_NOISE * noise + self._flat
        before = self._unrelated
        self._unrelated = np.count_nonzero(shown & (mismatch > UNRELATED * pictured)) > CUT_SHARE * max(
            np.count_nonzero(shown), QUIET_SHARE * len(shown)
        )
        return self._unrelated and not before

    def _noise_jumped(self) -> bool:
        own, _, mismatch, _ = self._fine()
        energies = np.sort(np.minimum(own, mismatch)[own > self._flat])
        if not len(energies):
            return False
        quiet, usual = float(energies[int(QUIET_SHARE * len(energies))]) + self.setup.step**2 / 12, self._quiet
        jumped = usual > 0 and not usual / JUMP**2 < quiet < usual * JUMP**2
        self._quiet = quiet if jumped or not usual else (usual + quiet) / 2
        return jumped
