"""Unpack each kind of frame to plain arrays, and pack results into a frame of the same kind."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.images import Image, check_array, check_out, fits_kernels
from rtfilter.core.rasters import DEFAULT_FORMAT, ArrayFormat, Raster
from rtfilter.frames import layouts
from rtfilter.frames.yuv import Yuv

Images: TypeAlias = tuple[Image, ...]  # a frame's planes, luma first; or one image with its channels side by side

ALPHA_PLANE = 3  # in Y, U, V, A


class Unpacked(NamedTuple):
    """A frame's images, and how to make a frame of the same kind from their results."""

    images: Images
    pack: Callable[[Images], Any]  # makes a frame of the same kind from images like these
    bit_depth: int | None = None  # this and the next two, where the frame knows them
    channel_order: str | None = None
    full_range: bool | None = None
    outs: Sequence[Image | None] = ()  # for each image, where its result can go at once, which saves a copy
    warn_if_ambiguous: Callable[[], None] = lambda: None


def unpack(
    frame: Any, array_format: ArrayFormat = DEFAULT_FORMAT, layout: str | None = None, out: Any = None
) -> Unpacked:
    """Take apart an image, a tuple of planes, a `Yuv`, a buffer in some `layout` or an `av.VideoFrame`.

    If `out` is given, packing fills and returns it.
    """
    if isinstance(frame, getattr(sys.modules.get("av"), "VideoFrame", ())):  # without importing PyAV to ask
        return _unpack_video_frame(frame, array_format, out)
    if isinstance(frame, Yuv):
        planes = _unpack_planes(frame.planes, array_format, None)
        return planes._replace(pack=lambda clean: Yuv(planes.pack(clean), frame.tags), full_range=frame.tags.full_range)
    if layout:
        return _unpack_layout(frame, array_format, layout, out)
    if isinstance(frame, tuple | list):
        return _unpack_planes(frame, array_format, out)
    raster = Raster(frame, array_format, "frame")
    if out is not None:
        check_out(out, raster.shape, raster.dtype)

    def warn() -> None:
        if array_format.alpha is not None or not _warn_of_layout([raster.image]):
            raster.warn_if_ambiguous()

    outs = () if out is None else _direct([raster], [out])
    return Unpacked(raster.parts, lambda clean: raster.restore(clean, out), outs=outs, warn_if_ambiguous=warn)


def as_frame(images: Images) -> Image | Images:
    """Return the plainest frame that unpacks to these images."""
    return images if len(images) > 1 else images[0]


def _unpack_planes(frame: Sequence[Any], array_format: ArrayFormat, out: Any) -> Unpacked:
    """Unpack a tuple of planes. A fourth is alpha, and passes through."""
    rasters = [Raster(plane, array_format, "a plane") for plane in frame]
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

    def warn() -> None:
        if len(images) > 1:
            _warn_of_layout(images)

    return Unpacked(images, pack, outs=() if out is None else _direct(rasters, targets), warn_if_ambiguous=warn)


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


def _unpack_video_frame(frame: Any, array_format: ArrayFormat, out: Any) -> Unpacked:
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
    rasters = [
        Raster(image, ArrayFormat(nodata=array_format.nodata, bit_depth=depth))
        for image in av_frames.images_of(carrier)
    ]

    def pack(clean: Images) -> Any:
        av_frames.fill(carrier, [raster.restore([image]) for raster, image in zip(rasters, clean, strict=True)])
        result = av_frames.in_format_of(frame, carrier)
        return result if out is None or out is result else av_frames.copied(result, out)

    def warn() -> None:
        first, *_, last = av_frames.samples(carrier)
        if not array_format.alpha and ambiguity.alpha_looks_like_data(np.dstack([first, last])):
            ambiguity.warn(
                f"the alpha of this {frame.format.name} frame looks like data, but is never filtered. To filter it, "
                "pass the samples as an array, with alpha=False; alpha=True confirms that it is alpha"
            )

    unpacked = Unpacked(tuple(raster.image for raster in rasters), pack, depth, "rgb")
    return unpacked._replace(warn_if_ambiguous=warn) if carrier.format.components[-1].is_alpha else unpacked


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


def _warn_of_layout(arrays: Sequence[Image]) -> bool:
    """Warn if the arrays look like interleaved chroma, and return whether they do."""
    if layout := layouts.suspected_layout(arrays):
        ambiguity.warn(
            f"the frame looks like {layout.upper()}, whose U and V are interleaved; if so, pass layout={layout!r}"
        )
    return layout is not None
