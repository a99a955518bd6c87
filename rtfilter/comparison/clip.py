"""Define `Clip`, a video in memory, and convert one between YUV and RGB."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.yuv import ColourTags

Frame = tuple[Image, ...]  # Y, U and V, or one grey or RGB image
_TO_BGR = [2, 1, 0, 3]


@dataclass(frozen=True)
class Clip:
    """Frames of one size and type."""

    frames: Sequence[Frame]
    peak: float = 255  # the value of white
    tags: ColourTags = ColourTags()  # noqa: RUF009 (it is immutable)

    @property
    def is_yuv(self) -> bool:
        return len(self.frames[0]) == 3

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return self.frames[0][0].dtype

    @property
    def bit_depth(self) -> int | None:
        """The bits in use, for uint16 samples."""
        return int(self.peak).bit_length() if self.dtype == np.uint16 else None

    @property
    def has_white(self) -> bool:
        """Whether the type says what white is. The peak of any other is taken from the values."""
        return self.dtype in (np.uint8, np.uint16)

    @property
    def level(self) -> float:
        """The size of one 8-bit level."""
        return self.peak / 255

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the clip has as one RGB or grey array."""
        return len(self.frames), *self.frames[0][0].shape, *[3] * self.is_yuv

    def __getitem__(self, frames: slice) -> Self:
        return replace(self, frames=self.frames[frames])

    def taken(self, numbers: Sequence[int]) -> Self:
        return replace(self, frames=[self.frames[number] for number in numbers])

    def cropped(self, place: Sequence[slice]) -> Self:
        """Return these rows and columns of each frame. They must start at a whole sample of chroma."""
        steps = self.chroma_steps
        chroma = [slice(part.start // step, -(-part.stop // step)) for part, step in zip(place, steps, strict=True)]
        frames = [(first[*place], *(plane[*chroma] for plane in others)) for first, *others in self.frames]
        return replace(self, frames=frames)

    @cached_property
    def blank(self) -> list[int]:
        """The numbers of the frames that are all of one colour."""

        def is_blank(image: Image) -> bool:
            return bool((image[0] == image[0, 0]).all() and (image == image[0]).all())  # Most fail at the first row.

        return [number for number, frame in enumerate(self.frames) if all(map(is_blank, frame))]

    @property
    def shown(self) -> list[int]:
        """The numbers of the frames that are not blank, or of all if there is no such frame."""
        numbers = range(len(self.frames))
        return sorted({*numbers} - {*self.blank} or numbers)

    def with_values(self, frames: Iterator[Sequence[Image]] | Sequence[Sequence[Image]]) -> Self:
        """Return a clip like this one with other frames, whose values are rounded and clipped to its type."""
        return replace(self, frames=[tuple(map(self._stored, frame)) for frame in frames])

    def extremes(self) -> tuple[float, float]:
        """Return the lowest and the highest sample."""
        lows, highs = zip(*((image.min(), image.max()) for frame in self.frames for image in frame), strict=True)
        return float(np.min(lows)), float(np.max(highs))

    def at_peak(self, peak: float) -> Self:
        """Return a clip of another depth as floats on the scale of this peak."""
        if self.peak == peak:
            return self
        is_limited = self.is_yuv and not self.tags.full_range
        scale = np.float32((peak + 1) / (self.peak + 1) if is_limited else peak / self.peak)
        return replace(self, frames=[tuple(scale * image for image in frame) for frame in self.frames], peak=peak)

    def as_rgb(self) -> Self:
        """Return a YUV clip as RGB of the same depth, and any other as it is."""
        return self.with_values((self._rgb_of(frame),) for frame in self.frames) if self.is_yuv else self

    def in_planes_of(self, other: "Clip") -> "Clip":
        """Return the clip with the planes, the range, the matrix and the peak of a YUV one."""
        if self.is_yuv and (self.tags, self.chroma_steps) == (other.tags, other.chroma_steps):
            return self.at_peak(other.peak)
        images = (self._rgb_of(frame) if self.is_yuv else frame[0] for frame in self.frames)
        return replace(other, frames=[other.planes_of(np.float32(other.peak / self.peak) * each) for each in images])

    def at_full_size(self, frame: Frame) -> Frame:
        """Return a frame whose chroma, if it has any, is repeated to the size of its luma."""
        (height, width), (down, across) = frame[0].shape[:2], self.chroma_steps
        return frame[0], *(plane.repeat(down, 0).repeat(across, 1)[:height, :width] for plane in frame[1:])

    def planes_of(self, image: Image) -> Frame:
        """Return an RGB or grey image in the layout of this clip's frames, as floats."""
        if not self.is_yuv:
            return (image.astype(np.result_type(image, np.float32)),)
        matrix = self._from_rgb().astype(np.float32)
        planes = [image.astype(np.float32) @ row[:3] + row[3] for row in matrix[:3]]
        return planes[0], *(_block_means(plane, self.chroma_steps) for plane in planes[1:])

    def changed_as(self, before: "Clip", after: "Clip") -> Self:
        """Return this clip plus the difference of two RGB ones, so that the way to RGB and back costs it nothing."""
        scale = self.peak / before.peak
        return self.with_values(
            [own + scale * (b - a) for own, a, b in zip(frame, self.planes_of(old), self.planes_of(new), strict=True)]
            for frame, (old,), (new,) in zip(self.frames, before.frames, after.frames, strict=True)
        )

    @property
    def chroma_steps(self) -> tuple[int, ...]:
        """The luma samples to one of chroma, down and across."""
        luma, chroma = self.frames[0][0], self.frames[0][-1]
        return tuple(-(-whole // part) for whole, part in zip(luma.shape[:2], chroma.shape[:2], strict=True))

    def _stored(self, values: Image) -> Image:
        if self.dtype.kind == "f" or values.dtype == self.dtype == np.uint8:
            return values.astype(self.dtype, copy=False)
        limits = np.iinfo(self.dtype.str)
        return np.rint(values).clip(limits.min, self.peak if self.bit_depth else limits.max).astype(self.dtype)

    def _from_rgb(self) -> Image:
        """Return the 4x4 matrix from (R, G, B, 1) to (Y, U, V, 1), at the clip's depth."""
        shift = (self.peak + 1) / 256
        matrix = self.tags.from_bgr()[:, _TO_BGR]
        matrix[:3, :3] *= 1 if self.tags.full_range else shift / self.level
        matrix[:3, 3] *= shift
        return matrix

    def _rgb_of(self, frame: Frame) -> Image:
        matrix = np.linalg.inv(self._from_rgb()).astype(np.float32)
        return np.dstack(self.at_full_size(frame)).astype(np.float32) @ matrix[:3, :3].T + matrix[:3, 3]


def _block_means(plane: Image, steps: tuple[int, ...]) -> Image:
    whole = np.pad(plane, [(0, -length % step) for length, step in zip(plane.shape, steps, strict=True)], "edge")
    return np.mean([whole[y :: steps[0], x :: steps[1]] for y, x in np.ndindex(steps)], axis=0)
