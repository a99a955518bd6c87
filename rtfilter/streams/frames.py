"""Between the pictures that users pass and the planes that streams filter."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np

from rtfilter.checks import for_each_channel
from rtfilter.colour import LumaChroma
from rtfilter.images import Image, as_rows, check_image, colour_count, colour_planes, has_alpha
from rtfilter.models import kind_of
from rtfilter.streams.base import Settings, Stream

Picture: TypeAlias = Image | tuple[Image, ...]

ALPHA_PLANE = 3  # in Y, U, V, A


def check_picture(frame: Any) -> Picture:
    if not isinstance(frame, tuple | list):
        return check_image(frame, "frame")
    planes = tuple(check_image(plane, "a plane") for plane in frame)
    if not 1 <= len(planes) <= ALPHA_PLANE + 1 or any(p.ndim != 2 or p.dtype != planes[0].dtype for p in planes):
        found = ", ".join(f"{plane.dtype} {plane.shape}" for plane in planes) or "none"
        raise ValueError(f"a frame of planes must be (Y, U, V), each two-dimensional and of one dtype; got {found}")
    return planes


def copy_picture(picture: Picture) -> Picture:
    return tuple(plane.copy() for plane in picture) if isinstance(picture, tuple) else picture.copy()


def layout_of(picture: Picture, settings: Settings) -> Hashable:
    """What must stay the same from frame to frame for a stream to go on."""
    arrays = picture if isinstance(picture, tuple) else (picture,)
    return tuple((array.shape, array.dtype) for array in arrays), settings.bit_depth, settings.channel_order


class FrameStream:
    """A stream for pictures laid out like this one."""

    def __init__(self, picture: Picture, settings: Settings, make_stream: Callable[[Settings], Stream]) -> None:
        self.layout = layout_of(picture, settings)
        planar = isinstance(picture, tuple)
        first = picture[0] if isinstance(picture, tuple) else picture
        if first.dtype.kind == "f" or first.dtype.itemsize == 1:
            settings = dataclasses.replace(settings, bit_depth=None)
        self._threads, self._bit_depth = settings.threads, settings.bit_depth
        count = min(len(picture), ALPHA_PLANE) if planar else colour_count(first)
        noise = settings.noise if isinstance(settings.noise, str) else for_each_channel("noise", settings.noise, count)
        self._colour = None
        # Chroma has no brightness for signal-dependent noise to depend on, so there the channels stay as they are.
        if not planar and count == 3 and kind_of(noise) == "additive":
            dtype = first.dtype.newbyteorder("=")
            neutral = 0 if dtype.kind == "f" else 2 ** ((settings.bit_depth or 8 * dtype.itemsize) - 1)
            self._colour = LumaChroma(first, settings.channel_order, dtype, 1, neutral)
            if not isinstance(noise, str):
                noise = self._colour.noise_in_planes(noise, first)  # type: ignore[arg-type]
        self._stream = make_stream(dataclasses.replace(settings, noise=noise))

    @property
    def noise(self) -> tuple[Any, ...]:
        return self._stream.noise

    @property
    def sigma(self) -> float:
        return self._stream.sigma

    def __call__(self, picture: Picture, strength: float) -> Picture:
        if isinstance(picture, tuple):
            return *self._planes(picture[:ALPHA_PLANE], strength), *(alpha.copy() for alpha in picture[ALPHA_PLANE:])
        if self._colour:
            out = self._colour.apply(picture, lambda planes, outs: self._stream(planes, outs, strength), self._threads)
            return self._finish(out, picture)
        planes = self._planes(colour_planes(picture), strength)
        if picture.ndim == 2:
            return planes[0]
        return np.stack([*planes, picture[..., -1]] if has_alpha(picture) else planes, axis=2, dtype=picture.dtype)

    def _planes(self, planes: Sequence[Image], strength: float) -> list[Image]:
        sources = [as_rows(plane) for plane in planes]
        outs = [np.empty(source.shape, source.dtype) for source in sources]
        self._stream(sources, outs, strength)
        return list(map(self._finish, outs, planes))

    def _finish(self, out: Image, source: Image) -> Image:
        """Saturate at the bit depth, and restore the byte order."""
        if self._bit_depth and self._bit_depth < 16 and out.max() >> self._bit_depth:
            if source.max() >> self._bit_depth:
                raise ValueError(f"the frame holds {source.max()}, too much for bit_depth={self._bit_depth}")
            np.minimum(out, 2**self._bit_depth - 1, out=out)
        return out.astype(source.dtype, copy=False)
