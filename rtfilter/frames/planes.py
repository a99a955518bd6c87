"""The conversion of a frame's images to the planes that a filter works on, and back."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtfilter.core.images import Image, as_rows, colour_planes, has_alpha
from rtfilter.frames.colour import luma_chroma_matrix
from rtfilter_kernels import convert
from rtfilter_kernels.engine.arguments import Record, Slot
from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.wide import FRACTION_BITS
from rtfilter_kernels.temporal import subsampling
from rtfilter_kernels.temporal.noise_map import CellMap
from rtfilter_kernels.threads.pool import Job, Program, split

EXACT_GAIN = 8  # Integer planes with so many steps to each of the frame's give its samples back.


class PlaneFormat(NamedTuple):
    """How a filter wants its planes: as (sample - black) * gain, in this dtype."""

    dtype: np.dtype[Any]
    black: float = 0.0
    gain: float = 1.0


class ColourFormat(NamedTuple):
    """How an interleaved colour image becomes luma and chroma."""

    channel_order: str
    bit_depth: int | None
    subsampled: bool  # to 4:2:0, which needs 8-bit colour and int16 planes


class ChromaNoise(NamedTuple):
    """What a filter knows of the noise, by which colour that is too fine for 4:2:0 is kept or dropped."""

    maps: Sequence[CellMap]  # of each plane's finest band
    frame_parameters: Record


class PlaneConverter:
    """Convert frames of one kind to a filter's planes and back: their range, their colour and their chroma's size.

    For each frame, call `to_planes`, have the filter write to `result_planes`, and call `from_planes`. Planes that
    need no conversion are not copied. The way back adds to the frame what the filter has changed, so the round trip
    itself loses nothing.
    """

    def __init__(
        self,
        images: Sequence[Image],
        plane_format: PlaneFormat | None,
        colour: ColourFormat | None,
        chroma_noise: Callable[[], ChromaNoise],
        threads: int,
    ) -> None:
        """Prepare for frames like `images`. Without a `colour` format, each channel is a plane as it stands."""
        first = images[0]
        self._colour = colour
        self._chroma_noise = chroma_noise
        self._threads = threads
        self._is_interleaved = first.ndim == 3
        self.is_converted = bool(plane_format or colour)
        self._format = plane_format or PlaneFormat(first.dtype)
        self._black = 0.0 if colour and first.dtype.kind == "u" else self._format.black  # as `split_colour` has it
        self._precision = np.float64 if first.dtype == np.float64 else np.float32

        shapes = [plane.shape for image in images for plane in colour_planes(image)]
        if colour and colour.subsampled:
            shapes[1:] = [(-(-first.shape[0] // 2), -(-first.shape[1] // 2))] * 2
        needed = shapes if self.is_converted else []
        self._before = tuple(padded(shape, self._format.dtype) for shape in needed)
        self._after = tuple(padded(shape, self._format.dtype) for shape in needed)

        # The programs are built on first use, and then pointed at each frame's arrays through these slots.
        self._sources: list[Slot] = []
        self._targets: list[Slot] = []
        self._forward: Program | None = None
        self._backward: Program | None = None
        self._channel_results: list[Image] = []

    @property
    def line(self) -> tuple[float, float]:
        """The black and the gain of the first plane's unrounded result. For bytes, that is in fixed point."""
        return self._black, self._format.gain * (2**FRACTION_BITS if self._format.dtype == np.uint8 else 1)

    def to_planes(self, images: Sequence[Image]) -> Sequence[Image]:
        """Return the frame as the filter wants it. The planes are valid until the next call."""
        if self._is_interleaved and not self._colour:
            images = [as_rows(channel) for channel in colour_planes(images[0])]
        if not self.is_converted:
            return images
        _hold(self._sources, images)
        self._forward = self._forward or Program(self._forward_jobs(), self._threads)
        self._forward()
        return self._before

    def result_planes(self, outs: Sequence[Image]) -> Sequence[Image]:
        """Return the planes that the filter must write to, for its result to reach `outs`."""
        if self._is_interleaved and not self._colour:
            outs = self._channel_results = [np.empty(plane.shape, plane.dtype) for plane in colour_planes(outs[0])]
        if not self.is_converted:
            return outs
        _hold(self._targets, outs)
        return self._after

    def from_planes(self, images: Sequence[Image], outs: Sequence[Image]) -> None:
        """Complete `outs` from the filter's result, taking any alpha from `images`."""
        if self.is_converted:
            self._backward = self._backward or Program(self._backward_jobs(), self._threads)
            self._backward()
            for slot in (*self._sources, *self._targets):
                slot.release()
        if self._is_interleaved and not self._colour:
            alpha = [images[0][..., -1]] if has_alpha(images[0]) else []
            np.stack([*self._channel_results, *alpha], axis=2, out=outs[0])

    def _forward_jobs(self) -> list[Job]:
        """Return the jobs that fill the filter's planes from the frame."""
        sources, before = self._sources, self._before
        if not self._colour:
            pairs = zip(sources, before, strict=True)
            return [self._job(convert.scale_plane, plane, source, plane, self._line()) for source, plane in pairs]
        if self._colour.subsampled:
            chroma = (before[index] for index in _chroma_order(self._colour))
            return [self._job(subsampling.split_420, before[1], sources[0], before[0], *chroma, _weights(self._colour))]
        return [self._job(convert.split_colour, before[0], sources[0], before, self._matrices(self._colour)[0])]

    def _backward_jobs(self) -> list[Job]:
        """Return the jobs that write the result from the filter's planes."""
        before, after = self._before, self._after
        if not self._colour:
            planes = zip(self._sources, self._targets, before, after, strict=True)
            return [self._job(convert.change_plane, arrays[-1], *arrays, self._line()) for arrays in planes]
        images = self._sources[0], self._targets[0]
        if self._colour.subsampled:
            maps, frame_parameters = self._chroma_noise()
            chroma = tuple(subsampling.Chroma(before[i], after[i], maps[i]) for i in _chroma_order(self._colour))
            rows = scratch(subsampling.LOW_ROWS, before[1].shape[1], np.int16)
            arguments = *images, after[0], chroma, _weights(self._colour), frame_parameters, rows
            return [self._job(subsampling.join_420, before[1], *arguments)]
        inverse = self._matrices(self._colour)[1]
        is_exact = self._format.dtype == np.int16 and self._format.gain >= EXACT_GAIN
        return [self._job(convert.join_colour, before[0], *images, before, after, inverse, is_exact)]

    def _job(self, kernel: Kernel, plane: Image, *arguments: Any) -> Job:
        """Return a job whose strips are rows of this plane."""
        return Job(kernel, arguments, split(len(plane), self._threads))

    def _line(self) -> Image:
        return np.array([[self._format.black, self._format.gain]], self._precision)

    def _matrices(self, colour: ColourFormat) -> tuple[Image, Image]:
        """Return the colour matrix as `split_colour` takes it, and its inverse."""
        dtype, black, gain = self._format
        neutral = 2 ** ((colour.bit_depth or 8 * dtype.itemsize) - 1) if dtype.kind == "u" else 0
        matrix = luma_chroma_matrix(colour.channel_order) * gain
        forward = np.column_stack([(gain, 0, 0), matrix[:, ::2], (0, neutral, neutral), (black, 0, 0)])
        inverse = np.linalg.inv(matrix)
        return np.ascontiguousarray(forward, self._precision), np.ascontiguousarray(inverse, self._precision)


def copy_unrounded(plane: Image, out: Image) -> None:
    """Copy a plane to one of its own dtype, or bytes to int16 in fixed point."""
    out[...] = plane
    if plane.dtype == np.uint8 and out.dtype == np.int16:
        out <<= FRACTION_BITS


def _hold(slots: list[Slot], arrays: Sequence[Image]) -> None:
    """Point the slots at these arrays, making the slots if there are none yet."""
    if not slots:
        slots += map(Slot, arrays)
    for slot, array in zip(slots, arrays, strict=True):
        slot.hold(array)


def _chroma_order(colour: ColourFormat) -> tuple[int, int]:
    """Return which planes hold the chroma of the image's first channel and of its last."""
    return (1, 2) if colour.channel_order == "bgr" else (2, 1)


def _weights(colour: ColourFormat) -> subsampling.ColourMatrix:
    shares = luma_chroma_matrix(colour.channel_order)[0, ::2]
    return subsampling.ColourMatrix(*shares.tolist(), *(0.5 / (1 - shares)).tolist())
