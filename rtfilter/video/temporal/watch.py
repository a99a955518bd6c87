"""The stage that looks at every frame for events that cannot wait for the noise map."""

import math

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.evidence import FLAT
from rtfilter.noise.tracker import GLIDE, JUMP
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Event, Setup, Stage, Turn
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal.probe import FINDINGS, Tally, probe, tally
from rtfilter_kernels.temporal.warping import TILE
from rtfilter_kernels.threads.pool import Job, Program

SCENE_LEVEL = 2  # coarse enough that noise hides little of the picture
NOISE_TILES, SCENE_TILES = 8, 16  # at most, along each side

# A repeat that went through a codec differs a little from its original: by less than this share both of the step
# between the frames before, and of the step that fresh noise makes.
REPEAT_STEP = 0.3
MOST_REPEATS = 2  # a scene that has not changed after so many is a slide, and what looked like noise is its texture
CUT_SHARE = 0.6  # of the tiles that have a picture must be unrelated to the prediction


class Watch(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        lead, self._tally = self.planes[0], np.zeros((1, len(Tally._fields)), np.float32)
        (scene, of_scene), (fine, of_fine) = _probe(lead, SCENE_LEVEL, SCENE_TILES), _probe(lead, 0, NOISE_TILES)
        arguments = of_scene, of_fine, lead.maps[SCENE_LEVEL], FLAT * setup.step**2, self._tally
        self._look = Program([scene, fine, Job(tally, arguments, [(0, 1)])], 1)
        self._last, self._unrelated = Event.BLANK, False
        self._step = self._quiet = 0.0
        self._frozen = 0.0  # repeats of a scene's first frame

    def __call__(self, turn: Turn) -> None:
        self._look()
        self._last = turn.event = self._event(Tally(*self._tally.tolist()[0]))
        if turn.event is Event.CUT:
            self._step = self._quiet = self._frozen = 0.0
            for plane in self.planes:
                plane.state.front_arrays()[0][...] = 0

    def _event(self, seen: Tally) -> Event:
        if seen.quiet < 0 and not any(np.ptp(plane.frame.array) for plane in self.planes):
            return Event.BLANK
        if self._last is Event.BLANK:
            return Event.CUT
        if self._is_repeat(seen.step, seen.noise):
            self._frozen += 1
            return Event.NOTHING if self._frozen > MOST_REPEATS else Event.REPEAT
        self._frozen = -math.inf
        if self._is_cut(seen.unrelated):
            return Event.CUT
        return Event.NEW_NOISE if seen.quiet >= 0 and self._noise_jumped(seen.quiet) else Event.NOTHING

    def _is_repeat(self, step: float, noise: float) -> bool:
        repeat = step <= REPEAT_STEP * min(self._step or np.inf, 2 * noise)
        self._step = self._step + GLIDE * (step - self._step) if repeat and self._step else step or self._step
        return repeat

    def _is_cut(self, unrelated: float) -> bool:
        """Motion too wild to follow looks like a cut on every frame, and only the first counts."""
        before, self._unrelated = self._unrelated, unrelated > CUT_SHARE
        return self._unrelated and not before

    def _noise_jumped(self, quiet: float) -> bool:
        quiet, usual = quiet + self.setup.step**2 / 12, self._quiet
        jumped = usual > 0 and not usual / JUMP**2 < quiet < usual * JUMP**2
        self._quiet = quiet if jumped or not usual else (usual + quiet) / 2
        return jumped


def _probe(plane: Plane, level: int, most: int) -> tuple[Job, Image]:
    """The job, and what it finds."""
    counts = [-(-length // TILE) for length in plane.shapes[level]]
    rows, columns = ((2 * np.arange(min(most, count)) + 1) * count // (2 * min(most, count)) for count in counts)
    tiles = np.array([(row, column) for row in rows for column in columns])
    kept, found = padded((len(tiles), TILE * TILE), plane.dtype), np.zeros((FINDINGS, len(tiles)), np.float32)
    return Job(probe, (plane.levels[level], plane.predictions[level], tiles, kept, found), [(0, len(tiles))]), found
