"""Name what an image file holds beside its pictures and their usual metadata, which decoders pass over in silence."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, NamedTuple

from rtfilter.media.images.formats import BMP, EXR, GIF, JPEG, NETPBM, PNG, WEBP, ImageFormat
from rtfilter.media.request import Warn

PADDING = b"\0\xff\r\n "
TRAILER_BYTES = 1 << 20  # of a large file's trailer are looked at

_JPEG_MARKER = re.compile(rb"\xff([^\0\x01\xd0-\xd8\xff])")  # those left out may stand within the coded samples
_JPEG_END, _JPEG_APP0, _JPEG_APP15 = 0xD9, 0xE0, 0xEF
# These are kept, are named by the reader, or say only how the samples were stored.
_JPEG_SEGMENTS = (b"Exif\0", b"http://ns.adobe.com/xap/", b"ICC_PROFILE\0", b"MPF\0", b"Photoshop ", b"Adobe", b"Ducky")
_GIF_IMAGE, _GIF_END, _GIF_HAS_PALETTE = 0x2C, 0x3B, 0x80
_GIF_EXTENSIONS = {b"\x21\xfe": "a comment", b"\x21\x01": "overlaid text"}
_GIF_APPLICATION, _GIF_APPLICATIONS = b"\x21\xff", (b"NETSCAPE", b"ImageMag")
_WEBP_CHUNKS = (b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ")
_BMP_HAS_PROFILE = b"DEBM"
_NETPBM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\n]*\n)+(\d+)" * 3 + rb"\s")
_EXR_TILED, _EXR_DEEP_OR_IN_PARTS = 0x02, 0x18  # among the flags in its sixth byte
_LABEL_BYTES = 40
_SPLITTABLE, _SPLITTING = (PNG, JPEG, BMP, NETPBM), "ffmpeg -f image2pipe -i INPUT -c copy frame_%04d.EXTENSION"


class Outline(NamedTuple):
    """Where a file's pictures end, and the names of the parts before that which no reader takes."""

    end: int
    unread: Sequence[str] = ()


def _integer(data: bytes, at: int, size: int = 4) -> int:
    return int.from_bytes(data[at : at + size], "little")


def _label(data: bytes) -> str:
    """Return the printable text with which a part starts, which is its maker's name for it."""
    return re.split(rb"[^ -~]", data[:_LABEL_BYTES])[0].decode().strip() or "no name"


def _png(data: bytes) -> Outline:
    """Return the end alone. The codec knows which chunks it keeps."""
    at, kind = 8, b""
    while kind != b"IEND" and at < len(data):
        at, kind = at + 12 + int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
    return Outline(at)


def _jpeg(data: bytes) -> Outline:
    at, unread = 0, list[str]()
    while marker := _JPEG_MARKER.search(data, at):
        if (kind := marker[1][0]) == _JPEG_END:
            return Outline(marker.end(), unread)
        at = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])  # over any thumbnail
        body = data[marker.end() + 2 : at]
        if _JPEG_APP0 < kind <= _JPEG_APP15 and not body.startswith(_JPEG_SEGMENTS) and body.strip(PADDING):
            unread.append(f"the segment APP{kind - _JPEG_APP0} ({_label(body)})")
    return Outline(len(data), unread)


def _gif(data: bytes) -> Outline:
    def palette_bytes(flags: int) -> int:
        return 6 << (flags & 7) if flags & _GIF_HAS_PALETTE else 0

    unread = []
    with suppress(IndexError):
        at = 13 + palette_bytes(data[10])
        while data[at] != _GIF_END:
            kind, application = data[at : at + 2], data[at + 3 : at + 11]
            if kind in _GIF_EXTENSIONS:
                unread.append(_GIF_EXTENSIONS[kind])
            elif kind == _GIF_APPLICATION and application not in _GIF_APPLICATIONS:
                unread.append(f"the extension {_label(application)}")
            at += 11 + palette_bytes(data[at + 9]) if data[at] == _GIF_IMAGE else 2
            while length := data[at]:
                at += length + 1
            at += 1
        return Outline(at + 1, unread)
    return Outline(len(data), unread)


def _webp(data: bytes) -> Outline:
    at, end, unread = 12, 8 + _integer(data, 4), []
    while at + 8 <= min(end, len(data)):
        kind, size = data[at : at + 4], _integer(data, at + 4)
        if kind not in _WEBP_CHUNKS:
            unread.append(f"the chunk {_label(kind)}")
        at += 8 + size + size % 2
    return Outline(end, unread)


def _bmp(data: bytes) -> Outline:
    """Return the outline. The stated size is often too small, so it is trusted only if another BMP starts there."""
    end, start = _integer(data, 2), _integer(data, 10)
    if not (end and re.match(BMP.signature, data[end : end + 10], re.DOTALL)):
        row_bytes = (_integer(data, 18) * _integer(data, 28, 2) + 31) // 32 * 4
        end = max(end, start + row_bytes * abs(int.from_bytes(data[22:26], "little", signed=True)))
    return Outline(end, ["the colour profile"] * (start > 74 and data[70:74] == _BMP_HAS_PROFILE))


def _netpbm(data: bytes) -> Outline:
    if not (header := _NETPBM_HEADER.match(data)):
        return Outline(len(data))
    kind, width, height, white = map(int, header.groups())
    end = header.end() + width * height * (3 if kind == 6 else 1) * (2 if white > 255 else 1)
    if kind < 5:  # the samples are text
        following = _NETPBM_HEADER.search(data, header.end())
        end = following.start() if following else len(data)
    return Outline(end, ["a comment"] * (b"#" in header[0]))


def _exr(data: bytes) -> Outline:
    """Step over the attributes to the table of chunks, which ends where the first chunk starts."""
    if _integer(data, 5, 1) & _EXR_DEEP_OR_IN_PARTS:  # the codec tells of these
        return Outline(len(data))
    with suppress(IndexError, ValueError):
        at = 8
        while data[at]:
            at = data.index(0, data.index(0, at) + 1) + 1  # past a name and a type
            at += 4 + _integer(data, at)
        at, first, last = at + 1, len(data), 0
        while at < first:
            offset = _integer(data, at, 8)
            at, first, last = at + 8, min(first, offset), max(last, offset)
        size_at = last + (16 if data[5] & _EXR_TILED else 4)  # past its coordinates
        return Outline(size_at + 4 + _integer(data, size_at))
    return Outline(len(data))


# TIFF and FITS may be too large to read whole, so their codecs find the end, and call `warn_of_trailer_at`.
OUTLINES: dict[ImageFormat, Callable[[bytes], Outline]] = {
    PNG: _png,
    JPEG: _jpeg,
    GIF: _gif,
    WEBP: _webp,
    BMP: _bmp,
    NETPBM: _netpbm,
    EXR: _exr,
}


def warn_of_extras(data: bytes, image_format: ImageFormat, name: str, warn: Warn) -> None:
    """Warn of the parts that are not read, and of any trailer, in a file of one of the formats in OUTLINES."""
    end, unread = OUTLINES[image_format](data)
    if unread:
        warn(f"not kept from {name}: {', '.join(dict.fromkeys(unread))}")
    trailer = data[end:]
    if not (image_format is JPEG and b"MPF\0" in data[:end]) or _is_clip(trailer):  # its reader names those pictures
        _warn_of_trailer(trailer, len(trailer), image_format, name, warn)


def warn_of_trailer_at(file: IO[bytes], end: int, image_format: ImageFormat, name: str, warn: Warn) -> None:
    """Warn of whatever follows the offset `end` in a file, unless it is padding."""
    length = file.seek(0, os.SEEK_END) - end
    if length > 0:
        file.seek(end)
        _warn_of_trailer(file.read(TRAILER_BYTES), length, image_format, name, warn)


def _warn_of_trailer(start: bytes, length: int, image_format: ImageFormat, name: str, warn: Warn) -> None:
    """Warn of the `length` bytes that follow a file's pictures and begin with `start`, unless they are padding."""
    if not start.strip(PADDING):
        return
    if _is_clip(start):
        what = "a video clip, as of a motion photo"
    elif re.match(image_format.signature, start, re.DOTALL):
        what = "further pictures" + f"; split them with: {_SPLITTING}" * (image_format in _SPLITTABLE)
    else:
        what = f"{length} bytes of other data"
    warn(f"not kept from after the end of the picture in {name}: {what}")


def _is_clip(trailer: bytes) -> bool:
    return b"ftyp" in trailer  # as an MP4 begins
