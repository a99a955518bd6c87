"""Find where a picture ends in its file, and name what follows it, which every decoder passes over in silence."""

import re
from collections.abc import Callable
from contextlib import suppress

from rtfilter.media.images.formats import BMP, GIF, JPEG, PNG, WEBP, ImageFormat

PADDING = b"\0\xff\r\n "
_JPEG_MARKER = re.compile(rb"\xff([^\0\x01\xd0-\xd8\xff])")  # those left out may stand within the coded samples
_JPEG_END = b"\xd9"
_GIF_IMAGE, _GIF_END, _GIF_HAS_PALETTE = 0x2C, 0x3B, 0x80


def _png_end(data: bytes) -> int:
    at, kind = 8, b""
    while kind != b"IEND" and at < len(data):
        at, kind = at + 12 + int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
    return at


def _jpeg_end(data: bytes) -> int:
    at = 0
    while marker := _JPEG_MARKER.search(data, at):
        if marker[1] == _JPEG_END:
            return marker.end()
        at = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])  # over any thumbnail
    return len(data)


def _gif_end(data: bytes) -> int:
    def palette_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & _GIF_HAS_PALETTE else 0

    with suppress(IndexError):
        at = 13 + palette_bytes(data[10])
        while data[at] != _GIF_END:
            at += 11 + palette_bytes(data[at + 9]) if data[at] == _GIF_IMAGE else 2
            while length := data[at]:
                at += length + 1
            at += 1
        return at + 1
    return len(data)


def _bmp_end(data: bytes) -> int:
    """Return the stated size if another BMP starts there. It is too often wrong to be trusted otherwise."""
    size = int.from_bytes(data[2:6], "little")
    return size if size and re.match(BMP.signature, data[size : size + 10], re.DOTALL) else len(data)


ENDS: dict[ImageFormat, Callable[[bytes], int]] = {
    PNG: _png_end,
    JPEG: _jpeg_end,
    GIF: _gif_end,
    BMP: _bmp_end,
    WEBP: lambda data: 8 + int.from_bytes(data[4:8], "little"),
}


def describe_trailer(data: bytes, image_format: ImageFormat) -> str | None:
    """Return words for what follows the picture in a file of one of the formats in ENDS, or None if nothing does."""
    end = ENDS[image_format](data)
    trailer = data[end:]
    if not trailer.strip(PADDING):
        return None
    if b"ftyp" in trailer:  # as an MP4 begins
        return "a video clip, as of a motion photo"
    if image_format is JPEG and b"MPF\0" in data[:end]:  # its reader names these
        return None
    if re.match(image_format.signature, trailer, re.DOTALL):
        return "further pictures; split them with: ffmpeg -f image2pipe -i INPUT -c copy frame_%04d.EXTENSION"
    return f"{len(trailer)} bytes of other data"
