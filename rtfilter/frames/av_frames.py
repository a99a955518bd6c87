"""Read and write the samples of an `av.VideoFrame` in its own pixel format, through NumPy views."""

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import av
import av.filter
import numpy as np
from av.video.plane import VideoPlane

from rtfilter.core.images import Image
from rtfilter.frames.light import Encoding
from rtfilter.frames.yuv import matrix_with_code

# The scaler writes past the end of a row. On several threads, that ruins the first pixels of the next one's strip.
SCALER_THREADS = 1

_PLANAR = re.compile(r"(gray|yuv[aj]?4\d\dp|gbra?p)(f?\d+(msb)?[lb]e)?")
_SEMI_PLANAR = re.compile(r"nv(12|21|16|24|42|20[lb]e)|p[024]1[026][lb]e")
_V_BEFORE_U = ("nv21", "nv42")
_SAMPLES_IN_HIGH_BITS = re.compile(r"([py]\d\d\d|.*msb|xv36|xyz12)[lb]e")
_FLOATS = re.compile(r".*f(16|32)[lb]e")
# The order of the samples in packed formats, without the byte order's suffix. x is padding; X, Y and Z count as YUV.
_PACKED = {
    **{name: name for name in ("rgba", "bgra", "argb", "abgr", "vuya", "vuyx", "ayuv", "uyva")},
    **dict.fromkeys(("rgb24", "rgb48", "rgb96", "rgbf16", "rgbf32"), "rgb"),
    **dict.fromkeys(("rgba64", "rgba128", "rgbaf16", "rgbaf32"), "rgba"),
    **dict.fromkeys(("ya8", "ya16", "yaf16", "yaf32"), "ya"),
    **dict.fromkeys(("yuyv422", "y210", "y212", "y216"), "yuyv"),
    **{
        "bgr24": "bgr",
        "bgr48": "bgr",
        "bgra64": "bgra",
        "rgb0": "rgbx",
        "bgr0": "bgrx",
        "0rgb": "xrgb",
        "0bgr": "xbgr",
    },
    **{"uyvy422": "uyvy", "yvyu422": "yvyu", "vyu444": "vyu", "ayuv64": "ayuv", "xv36": "uyvx", "xv48": "uyvx"},
    "xyz12": "yuv",
}
# The scaler takes these there and back, or at least there. For some formats that it does not know, it aborts.
_CONVERTED = re.compile(
    r"(rgb|bgr)(4_byte|8|(444|555|565)[lb]e)|(x2rgb10|x2bgr10|xv30|v30x)le|mono[bw]|pal8|bayer_.*|uyyvyy411"
)
_ONE_WAY = re.compile(r"pal8|bayer_.*|uyyvyy411")
_TAGS = ("pts", "dts", "duration", "color_range", "colorspace", "color_primaries", "color_trc")
_IS_FULL_RANGE = {1: False, 2: True}  # by FFmpeg's numbers
_WIDER_FORMATS = {  # by (RGB, more than 8 bits): without alpha, and with
    (True, False): ("rgb24", "rgba"),
    (True, True): ("gbrp16le", "gbrap16le"),
    (False, False): ("yuv444p", "yuva444p"),
    (False, True): ("yuv444p16le", "yuva444p16le"),
}


def fill(frame: av.VideoFrame, images: Sequence[Image]) -> None:
    """Write images like those of `images_of` into a frame. Memory that it shares, with a decoder say, is left alone."""
    frame.make_writable()
    channels = np.moveaxis(images[0], -1, 0) if images[0].ndim == 3 else images
    shift = _shift(frame.format)
    for view, values in zip(components(frame)[: len(channels)], channels, strict=True):
        view[...] = values << shift if shift else values


def in_format_of(original: av.VideoFrame, frame: av.VideoFrame) -> av.VideoFrame:
    """Convert a `viewable` frame back to the original's pixel format, where that is possible."""
    if frame.format.name == original.format.name or _ONE_WAY.fullmatch(original.format.name):
        return frame
    return _converted(frame, original.format.name)


def bits_used(frame: av.VideoFrame) -> int | None:
    """Return the Denoiser's `bit_depth` for a frame, or None unless its samples are 16-bit words."""
    bits = frame.format.components[0].bits
    return bits if 8 < bits <= 16 and not holds_floats(frame.format) else None


def encoding_of(frame: av.VideoFrame) -> Encoding:
    """Return what a frame's tags say of its range, its matrix and its curve."""
    full_range = "yuvj" in frame.format.name or _IS_FULL_RANGE.get(frame.color_range)
    return Encoding(full_range, matrix_with_code(frame.colorspace), frame.color_trc)


def holds_floats(pixel_format: av.VideoFormat) -> bool:
    return bool(_FLOATS.fullmatch(pixel_format.name))


def images_of(frame: av.VideoFrame) -> tuple[Image, ...]:
    """Return a `viewable` frame's colour, without its alpha: Y, U and V, or one grey or RGB image."""
    colours = samples(frame)[: 3 if len(frame.format.components) > 2 else 1]
    return (np.dstack(colours),) if frame.format.is_rgb else tuple(colours)


def samples(frame: av.VideoFrame) -> list[Image]:
    """Return the `components` as plain numbers: in native byte order, and in the low bits."""
    views = [view.astype(view.dtype.newbyteorder("="), copy=False) for view in components(frame)]
    shift = _shift(frame.format)
    return [view >> shift for view in views] if shift else views


def components(frame: av.VideoFrame) -> list[Image]:
    """Return views of Y, U and V, or R, G and B, or grey, followed by alpha if there is any."""
    name, parts = frame.format.name, frame.format.components
    if _PLANAR.fullmatch(name):
        return [_rows(frame, part.plane, part.width) for part in parts]
    if _SEMI_PLANAR.fullmatch(name):
        chroma = _rows(frame, 1, 2 * parts[1].width)
        u, v = (1, 0) if name in _V_BEFORE_U else (0, 1)
        return [_rows(frame, 0, frame.width), chroma[:, u::2], chroma[:, v::2]]
    order = _PACKED[_without_byte_order(name)]
    rows = _rows(frame, 0, len(order) * min(part.width for part in parts))
    letters = [letter for letter in "yuvrgba" if letter in order]
    return [
        rows[:, order.index(letter) :: len(order) // order.count(letter)][:, : part.width]
        for letter, part in zip(letters, parts, strict=False)
    ]


def viewable(frame: av.VideoFrame) -> av.VideoFrame:
    """Return the frame itself if its samples are whole bytes or words, or else a copy in such a format."""
    source = frame.format
    if _PLANAR.fullmatch(source.name) or _SEMI_PLANAR.fullmatch(source.name):
        return frame
    if _without_byte_order(source.name) in _PACKED:
        return frame
    if not source.components:
        raise ValueError(f"a {source.name} frame is in the graphics card's memory; download it with reformat() first")
    if not _CONVERTED.fullmatch(source.name):
        raise ValueError(f"the pixel format {source.name} can be neither filtered nor converted")
    if source.has_palette:
        opaque = np.all(np.frombuffer(memoryview(frame.planes[1]), np.uint32) >> 24 == 255)
        return _converted(frame, "rgb24" if opaque else "rgba")
    deep = source.padded_bits_per_pixel > 8 if source.is_bayer else source.components[0].bits > 8
    if len(source.components) < 3:
        return _converted(frame, "gray16le" if deep else "gray")
    return _converted(frame, _WIDER_FORMATS[source.is_rgb, deep][source.components[-1].is_alpha])


def scalable(frame: av.VideoFrame) -> av.VideoFrame:
    """Return a `viewable` frame in a form that is safe for the scaler, which fails on packed floats with alpha."""
    if not frame.format.name.startswith(("yaf32", "rgbaf32")):
        return frame
    planar, (*colours, alpha) = av.VideoFrame(frame.width, frame.height, "gbrapf32le"), samples(frame)
    fill(planar, [*colours * (3 // len(colours)), alpha])
    _copy_tags(frame, planar)
    return planar


def mosaic_as_grey(frame: av.VideoFrame) -> av.VideoFrame:
    """Return a Bayer frame's raw samples as a grey frame."""
    values = _rows(frame, 0, frame.width)
    grey = av.VideoFrame(frame.width, frame.height, "gray" if values.itemsize == 1 else "gray16le")
    fill(grey, [values])
    _copy_tags(frame, grey)
    grey.colorspace = av.VideoFrame().colorspace
    return grey


def check_out(out: object, frame: av.VideoFrame) -> None:
    """Raise an error unless `out` can take the result for this frame."""
    if not isinstance(out, av.VideoFrame):
        raise TypeError(f"out must be an av.VideoFrame, as the frame is, not {type(out).__name__}")
    wanted, found = (f"{each.format.name} {each.width}x{each.height}" for each in (frame, out))
    if _ONE_WAY.fullmatch(frame.format.name):
        raise ValueError(f"a {frame.format.name} frame comes back in another format, so it takes no out")
    if found != wanted:
        raise ValueError(f"out is {found}; it must match the frame, {wanted}")


def copied(frame: av.VideoFrame, out: av.VideoFrame) -> av.VideoFrame:
    """Fill `out`, of the same format and size, with the samples, timestamps and colour tags."""
    out.make_writable()
    for source, target in zip(frame.planes, out.planes, strict=True):
        length = min(abs(source.line_size), abs(target.line_size))
        if length:  # else a palette, which some formats of one byte have beside them
            _view(target, length, np.dtype(np.uint8))[...] = _view(source, length, np.dtype(np.uint8))
    _copy_tags(frame, out)
    return out


def through_filters(frame: av.VideoFrame, *filters: tuple[str, dict[str, str]]) -> av.VideoFrame:
    """Return a new frame that shares the pixels of `frame`, after FFmpeg filters given as (name, options).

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
    """Repack a frame in another pixel format. RGB stays RGB, and YUV stays YUV."""
    return frame.reformat(format=pixel_format, interpolation="POINT", threads=SCALER_THREADS)  # POINT never dithers.


def _rows(frame: av.VideoFrame, index: int, count: int) -> Image:
    """Return a view of the first `count` samples in each row of a plane."""
    plane, source = frame.planes[index], frame.format
    bits = source.padded_bits_per_pixel if source.is_bayer else source.components[0].bits
    kind = ("f" if holds_floats(source) else "u") + ("1" if bits <= 8 else "2" if bits <= 16 else "4")
    return _view(plane, count, np.dtype((">" if source.is_big_endian else "<") + kind))


def _view(plane: VideoPlane, count: int, dtype: np.dtype[Any]) -> Image:
    top = max(-plane.line_size, 0) * (plane.height - 1)  # A bottom-up picture has a negative line size.
    return np.ndarray((plane.height, count), dtype, memoryview(plane), top, (plane.line_size, dtype.itemsize))


def _copy_tags(frame: av.VideoFrame, other: av.VideoFrame) -> None:
    for tag in _TAGS:
        setattr(other, tag, getattr(frame, tag))
    other.time_base = frame.time_base or Fraction(0)


def _shift(pixel_format: av.VideoFormat) -> int:
    """Return how many low bits of each word are padding."""
    return 16 - pixel_format.components[0].bits if _SAMPLES_IN_HIGH_BITS.fullmatch(pixel_format.name) else 0


def _without_byte_order(name: str) -> str:
    return name.removesuffix("le").removesuffix("be")
