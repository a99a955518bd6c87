"""Unpack each kind of frame to plain arrays, and pack results into a frame of the same kind."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.dither import Dither
from rtfilter.core.images import Image, check_array, check_out, fits_kernels, subsample
from rtfilter.core.rasters import DEFAULT_FORMAT, ArrayFormat, Raster, guess_format, warn_of_dither
from rtfilter.frames import layouts
from rtfilter.frames.light import Encoding
from rtfilter.frames.yuv import Yuv

Images: TypeAlias = tuple[Image, ...]  # a frame's planes, luma first; or one image with its channels side by side

ALPHA_PLANE = 3  # in Y, U, V, A


class Unpacked(NamedTuple):
    """A frame's images, and how to make a frame of the same kind from their results."""

    images: Images
    pack: Callable[[Images], Any]  # makes a frame of the same kind from images like these
    bit_depth: int | None = None  # this and the next two, where the frame knows them
    channel_order: str | None = None
    encoding: Encoding = Encoding()
    outs: Sequence[Image | None] = ()  # for each image, where its result can go at once, which saves a copy
    is_dithered: bool = False
    is_interlaced: bool = False  # whether the frame is flagged so


@dataclass(frozen=True)
class Tagged:
    """Plain arrays, with what their file or their host says of them. The result is plain arrays."""

    frame: Any
    encoding: Encoding


class Unpacker:
    """Unpack the frames of one video alike. What the caller has left open is judged once for each shape of frame."""

    def __init__(self, array_format: ArrayFormat, layout: str | None, noise: Any) -> None:
        self._noise = noise
        self._stated = self._guessed = array_format, layout
        self._shapes: list[tuple[int, ...]] = []
        self._dither = Dither()
        self._has_dithered = False

    def __call__(self, frame: Any, out: Any = None, *, may_dither: bool = True) -> Unpacked:
        if isinstance(frame, Tagged):
            return self(frame.frame, out, may_dither=may_dither)._replace(encoding=frame.encoding)
        arrays = frame if isinstance(frame, tuple | list) else [frame]
        if self._stated[1] or not arrays or not all(hasattr(each, "shape") for each in arrays):
            self._guessed, self._shapes = self._stated, []
        elif (shapes := [each.shape for each in arrays]) != self._shapes:
            self._guessed = self._guess(frame, arrays)
            self._shapes = [] if _is_blank(arrays[0]) else shapes
        unpacked = unpack(frame, *self._guessed, out, self._dither if may_dither else None)
        if unpacked.is_dithered and not self._has_dithered:
            self._has_dithered = True
            warn_of_dither()
        return unpacked

    def _guess(self, frame: Any, arrays: Sequence[Any]) -> tuple[ArrayFormat, str | None]:
        stated = self._stated[0]
        is_open = stated.alpha is None and stated.channel_axis in (None, -1, 2) and not ambiguity.is_ignored()
        is_plain = all(type(each) is np.ndarray for each in arrays)
        if is_open and is_plain and (layout := layouts.suspected_layout([check_array(a, "frame") for a in arrays])):
            ambiguity.warn(
                f"the frame is read as {layout.upper()}, since its U and V seem to be interleaved. Pass "
                f"layout={layout!r} to confirm, or alpha=False to filter it as it is"
            )
            return replace(stated, channel_axis=None), layout
        return (stated if arrays is frame else guess_format(frame, stated, self._noise, "frame")), None


def _is_blank(array: Any) -> bool:
    """Return whether an array is all of one colour, and so shows nothing of what it is."""
    sample = subsample(check_array(array, "frame"))
    return bool((sample == sample[0, 0]).all())


def unpack(
    frame: Any,
    array_format: ArrayFormat = DEFAULT_FORMAT,
    layout: str | None = None,
    out: Any = None,
    dither: Dither | None = None,
) -> Unpacked:
    """Take apart an image, a tuple of planes, a `Yuv`, a buffer in some `layout` or an `av.VideoFrame`.

    If `out` is given, packing fills and returns it. The `dither` is for grey and RGB, since Y, U and V are no counts.
    """
    if isinstance(frame, getattr(sys.modules.get("av"), "VideoFrame", ())):  # without importing PyAV to ask
        return _unpack_video_frame(frame, array_format, out, dither)
    if isinstance(frame, Yuv):
        planes = _unpack_planes(frame.planes, array_format, None)
        return planes._replace(
            pack=lambda clean: frame._replace(planes=planes.pack(clean)),
            encoding=Encoding(*frame.tags[:3]),
            is_interlaced=frame.is_interlaced,
        )
    if layout:
        return _unpack_layout(frame, array_format, layout, out)
    if isinstance(frame, tuple | list):
        return _unpack_planes(frame, array_format, out, dither if len(frame) == 1 else None)
    raster = Raster(frame, array_format, "frame", dither)
    if out is not None:
        check_out(out, raster.shape, raster.dtype)
    outs = () if out is None else _direct([raster], [out])
    return Unpacked(raster.parts, lambda clean: raster.restore(clean, out), outs=outs, is_dithered=raster.is_dithered)


def as_frame(images: Images) -> Image | Images:
    """Return the plainest frame that unpacks to these images."""
    return images if len(images) > 1 else images[0]


def _unpack_planes(frame: Sequence[Any], array_format: ArrayFormat, out: Any, dither: Dither | None = None) -> Unpacked:
    """Unpack a tuple of planes. A fourth is alpha, and passes through."""
    rasters = [Raster(plane, array_format, "a plane", dither) for plane in frame]
    if not 1 <= len(rasters) <= ALPHA_PLANE + 1 or any(
        len(r.shape) != 2 or r.dtype != rasters[0].dtype for r in rasters
    ):
        found = ", ".join(f"{raster.dtype} {raster.shape}" for raster in rasters) or "none"
        advice = '. For (Y, UV), pass layout="nv12"' if len(rasters) == 2 else ""
        raise ValueError(
            f"a frame of planes must be (Y, U, V), each two-dimensional and of one dtype; got {found}{advice}"
        )
    targets = [None] * len(rasters) if out is None else _check_outs(out, rasters)
    images = tuple([raster.image for raster in rasters[:ALPHA_PLANE]])
    if any(image.dtype != images[0].dtype for image in images):
        raise ValueError("either all planes of a frame must be masked arrays, or none")
    alpha = [raster.image.copy() for raster in rasters[ALPHA_PLANE:]]

    def pack(clean: Images) -> Any:
        planes = [
            r.restore([image], target) for r, image, target in zip(rasters, (*clean, *alpha), targets, strict=True)
        ]
        return tuple(planes) if out is None or np.ma.isMA(planes[0]) else out

    outs = () if out is None else _direct(rasters, targets)
    return Unpacked(images, pack, outs=outs, is_dithered=rasters[0].is_dithered)


def _unpack_layout(frame: Any, array_format: ArrayFormat, layout: str, out: Any) -> Unpacked:
    """Unpack a buffer that holds Y, U and V together."""
    several = isinstance(frame, tuple | list)
    arrays = [check_array(array, "frame") for array in (frame if several and frame else [frame])]
    wanted = (
        [np.empty(a.shape, a.dtype) for a in arrays] if out is None else _check_outs(out if several else [out], arrays)
    )
    targets = [each if each.flags.c_contiguous else np.empty(each.shape, each.dtype) for each in wanted]
    inner = _unpack_planes(layouts.planes_in(arrays, layout), array_format, layouts.planes_in(targets, layout))

    def pack(clean: Images) -> Any:
        inner.pack(clean)
        for target, each in zip(targets, wanted, strict=True):
            if target is not each:
                each[...] = target
        return out if out is not None else tuple(wanted) if several else wanted[0]

    return inner._replace(pack=pack)


def _unpack_video_frame(frame: Any, array_format: ArrayFormat, out: Any, dither: Dither | None) -> Unpacked:
    """Unpack an `av.VideoFrame`, keeping its timestamps, colour tags and side data.

    The pixel format is kept too, but a palette or a mosaic comes back as RGB.
    """
    from rtfilter.frames import av_frames

    if not (frame.width and frame.height):
        raise ValueError(f"the frame is empty: {frame.width}x{frame.height}")
    carrier = av_frames.viewable(frame if out is frame else av_frames.through_filters(frame))
    if out is not None:
        av_frames.check_out(out, frame)
    carrier.make_writable()  # now, since the frame's buffer may have been used again by the time of packing
    depth = av_frames.bits_used(carrier)
    images, stated = av_frames.images_of(carrier), ArrayFormat(nodata=array_format.nodata, bit_depth=depth)
    rasters = [Raster(image, stated, dither=dither if len(images) == 1 else None) for image in images]

    def pack(clean: Images) -> Any:
        av_frames.fill(carrier, [raster.restore([image]) for raster, image in zip(rasters, clean, strict=True)])
        result = av_frames.in_format_of(frame, carrier)
        return result if out is None or out is result else av_frames.copied(result, out)

    images = tuple(raster.image for raster in rasters)
    flags = {"is_dithered": rasters[0].is_dithered, "is_interlaced": frame.interlaced_frame}
    return Unpacked(images, pack, depth, "rgb", av_frames.encoding_of(frame), (), **flags)


def _check_outs(out: Any, likes: Sequence[Raster | Image]) -> list[Any]:
    if not isinstance(out, tuple | list) or len(out) != len(likes):
        raise TypeError(f"out must be a tuple of {len(likes)} planes, as the frame is")
    return [check_out(each, like.shape, like.dtype) for each, like in zip(out, likes, strict=True)]


def _direct(rasters: Sequence[Raster], outs: Sequence[Any]) -> list[Image | None]:
    """Return each of `outs` that kernels can write to directly, and None for the others."""
    return [
        out
        if raster.is_plain
        and type(out) is np.ndarray
        and fits_kernels(out)
        and not any(np.may_share_memory(out, other.image) for other in rasters)
        else None
        for raster, out in zip(rasters, outs, strict=True)
    ]
