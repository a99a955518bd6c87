"""The kinds of frame. Each is unpacked to arrays here, and packed again here, whoever filters it."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from rtfilter.core.images import Image, check_image

Images: TypeAlias = tuple[Image, ...]  # a frame's planes, luma first; or one image with its channels side by side

ALPHA_PLANE = 3  # in Y, U, V, A


class Unpacked(NamedTuple):
    images: Images
    pack: Callable[[Images], Any]  # makes a frame of the same kind from images like these
    bit_depth: int | None = None  # this and the next, where the frame knows them
    channel_order: str | None = None


def unpack(frame: Any, *, reuse: bool = False) -> Unpacked:
    """With `reuse`, packing may overwrite the frame, which saves a copy."""
    if isinstance(frame, tuple | list):
        planes = _check_planes(frame)
        alpha = [plane.copy() for plane in planes[ALPHA_PLANE:]]
        return Unpacked(planes[:ALPHA_PLANE], lambda clean: (*clean, *alpha))
    if isinstance(frame, getattr(sys.modules.get("av"), "VideoFrame", ())):  # without importing PyAV to ask
        return _unpack_video_frame(frame, reuse)
    return Unpacked((check_image(frame, "frame"),), lambda clean: clean[0])


def as_frame(images: Images) -> Image | Images:
    """The plainest frame that unpacks to these images."""
    return images if len(images) > 1 else images[0]


def _check_planes(frame: Sequence[Any]) -> Images:
    planes = tuple(check_image(plane, "a plane") for plane in frame)
    if not 1 <= len(planes) <= ALPHA_PLANE + 1 or any(p.ndim != 2 or p.dtype != planes[0].dtype for p in planes):
        found = ", ".join(f"{plane.dtype} {plane.shape}" for plane in planes) or "none"
        raise ValueError(f"a frame of planes must be (Y, U, V), each two-dimensional and of one dtype; got {found}")
    return planes


def _unpack_video_frame(frame: Any, reuse: bool) -> Unpacked:
    """Timestamps, colour tags and side data are kept. So is the pixel format, but a palette or a mosaic gives RGB."""
    from rtfilter.video import av_frames

    if not (frame.width and frame.height):
        raise ValueError(f"the frame is empty: {frame.width}x{frame.height}")
    carrier = av_frames.viewable(frame if reuse else av_frames.through_filters(frame))
    carrier.make_writable()  # now, since the frame's buffer may have been used again by the time of packing

    def pack(clean: Images) -> Any:
        av_frames.fill(carrier, clean)
        return av_frames.in_format_of(frame, carrier)

    return Unpacked(av_frames.images_of(carrier), pack, av_frames.bits_used(carrier), "rgb")
