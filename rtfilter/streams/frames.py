"""Between the pictures that users pass and the planes that streams filter."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np

from rtfilter.checks import for_each_channel
from rtfilter.images import Image, as_rows, check_image, colour_count, colour_planes, has_alpha
from rtfilter.models import kind_of
from rtfilter.streams.adapters import Direct, LumaChroma, Rescaled
from rtfilter.streams.base import Settings, Stream
from rtfilter.streams.colour import is_grey, noise_in_planes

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


class FrameStream:
    """A stream for pictures laid out like this one."""

    def __init__(self, picture: Picture, settings: Settings, kind: type[Stream]) -> None:
        self._layout = _layout(picture, settings)
        first = _first(picture)
        count = min(len(picture), ALPHA_PLANE) if isinstance(picture, tuple) else colour_count(first)
        noise = settings.noise if isinstance(settings.noise, str) else for_each_channel("noise", settings.noise, count)
        # Chroma has no brightness for signal-dependent noise to depend on, so there the channels stay as they are.
        self._mixed = first.ndim == 3 and count == 3 and kind_of(noise) == "additive"
        self._grey = None  # matters only for noise that is given
        if self._mixed and not isinstance(noise, str):
            self._grey = bool(is_grey(first))
            noise = noise_in_planes(noise, settings.channel_order, grey=self._grey)  # type: ignore[arg-type]
        bit_depth = settings.bit_depth if first.dtype.char == "H" else None
        self.stream = kind(dataclasses.replace(settings, noise=noise, bit_depth=bit_depth), first)
        adapter = LumaChroma if self._mixed else Rescaled if self.stream.units else Direct
        self._adapter = adapter(self.stream, [as_rows(part) for part in self._parts(picture)])

    def suits(self, picture: Picture, settings: Settings) -> bool:
        if self._layout != _layout(picture, settings) or not self.stream.suits(_first(picture)):
            return False
        return self._grey is None or is_grey(_first(picture)) in (None, self._grey)

    def __call__(self, picture: Picture, strength: float) -> Picture:
        parts = self._parts(picture)
        sources = [as_rows(part) for part in parts]
        outs = [np.empty(source.shape, source.dtype) for source in sources]
        self._adapter(sources, outs, strength)
        outs = list(map(self._finish, outs, parts))
        if isinstance(picture, tuple):
            return *outs, *(alpha.copy() for alpha in picture[ALPHA_PLANE:])
        if self._mixed or picture.ndim == 2:
            return outs[0]
        return np.stack([*outs, picture[..., -1]] if has_alpha(picture) else outs, axis=2, dtype=picture.dtype)

    def _parts(self, picture: Picture) -> Sequence[Image]:
        if isinstance(picture, tuple):
            return picture[:ALPHA_PLANE]
        return [picture] if self._mixed else colour_planes(picture)

    def _finish(self, out: Image, source: Image) -> Image:
        """Saturate at the bit depth, and restore the byte order."""
        bit_depth = self.stream.settings.bit_depth
        if bit_depth and bit_depth < 16 and out.max() >> bit_depth:
            colour = (..., slice(3)) if out.ndim == 3 else ...
            if source[colour].max() >> bit_depth:
                raise ValueError(f"the frame holds {source[colour].max()}, too much for bit_depth={bit_depth}")
            np.minimum(out[colour], 2**bit_depth - 1, out=out[colour])
        return out.astype(source.dtype, copy=False)


def _first(picture: Picture) -> Image:
    return picture[0] if isinstance(picture, tuple) else picture


def _layout(picture: Picture, settings: Settings) -> Hashable:
    """What must stay the same from frame to frame for a stream to go on."""
    arrays = picture if isinstance(picture, tuple) else (picture,)
    return tuple((array.shape, array.dtype) for array in arrays), settings.bit_depth, settings.channel_order
