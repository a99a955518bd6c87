"""Handing a stream its planes: as they are, rescaled to its units, or mixed from colour channels."""

from collections.abc import Sequence

import numpy as np

from rtfilter.images import Image
from rtfilter.streams.base import Stream, Units
from rtfilter.streams.colour import luma_chroma_matrix
from rtfilter_kernels import convert
from rtfilter_kernels.engine.pool import Job, run, run_rows, split
from rtfilter_kernels.engine.scratch import padded


class Direct:
    def __init__(self, stream: Stream, sources: Sequence[Image]) -> None:
        self._stream = stream

    def __call__(self, sources: Sequence[Image], outs: Sequence[Image], strength: float) -> None:
        self._stream(sources, outs, strength)


class _Converted(Direct):
    def _prepare(self, units: Units, shapes: Sequence[tuple[int, ...]], source: Image) -> None:
        self._before, self._after = (tuple(padded(shape, units.dtype) for shape in shapes) for _ in range(2))
        self._precision = np.float64 if source.dtype == np.float64 else np.float32


class Rescaled(_Converted):
    def __init__(self, stream: Stream, sources: Sequence[Image]) -> None:
        super().__init__(stream, sources)
        units = stream.units or Units(sources[0].dtype)
        self._prepare(units, [source.shape for source in sources], sources[0])
        self._line = np.array([[units.black, units.gain]], self._precision)

    def __call__(self, sources: Sequence[Image], outs: Sequence[Image], strength: float) -> None:
        scale, change = [], []
        for source, out, before, after in zip(sources, outs, self._before, self._after, strict=True):
            strips = split(len(source), self._stream.threads)
            scale.append(Job(convert.scale_plane, (source, before, self._line), strips))
            change.append(Job(convert.change_plane, (source, out, before, after, self._line), strips))
        run(scale, self._stream.threads)
        self._stream(self._before, self._after, strength)
        run(change, self._stream.threads)


class LumaChroma(_Converted):
    """For one interleaved colour image."""

    def __init__(self, stream: Stream, sources: Sequence[Image]) -> None:
        super().__init__(stream, sources)
        (image,) = sources
        units = stream.units or Units(image.dtype)
        self._prepare(units, [image.shape[:2]] * 3, image)
        bits = stream.settings.bit_depth or 8 * units.dtype.itemsize
        neutral = 2 ** (bits - 1) if units.dtype.kind == "u" else 0
        matrix = luma_chroma_matrix(stream.settings.channel_order) * units.gain
        columns = (units.gain, 0, 0), matrix[:, ::2], (0, neutral, neutral), (units.black, 0, 0)
        self._forward = np.ascontiguousarray(np.column_stack(columns), self._precision)
        self._join = convert.join_colour if units.dtype == np.int16 else convert.change_colour
        self._back = np.ascontiguousarray(np.linalg.inv(matrix), self._precision)

    def __call__(self, sources: Sequence[Image], outs: Sequence[Image], strength: float) -> None:
        (image,), (out,) = sources, outs
        run_rows(convert.split_colour, (image, self._before, self._forward), len(image), self._stream.threads)
        self._stream(self._before, self._after, strength)
        run_rows(self._join, (image, out, self._before, self._after, self._back), len(image), self._stream.threads)
