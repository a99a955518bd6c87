"""The quick way from large frames of 8-bit colour to `temporal`, and back."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.colour import luma_chroma_matrix
from rtfilter.video.adapters import Work
from rtfilter.video.stream import Stream
from rtfilter.video.temporal.filtering import STRONGEST
from rtfilter.video.temporal.plane import LARGE_PICTURE
from rtfilter.video.temporal.stream import TemporalStream
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal.halving import LOW_ROWS, Chroma, Mix, join_halved, split_halved
from rtfilter_kernels.threads.pool import Job, Program, split


def can_halve(kind: type[Stream], image: Image) -> bool:
    large = image.shape[0] * image.shape[1] > LARGE_PICTURE
    return issubclass(kind, TemporalStream) and kind.halves_chroma and image.dtype == np.uint8 and large


class HalvedChroma:
    """An adapter for one interleaved colour image."""

    def __init__(self, stream: Stream, sources: Sequence[Image]) -> None:
        assert isinstance(stream, TemporalStream)
        self._stream, (image,), matrix = stream, sources, luma_chroma_matrix(stream.settings.channel_order)
        self._image, self._out, self._frame = Slot(image), Slot(image), np.zeros((1, 1), np.float32)
        shapes = image.shape[:2], *[(-(-image.shape[0] // 2), -(-image.shape[1] // 2))] * 2
        self._before, self._after = ([padded(shape, np.int16) for shape in shapes] for _ in range(2))
        self._planes = (1, 2) if stream.settings.channel_order == "bgr" else (2, 1)  # of the first channel and the last
        self._mix = Mix(*matrix[0, ::2].tolist(), *(0.5 / (1 - matrix[0, ::2])).tolist())
        self._strips = split(shapes[1][0], stream.threads)
        self._split = self._program(split_halved, self._before[0], *(self._before[i] for i in self._planes), self._mix)
        self._join: Program | None = None

    def __call__(self, sources: Sequence[Image], outs: Sequence[Image], work: Work) -> None:
        self._image.hold(sources[0])
        self._out.hold(outs[0])
        self._split()
        work(self._before, self._after)
        self._frame[0, 0] = min(self._stream.turn.strength, STRONGEST) ** 2
        if self._join is None:  # the stream has no maps before its first frame
            chroma = tuple(
                Chroma(self._before[i], self._after[i], self._stream.planes[i].maps[0]) for i in self._planes
            )
            lows = scratch(LOW_ROWS, self._before[1].shape[1], np.int16)
            self._join = self._program(join_halved, self._out, self._after[0], chroma, self._mix, self._frame, lows)
        self._join()

    def _program(self, kernel: Kernel, *arguments: object) -> Program:
        return Program([Job(kernel, (self._image, *arguments), self._strips)], self._stream.threads)
