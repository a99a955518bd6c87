"""Handing a stream its planes: as they are, rescaled to its units, or mixed from colour channels."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from rtfilter.core.images import Image, as_rows, colour_planes, has_alpha
from rtfilter.frames.colour import luma_chroma_matrix
from rtfilter.video.stream import Stream, Units
from rtfilter_kernels import convert
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.threads.pool import run_rows

Work: TypeAlias = Callable[[Sequence[Image], Sequence[Image]], None]  # (planes, outs)
Adapter: TypeAlias = Callable[[Sequence[Image], Sequence[Image], Work], None]  # (sources, outs, work); outs may be none


def plane_adapter(stream: Stream, planes: Sequence[Image]) -> Adapter:
    return Rescaled(stream, stream.units, planes) if stream.units else lambda sources, outs, work: work(sources, outs)


class _Converted:
    def __init__(self, stream: Stream, units: Units, shapes: Sequence[tuple[int, ...]], source: Image) -> None:
        self._stream = stream
        self._before, self._after = (tuple(padded(shape, units.dtype) for shape in shapes) for _ in range(2))
        self._precision = np.float64 if source.dtype == np.float64 else np.float32


class Rescaled(_Converted):
    def __init__(self, stream: Stream, units: Units, sources: Sequence[Image]) -> None:
        super().__init__(stream, units, [source.shape for source in sources], sources[0])
        self._line = np.array([[units.black, units.gain]], self._precision)

    def __call__(self, sources: Sequence[Image], outs: Sequence[Image], work: Work) -> None:
        for source, before in zip(sources, self._before, strict=True):
            run_rows(convert.scale_plane, (source, before, self._line), len(source), self._stream.threads)
        work(self._before, self._after)
        for plane in zip(sources, outs, self._before, self._after, strict=False):
            run_rows(convert.change_plane, (*plane, self._line), len(plane[0]), self._stream.threads)


class EachChannel:
    """For one interleaved image, whose channels are filtered as they are."""

    def __init__(self, stream: Stream, sources: Sequence[Image]) -> None:
        self._adapter = plane_adapter(stream, colour_planes(sources[0]))

    def __call__(self, sources: Sequence[Image], outs: Sequence[Image], work: Work) -> None:
        (image,) = sources
        planes = [as_rows(plane) for plane in colour_planes(image)]
        results = [np.empty(plane.shape, out.dtype) for out in outs for plane in planes]
        self._adapter(planes, results, work)
        for out in outs:
            np.stack([*results, image[..., -1]] if has_alpha(image) else results, axis=2, out=out)


class LumaChroma(_Converted):
    """For one interleaved colour image."""

    def __init__(self, stream: Stream, sources: Sequence[Image]) -> None:
        (image,) = sources
        units = stream.units or Units(image.dtype)
        super().__init__(stream, units, [image.shape[:2]] * 3, image)
        bits = stream.settings.bit_depth or 8 * units.dtype.itemsize
        neutral = 2 ** (bits - 1) if units.dtype.kind == "u" else 0
        matrix = luma_chroma_matrix(stream.settings.channel_order) * units.gain
        columns = (units.gain, 0, 0), matrix[:, ::2], (0, neutral, neutral), (units.black, 0, 0)
        self._forward = np.ascontiguousarray(np.column_stack(columns), self._precision)
        self._join = convert.join_colour if units.dtype == np.int16 else convert.change_colour
        self._back = np.ascontiguousarray(np.linalg.inv(matrix), self._precision)

    def __call__(self, sources: Sequence[Image], outs: Sequence[Image], work: Work) -> None:
        (image,) = sources
        run_rows(convert.split_colour, (image, self._before, self._forward), len(image), self._stream.threads)
        work(self._before, self._after)
        for out in outs:
            run_rows(self._join, (image, out, self._before, self._after, self._back), len(image), self._stream.threads)
