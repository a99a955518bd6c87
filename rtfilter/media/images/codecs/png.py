"""Read and write PNG and animated PNG. Pixels go through libpng, because Pillow reads 16-bit colour as 8-bit."""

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
_DEPTH_OFFSET = 24  # after the width and the height
_CHUNK_OVERHEAD = 12  # length, type and checksum
_END_CHUNK = b"\0\0\0\0IEND\xaeB`\x82"
# The fcTL chunk: sequence number, width, height, x, y, delay as a fraction, disposal and blending.
_FRAME_CONTROL = struct.Struct(">5I2H2B")
_DISPOSE_TO_BACKGROUND = 1
_DISPOSE_TO_PREVIOUS = 2
_MAX_DELAY_TERM = 65535  # The numerator and the denominator have 16 bits each.
# The chunks that hold the pixels, or describe only how they were stored.
_PIXEL_CHUNKS = b"IHDR IDAT IEND PLTE tRNS acTL fcTL fdAT sBIT hIST sPLT bKGD iDOT".split()
# The chunks that stay true when the pixels change; those that only PNG has come with a name for a warning.
_SHARED_CHUNKS = (b"iCCP", b"sRGB", b"eXIf", b"pHYs", b"tIME")
_PNG_ONLY_CHUNKS = {
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text"),
    **dict.fromkeys((b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"), "gamma and colour tags"),
}


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    """Return the picture, or each frame of an animation, as pages that carry the file's metadata chunks."""
    image = pillow.open_image(file, PNG, name)
    file.seek(0)
    data = file.read()
    chunks = _kept_chunks(data)
    if others := {chunk[4:8] for chunk in _split_chunks(data)}.difference(
        _PIXEL_CHUNKS, _SHARED_CHUNKS, _PNG_ONLY_CHUNKS
    ):
        warn(f"these chunks of {name} are not kept: {', '.join(sorted(repr(kind)[2:-1] for kind in others))}")
    if late_exif := next((chunk[8:-4] for chunk in chunks if chunk[4:8] == b"eXIf"), None):
        image.info["exif"] = late_exif  # Pillow has not seen the chunks that follow the pixels.
    details: dict[str, Any] = pillow.metadata_of(image) | {
        "native_format": PNG.name,
        "native": {"chunks": chunks},
        "plays": pillow.plays_of(image),
        "native_names": tuple(
            {_PNG_ONLY_CHUNKS[chunk[4:8]]: None for chunk in chunks if chunk[4:8] in _PNG_ONLY_CHUNKS}
        ),
    }
    is_animated = getattr(image, "is_animated", False)
    if is_animated and data[_DEPTH_OFFSET] < 16:
        source = pillow.read(file, PNG, name, warn)
        return replace(source, pages=(replace(page, **details) for page in source.pages))
    frames = _decode_16_bit_animation(data) if is_animated else iter([(_decode(data), None)])
    pages = (Page(p, "grey" if p.shape[2] < 3 else "rgb", milliseconds=time, **details) for p, time in frames)
    return Pages(name, len(pillow.frame_indices(image, name, warn)), pages)


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    """Write one picture or an animation, with the metadata chunks of a PNG source, or else with new ones."""
    first = next(source.pages)
    settings = first.native_settings(PNG.name)
    data = _encode(first)
    with path.open("wb") as file:
        file.writelines([data[:_HEADER_END], *(settings.get("chunks") or _metadata_chunks(first))])
        if first.milliseconds is None:
            file.write(data[_HEADER_END:])
        else:
            _write_animation(file, itertools.chain([first], source.pages), first.plays)


def _decode(data: bytes) -> Image:
    with redirect_stderr(io.StringIO()):  # libpng's remarks on interlacing and profiles concern only its caller.
        return np.atleast_3d(imagecodecs.png_decode(data))


def _encode(page: Page) -> bytes:
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(page.image)))


def _decode_16_bit_animation(data: bytes) -> Iterator[tuple[Image, float]]:
    """Yield each frame and its milliseconds, by decoding it as a PNG and drawing it over the ones before."""
    frames: list[tuple[bytes, list[bytes]]] = []
    for chunk in _split_chunks(data):
        kind = chunk[4:8]
        body = chunk[8:-4]
        if kind == b"fcTL":
            frames.append((body, []))
        elif kind in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(body if kind == b"IDAT" else body[4:])
    width, height = struct.unpack_from(">2I", data, _DEPTH_OFFSET - 8)
    canvas = None
    transparency = b"".join(chunk for chunk in _split_chunks(data) if chunk[4:8] == b"tRNS")
    for control, parts in frames:
        _, patch_width, patch_height, x, y, ticks, rate, disposal, blend = _FRAME_CONTROL.unpack(control)
        header = _make_chunk(b"IHDR", control[4:12] + data[_DEPTH_OFFSET : _HEADER_END - 4])
        patch = _decode(
            data[:_SIGNATURE_BYTES] + header + transparency + _make_chunk(b"IDAT", b"".join(parts)) + _END_CHUNK
        )
        before = np.zeros((height, width, patch.shape[2]), patch.dtype) if canvas is None else canvas
        shown = before.copy()
        area = np.s_[y : y + patch_height, x : x + patch_width]
        shown[area] = _alpha_composite(patch, before[area]) if blend and patch.shape[2] in (2, 4) else patch
        yield shown, 1000 * ticks / (rate or 100) or pillow.DEFAULT_MILLISECONDS
        canvas = before if disposal == _DISPOSE_TO_PREVIOUS else shown.copy()
        if disposal == _DISPOSE_TO_BACKGROUND:
            canvas[area] = 0


def _alpha_composite(top: Image, bottom: Image) -> Image:
    """Return `top` drawn over `bottom`. Both are uint16, with straight alpha as their last channel."""
    top_weight = top[..., -1:] / 65535
    bottom_weight = bottom[..., -1:] / 65535 * (1 - top_weight)
    colours = (top[..., :-1] * top_weight + bottom[..., :-1] * bottom_weight) / np.maximum(
        top_weight + bottom_weight, 1e-12
    )
    return np.rint(np.dstack([colours, 65535 * (top_weight + bottom_weight)])).astype(np.uint16)


def _write_animation(file: IO[bytes], pages: Iterator[Page], loop: int) -> None:
    """Write the chunks of an animation frame by frame. Pillow would reduce it to 8 bits and merge equal frames."""
    count_offset = file.tell()
    sequence_numbers = itertools.count()
    count = 0
    first_header = None
    file.write(_make_chunk(b"acTL", bytes(8)))
    for count, page in enumerate(pages, 1):
        data = _encode(page)
        if (first_header := first_header or data[:_HEADER_END]) != data[:_HEADER_END]:
            raise RtfilterError("the frames differ in size or depth, so they cannot be one PNG; write a video")
        milliseconds = page.milliseconds or pillow.DEFAULT_MILLISECONDS
        seconds = milliseconds / 1000
        delay = Fraction(seconds).limit_denominator(max(int(_MAX_DELAY_TERM / max(seconds, 1)), 1))
        height, width = page.pixels.shape[:2]
        numerator = min(delay.numerator, _MAX_DELAY_TERM)
        control = next(sequence_numbers), width, height, 0, 0, numerator, delay.denominator, 0, 0
        pixels = b"".join(chunk[8:-4] for chunk in _split_chunks(data) if chunk[4:8] == b"IDAT")
        file.write(_make_chunk(b"fcTL", _FRAME_CONTROL.pack(*control)))
        file.write(
            _make_chunk(b"IDAT", pixels)
            if count == 1
            else _make_chunk(b"fdAT", next(sequence_numbers).to_bytes(4) + pixels)
        )
    file.write(_END_CHUNK)
    file.seek(count_offset)
    file.write(_make_chunk(b"acTL", struct.pack(">2I", count, loop)))


def _metadata_chunks(page: Page) -> list[bytes]:
    """Return the page's metadata as PNG chunks, by having Pillow save it in a PNG of one pixel."""
    tiny_png = io.BytesIO()
    PIL.Image.new("L", (1, 1)).save(tiny_png, PNG.name, **pillow.metadata_settings(page, PNG))
    return _kept_chunks(tiny_png.getvalue())


def _kept_chunks(data: bytes) -> list[bytes]:
    """Return the metadata chunks of a PNG that remain valid when its pixels change."""
    return [chunk for chunk in _split_chunks(data) if chunk[4:8] in _SHARED_CHUNKS or chunk[4:8] in _PNG_ONLY_CHUNKS]


def _split_chunks(data: bytes) -> Iterator[bytes]:
    """Yield each complete chunk of a PNG, with its length, type and checksum."""
    start = _SIGNATURE_BYTES
    while (end := start + _CHUNK_OVERHEAD + int.from_bytes(data[start : start + 4])) <= len(data):
        yield data[start:end]
        if data[start:end] == _END_CHUNK:
            return
        start = end


def _make_chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
