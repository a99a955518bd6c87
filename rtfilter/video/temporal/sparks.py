"""The stage that takes hot pixels and specks out of the frame, before they can enter the estimate."""

import numpy as np

from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal.pyramid import SPAN_ROWS
from rtfilter_kernels.temporal.sparks import find_sparks, mend
from rtfilter_kernels.threads.pool import Job, Program, chain

SAMPLES_A_SPARK = 64  # a row has room for no more; so many would be a pattern


class Sparks(Stage):
    """Chroma is left alone: it is too coarse to tell a spark from a small coloured thing."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._menders = [_Mender(plane, setup.threads) for plane in self.planes if not plane.luma]
        self._search = self.program(mender.search for mender in self._menders)

    def __call__(self, turn: Turn) -> None:
        self._search()
        for mender in self._menders:
            mender.mend()


class _Mender:
    def __init__(self, plane: Plane, threads: int) -> None:
        self._plane, (height, width) = plane, plane.shapes[0]
        self._found = np.zeros((height, 2 * (width // SAMPLES_A_SPARK) + 5), np.float32)
        rows = scratch(1, width, plane.dtype), scratch(1, width, plane.frame.array.dtype)
        arguments = plane.levels[0], plane.predictions[0], plane.maps[0], self._found, *rows
        self.search = Job(find_sparks, arguments, plane.strips(height, height * width // 2))
        self._copy = padded((height, width), plane.frame.array.dtype)
        spans = np.zeros((-(-height // SPAN_ROWS), 2), "i4")
        copying = Job(
            mend, (plane.frame, self._found, self._copy, spans), plane.strips(len(spans), height * width // 4)
        )
        self._mend = Program(chain([copying, *plane.reduce_jobs([self._copy, *plane.levels[1:]], spans)]), threads)

    def mend(self) -> None:
        """In a copy, since the frame is the caller's."""
        if np.count_nonzero(self._found[:, 0]):
            self._mend()
            self._plane.frame.hold(self._copy)
