"""PNG. The pixels go through libpng, since Pillow reads 16-bit colour as 8; the other chunks are carried over."""

import io
import itertools
import struct
import zlib
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
import PIL.Image

from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.media.images.codecs import pillow
from rtfilter.media.images.formats import PNG, ImageFormat
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn

_SIGNATURE_BYTES = 8
_HEADER_END = 33  # the signature, and the IHDR chunk that follows it
_DEPTH_AT = 24  # after the width and the height
_CHUNK_OVERHEAD = 12  # length, type and checksum
_END = b"\0\0\0\0IEND\xaeB`\x82"
_CONTROL = struct.Struct(">5I2H2B")  # of a frame: its order, size, place, time as a fraction, disposal and blending
_TO_BACKGROUND, _TO_PREVIOUS, _MOST_TICKS = 1, 2, 65535
# The chunks that stay true when the pixels change; those that only PNG has come with a name for a warning.
_SHARED_CHUNKS = (b"iCCP", b"sRGB", b"eXIf", b"pHYs", b"tIME")
_OWN_CHUNKS = {
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text"),
    **dict.fromkeys((b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"), "gamma and colour tags"),
}


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    image = pillow.open_image(file, PNG, name)
    file.seek(0)
    data = file.read()
    chunks = _kept_chunks(data)
    if late_exif := next((chunk[8:-4] for chunk in chunks if chunk[4:8] == b"eXIf"), None):
        image.info["exif"] = late_exif  # Pillow has not seen the chunks that follow the pixels.
    details: dict[str, Any] = pillow.metadata_of(image) | {
        "native_format": PNG.name,
        "native": {"chunks": chunks, "loop": image.info.get("loop", 0)},
        "native_names": tuple({_OWN_CHUNKS[chunk[4:8]]: None for chunk in chunks if chunk[4:8] in _OWN_CHUNKS}),
    }
    is_animated = getattr(image, "is_animated", False)
    if is_animated and data[_DEPTH_AT] < 16:
        source = pillow.read(file, PNG, name, warn)
        return replace(source, pages=(replace(page, **details) for page in source.pages))
    frames = _deep_animation(data) if is_animated else iter([(_decoded(data), None)])
    pages = (Page(p, "grey" if p.shape[2] < 3 else "rgb", milliseconds=time, **details) for p, time in frames)
    return Pages(name, getattr(image, "n_frames", 1), pages)


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    first = next(source.pages)
    settings, data = first.settings_for(PNG.name), _encoded(first)
    with path.open("wb") as file:
        file.writelines([data[:_HEADER_END], *(settings.get("chunks") or _chunks_for(first))])
        if first.milliseconds is None:
            file.write(data[_HEADER_END:])
        else:
            _write_animation(file, itertools.chain([first], source.pages), settings.get("loop", 0))


def _decoded(data: bytes) -> Image:
    with redirect_stderr(io.StringIO()):  # libpng's remarks on interlacing and profiles concern only its caller.
        return np.atleast_3d(imagecodecs.png_decode(data))


def _encoded(page: Page) -> bytes:
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(page.image)))


def _deep_animation(data: bytes) -> Iterator[tuple[Image, float]]:
    """Each frame is decoded as a PNG of its own, and laid on the ones before."""
    frames: list[tuple[bytes, list[bytes]]] = []
    for chunk in _chunks(data):
        kind, body = chunk[4:8], chunk[8:-4]
        if kind == b"fcTL":
            frames.append((body, []))
        elif kind in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(body if kind == b"IDAT" else body[4:])
    (width, height), canvas = struct.unpack_from(">2I", data, _DEPTH_AT - 8), None
    transparency = b"".join(chunk for chunk in _chunks(data) if chunk[4:8] == b"tRNS")
    for control, parts in frames:
        _, across, down, x, y, ticks, rate, disposal, blend = _CONTROL.unpack(control)
        header = _chunk(b"IHDR", control[4:12] + data[_DEPTH_AT : _HEADER_END - 4])
        patch = _decoded(data[:_SIGNATURE_BYTES] + header + transparency + _chunk(b"IDAT", b"".join(parts)) + _END)
        before = np.zeros((height, width, patch.shape[2]), patch.dtype) if canvas is None else canvas
        shown, area = before.copy(), np.s_[y : y + down, x : x + across]
        shown[area] = _over(patch, before[area]) if blend and patch.shape[2] in (2, 4) else patch
        yield shown, 1000 * ticks / (rate or 100) or pillow.DEFAULT_MILLISECONDS
        canvas = before if disposal == _TO_PREVIOUS else shown.copy()
        if disposal == _TO_BACKGROUND:
            canvas[area] = 0


def _over(top: Image, bottom: Image) -> Image:
    own = top[..., -1:] / 65535
    seen = bottom[..., -1:] / 65535 * (1 - own)
    colours = (top[..., :-1] * own + bottom[..., :-1] * seen) / np.maximum(own + seen, 1e-12)
    return np.rint(np.dstack([colours, 65535 * (own + seen)])).astype(np.uint16)


def _write_animation(file: IO[bytes], pages: Iterator[Page], loop: int) -> None:
    """Whole frames, as they come. Pillow would drop to 8 bits, and merge frames that are alike."""
    counts_at, order, count, size = file.tell(), itertools.count(), 0, None
    file.write(_chunk(b"acTL", bytes(8)))
    for count, page in enumerate(pages, 1):
        data = _encoded(page)
        if (size := size or data[:_HEADER_END]) != data[:_HEADER_END]:
            raise RtfilterError("the frames differ in size or depth, so they cannot be one PNG; write a video")
        milliseconds = page.milliseconds or pillow.DEFAULT_MILLISECONDS
        time = Fraction(milliseconds / 1000).limit_denominator(max(int(_MOST_TICKS / max(milliseconds / 1000, 1)), 1))
        control = next(order), *page.pixels.shape[1::-1], 0, 0, min(time.numerator, _MOST_TICKS), time.denominator, 0, 0
        pixels = b"".join(chunk[8:-4] for chunk in _chunks(data) if chunk[4:8] == b"IDAT")
        file.write(_chunk(b"fcTL", _CONTROL.pack(*control)))
        file.write(_chunk(b"IDAT", pixels) if count == 1 else _chunk(b"fdAT", next(order).to_bytes(4) + pixels))
    file.write(_END)
    file.seek(counts_at)
    file.write(_chunk(b"acTL", struct.pack(">2I", count, loop)))


def _chunks_for(page: Page) -> list[bytes]:
    """Have Pillow spell the metadata, in a PNG of one pixel."""
    carrier = io.BytesIO()
    PIL.Image.new("L", (1, 1)).save(carrier, PNG.name, **pillow.metadata_settings(page, PNG))
    return _kept_chunks(carrier.getvalue())


def _kept_chunks(data: bytes) -> list[bytes]:
    return [chunk for chunk in _chunks(data) if chunk[4:8] in _SHARED_CHUNKS or chunk[4:8] in _OWN_CHUNKS]


def _chunks(data: bytes) -> Iterator[bytes]:
    start = _SIGNATURE_BYTES
    while (end := start + _CHUNK_OVERHEAD + int.from_bytes(data[start : start + 4])) <= len(data):
        yield data[start:end]
        start = end


def _chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
