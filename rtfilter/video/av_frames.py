"""The samples of an `av.VideoFrame`, in its own pixel format, as NumPy views."""

import re
from collections.abc import Sequence
from fractions import Fraction

import av
import av.filter
import numpy as np

from rtfilter.core.images import Image

# The scaler writes past the end of a row. On several threads, that ruins the first pixels of the next one's strip.
SCALER_THREADS = 1

_PLANAR = re.compile(r"(gray|yuv[aj]?4\d\dp|gbra?p)(\d+[lb]e)?|(gray|gbra?p)f32[lb]e")
_SEMI_PLANAR = re.compile(r"nv(12|21|16|24|42)|p[024]1[026][lb]e")
_V_BEFORE_U = ("nv21", "nv42")
_SAMPLES_IN_HIGH_BITS = re.compile(r"[py]\d\d\d[lb]e")
# The order of the samples in packed formats, without the byte order's suffix. x is padding.
_PACKED = {
    **{name: name for name in ("rgba", "bgra", "argb", "abgr", "vuya", "vuyx")},
    **{"rgb24": "rgb", "bgr24": "bgr", "rgb48": "rgb", "bgr48": "bgr", "rgba64": "rgba", "bgra64": "bgra"},
    **{"rgb0": "rgbx", "bgr0": "bgrx", "0rgb": "xrgb", "0bgr": "xbgr", "ya8": "ya", "ya16": "ya"},
    **{"yuyv422": "yuyv", "uyvy422": "uyvy", "yvyu422": "yvyu", "y210": "yuyv", "y212": "yuyv", "y216": "yuyv"},
}
_ROOMY_FORMATS = {  # by (RGB, more than 8 bits): without alpha, and with
    (True, False): ("rgb24", "rgba"),
    (True, True): ("gbrp16le", "gbrap16le"),
    (False, False): ("yuv444p", "yuva444p"),
    (False, True): ("yuv444p16le", "yuva444p16le"),
}


def fill(frame: av.VideoFrame, images: Sequence[Image]) -> None:
    """The reverse of `images_of`. Memory that the frame shares, with a decoder say, is left alone."""
    frame.make_writable()
    channels = np.moveaxis(images[0], -1, 0) if images[0].ndim == 3 else images
    shift = _shift(frame.format)
    for view, samples in zip(components(frame)[: len(channels)], channels, strict=True):
        view[...] = samples << shift if shift else samples


def in_format_of(original: av.VideoFrame, frame: av.VideoFrame) -> av.VideoFrame:
    """The reverse of `viewable`, where there is one."""
    if frame.format.name == original.format.name or original.format.has_palette or original.format.is_bayer:
        return frame
    return _converted(frame, original.format.name)


def bits_used(frame: av.VideoFrame) -> int | None:
    """The Denoiser's `bit_depth`, which only 16-bit words have."""
    bits = frame.format.components[0].bits
    return bits if 8 < bits <= 16 else None


def images_of(frame: av.VideoFrame) -> tuple[Image, ...]:
    """A `viewable` frame without its alpha: Y, U and V, or one grey or RGB image."""
    shift = _shift(frame.format)
    views = components(frame)
    colours = [view.astype(view.dtype.newbyteorder("="), copy=False) for view in views[: 3 if len(views) > 2 else 1]]
    if shift:
        colours = [samples >> shift for samples in colours]
    return (np.dstack(colours),) if frame.format.is_rgb else tuple(colours)


def components(frame: av.VideoFrame) -> list[Image]:
    """Views of Y, U and V, or R, G and B, or grey; then of alpha, if there is any."""
    name, parts = frame.format.name, frame.format.components
    if _PLANAR.fullmatch(name):
        return [_rows(frame, part.plane, part.width) for part in parts]
    if _SEMI_PLANAR.fullmatch(name):
        chroma = _rows(frame, 1, 2 * parts[1].width)
        u, v = (1, 0) if name in _V_BEFORE_U else (0, 1)
        return [_rows(frame, 0, frame.width), chroma[:, u::2], chroma[:, v::2]]
    order = _PACKED[_without_byte_order(name)]
    samples = _rows(frame, 0, len(order) * min(part.width for part in parts))
    letters = [letter for letter in "yuvrgba" if letter in order]
    return [
        samples[:, order.index(letter) :: len(order) // order.count(letter)][:, : part.width]
        for letter, part in zip(letters, parts, strict=False)
    ]


def viewable(frame: av.VideoFrame) -> av.VideoFrame:
    """`frame` itself if its samples are whole bytes or words; else a copy in a format that holds them all."""
    source = frame.format
    if _PLANAR.fullmatch(source.name) or _SEMI_PLANAR.fullmatch(source.name):
        return frame
    if _without_byte_order(source.name) in _PACKED:
        return frame
    if not source.components:
        raise ValueError(f"a {source.name} frame is in the graphics card's memory; download it with reformat() first")
    if source.has_palette:
        opaque = np.all(np.frombuffer(memoryview(frame.planes[1]), np.uint32) >> 24 == 255)
        return _converted(frame, "rgb24" if opaque else "rgba")
    deep = source.padded_bits_per_pixel > 8 if source.is_bayer else source.components[0].bits > 8
    if len(source.components) < 3:
        return _converted(frame, "gray16le" if deep else "gray")
    return _converted(frame, _ROOMY_FORMATS[source.is_rgb, deep][source.components[-1].is_alpha])


def through_filters(frame: av.VideoFrame, *filters: tuple[str, dict[str, str]]) -> av.VideoFrame:
    """A new frame that shares the pixels of `frame`, after FFmpeg filters given as (name, options).

    This is PyAV's only way to copy, or to set, the properties for which it has no attribute.
    """
    graph = av.filter.Graph()
    graph.threads = 1
    source = graph.add(
        "buffer",
        video_size=f"{frame.width}x{frame.height}",
        pix_fmt=frame.format.name,
        time_base=str(frame.time_base or 1),
        colorspace=str(int(frame.colorspace)),
        range=str(int(frame.color_range)),
    )
    steps = [graph.add(name, None, **options) for name, options in filters]
    graph.link_nodes(source, *steps, graph.add("buffersink")).configure()
    graph.vpush(frame)
    result = graph.vpull()
    result.time_base = frame.time_base or Fraction(0)  # PyAV reads zero as None.
    return result


def _converted(frame: av.VideoFrame, pixel_format: str) -> av.VideoFrame:
    """Only the packing changes: RGB stays RGB, and YUV stays YUV."""
    return frame.reformat(format=pixel_format, interpolation="POINT", threads=SCALER_THREADS)  # POINT never dithers.


def _rows(frame: av.VideoFrame, index: int, samples: int) -> Image:
    plane, bits = frame.planes[index], frame.format.components[0].bits
    kind = "u1" if bits <= 8 else "u2" if bits <= 16 else "f4"
    dtype = np.dtype((">" if frame.format.is_big_endian else "<") + kind)
    top = max(-plane.line_size, 0) * (plane.height - 1)  # A bottom-up picture has a negative line size.
    return np.ndarray((plane.height, samples), dtype, memoryview(plane), top, (plane.line_size, dtype.itemsize))


def _shift(pixel_format: av.VideoFormat) -> int:
    return 16 - pixel_format.components[0].bits if _SAMPLES_IN_HIGH_BITS.fullmatch(pixel_format.name) else 0


def _without_byte_order(name: str) -> str:
    return name.removesuffix("le").removesuffix("be")
