"""The stage that removes hot pixels and specks from the frame, before they can enter the estimate."""

import numpy as np

from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import Event, FrameInfo, Stage, StageContext
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.wide import WIDE
from rtfilter_kernels.temporal.hot_pixels import (
    SUSPECT_FIELDS,
    Inspection,
    Workspace,
    find_hot_pixels,
    remove_hot_pixels,
)
from rtfilter_kernels.temporal.pyramid import SPAN_ROWS
from rtfilter_kernels.threads.pool import Job, Program, chain

SAMPLES_PER_SUSPECT = 96  # A row's list has room for one suspect in so many samples; more would be a pattern.
SPARE_SUSPECTS = 3  # It has room for these besides, since short rows get more than their share by chance.


class HotPixelRemoval(Stage):
    """Replace a plane's `frame` and `levels` with repaired ones, if it has specks or hot pixels.

    Chroma is left alone: it is too coarse to tell a hot pixel from a small coloured object.
    """

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        searched = [plane for plane in self.planes if not plane.luma and context.config.compensates]
        self._despecklers = [_Despeckler(plane, context.threads) for plane in searched]
        self._search = {
            has_past: self.program(despeckler.search_job(has_past) for despeckler in self._despecklers)
            for has_past in (False, True)
        }

    def __call__(self, frame: FrameInfo) -> None:
        if not frame.config.compensates:  # without motion, a moving dot would be a speck in every frame
            return
        self._search[frame.event is not Event.CUT]()
        for despeckler in self._despecklers:
            despeckler.repair()


class _Despeckler:
    """Keep one plane's lists of suspect samples, and repair those that are found to be faults."""

    def __init__(self, plane: Plane, threads: int) -> None:
        self._plane = plane
        height, width = plane.shapes[0]
        self._lists = np.zeros((height, 1 + SUSPECT_FIELDS * (width // SAMPLES_PER_SUSPECT + SPARE_SUSPECTS)), "f4")
        self._repaired = Slot(np.empty((0, 0), plane.frame.array.dtype))  # it has room only while there are faults
        self._found = np.zeros((1, 1), np.uint8)
        spans = np.zeros((-(-height // SPAN_ROWS), 2), np.int32)
        strips = plane.strips(len(spans), height * width // 4)
        remove = Job(remove_hot_pixels, (plane.frame, self._lists, self._repaired, spans), strips)
        self._remove = Program(chain([remove, *plane.reduce_jobs([self._repaired, *plane.levels[1:]], spans)]), threads)

    def search_job(self, has_past: bool) -> Job:
        """Return the job that brings the lists up to date."""
        plane, (height, width) = self._plane, self._plane.shapes[0]
        inspection = Inspection(plane.predictions[0], (plane.motion[0], plane.motion[1]), plane.maps[0])
        workspace = Workspace(
            heights=scratch(1, width, plane.dtype),
            peaks=scratch(1, width, self._repaired.array.dtype),
            places=scratch(1, -(-width // WIDE), np.int32),
        )
        arguments = plane.frame, inspection, has_past, self._lists, self._found, workspace
        return Job(find_hot_pixels, arguments, plane.strips(height, height * width // 2))

    def repair(self) -> None:
        """Point the plane at a copy of its frame without the faults, if there are any."""
        if self._found[0, 0]:
            self._found[0, 0] = 0
            if not self._repaired.array.size:
                self._repaired.hold(padded(self._plane.shapes[0], self._repaired.array.dtype))
            self._remove()
            self._plane.frame.hold(self._repaired.array)
        elif self._repaired.array.size:
            self._repaired.hold(np.empty((0, 0), self._repaired.array.dtype))
