"""The stage that takes hot pixels and specks out of the frame, before they can enter the estimate."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.engine.pool import Job, run
from rtfilter_kernels.temporal.pyramid import WHITE
from rtfilter_kernels.temporal.sparks import find_sparks

SAMPLES_A_SPARK = 32  # a row has room for no more; so many would be a pattern


class Sparks(Stage):
    """Chroma is left alone: it is too coarse to tell a spark from a small coloured thing."""

    def __init__(self, setup: Setup, first: Turn) -> None:
        super().__init__(setup, first)
        self._menders = [_Mender(plane) for plane in self.planes if not plane.luma]

    def __call__(self, turn: Turn) -> None:
        run([mender.search() for mender in self._menders], self.setup.threads)
        for mender in self._menders:
            mender.mend()


class _Mender:
    def __init__(self, plane: Plane) -> None:
        self._plane, (height, width) = plane, plane.shapes[0]
        self._found = np.zeros((height, 2 * (width // SAMPLES_A_SPARK) + 5), np.float32)
        arguments = plane.levels[0], plane.predictions[0], plane.maps[0], self._found
        self._search = Job(find_sparks, arguments, plane.strips(height, height * width // 2))
        self._reductions = plane.reduce_jobs(plane.levels)
        self._copy: Image | None = None

    def search(self) -> Job:
        return self._search.rebind(self._plane.levels[0])

    def mend(self) -> None:
        """In a copy, since the frame is the caller's."""
        counts, frame = self._found[:, :1], self._plane.levels[0]
        if not counts.any():
            return
        if self._copy is None:
            self._copy = np.empty(frame.shape, frame.dtype)
        rows, nth = np.nonzero(np.arange(counts.max()) < counts)
        columns, heights = self._found[rows, 2 * nth + 1].astype(int), self._found[rows, 2 * nth + 2]
        self._copy[...] = frame
        if frame.dtype == np.uint8:
            self._copy[rows, columns] = np.rint(frame[rows, columns] - heights * (255 / WHITE)).clip(0, 255)
        else:
            self._copy[rows, columns] = frame[rows, columns] - heights
        self._plane.levels[0] = self._copy
        self._reductions[0].rebind(self._copy)
        run(self._reductions, 1)
