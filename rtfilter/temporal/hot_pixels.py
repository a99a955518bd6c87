"""The stage that removes hot pixels and specks from the frame, before they can enter the estimate."""

import numpy as np

from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import FrameInfo, Stage, StageContext
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal.hot_pixels import find_hot_pixels, remove_hot_pixels
from rtfilter_kernels.temporal.pyramid import SPAN_ROWS
from rtfilter_kernels.threads.pool import Job, Program, chain

SAMPLES_PER_HOT_PIXEL = 64  # a row's list holds no more than one in so many; more would be a pattern


class HotPixelRemoval(Stage):
    """Replace a plane's `frame` and `levels` with repaired ones, if it has hot pixels.

    Chroma is left alone: it is too coarse to tell a hot pixel from a small coloured object.
    """

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._despecklers = [_Despeckler(plane, context.threads) for plane in self.planes if not plane.luma]
        self._search = self.program(despeckler.search_job for despeckler in self._despecklers)

    def __call__(self, frame: FrameInfo) -> None:
        self._search()
        for despeckler in self._despecklers:
            despeckler.repair()


class _Despeckler:
    """Find one plane's hot pixels with `search_job`, and then `repair` them."""

    def __init__(self, plane: Plane, threads: int) -> None:
        self._plane = plane
        height, width = plane.shapes[0]
        frame_dtype = plane.frame.array.dtype
        self._found = np.zeros((height, 2 * (width // SAMPLES_PER_HOT_PIXEL) + 5), np.float32)
        rows = scratch(1, width, plane.dtype), scratch(1, width, frame_dtype)
        arguments = plane.frame, plane.predictions[0], plane.maps[0], self._found, *rows
        self.search_job = Job(find_hot_pixels, arguments, plane.strips(height, height * width // 2))

        self._repaired = padded((height, width), frame_dtype)  # the frame itself may be the caller's
        spans = np.zeros((-(-height // SPAN_ROWS), 2), np.int32)
        strips = plane.strips(len(spans), height * width // 4)
        remove = Job(remove_hot_pixels, (plane.frame, self._found, self._repaired, spans), strips)
        self._remove = Program(chain([remove, *plane.reduce_jobs([self._repaired, *plane.levels[1:]], spans)]), threads)

    def repair(self) -> None:
        if np.count_nonzero(self._found[:, 0]):
            self._remove()
            self._plane.frame.hold(self._repaired)
