"""Name what a video file holds outside its streams, which demuxers pass over in silence."""

import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from rtfilter.media.images.extras import PADDING, TRAILER_BYTES, Outline
from rtfilter.media.request import Warn
from rtfilter.media.video import matroska
from rtfilter.media.video.stream import Packet

_BOX_NAME = re.compile(rb"[\xa9 -~][ -~]{3}")
_USUAL_BOXES = b"ftyp styp moov mdat moof mfra sidx ssix prft pdin free skip wide junk pnot".split()
# Of the user's data, FFmpeg reads these and those that start with a copyright sign. The last four are a window's.
_READ_USER_DATA = (
    b"meta chpl loci cprt name titl auth dscp perf gnre albm yrrc kywd free hnti WLOC SelO AllF ptv".split()
)
_FLV_TAGS = (8, 9, 18)  # sound, video and script
# The last twelve bytes of the identifiers of an ASF file's two kinds of index.
_ASF_INDICES = tuple(map(bytes.fromhex, ("b1e5cf1189f400a0c90349cb", "da35d111903400a0c90349be")))


def with_extras_named(packets: Iterator[Packet], path: Path, format_name: str, warn: Warn) -> Iterator[Packet]:
    """Yield a file's packets, and then warn of the parts that were not read. Some demuxers go on into a second file."""
    furthest = 0
    for packet in packets:
        furthest = max(furthest, packet.pos or 0)
        yield packet
    if not (outline := _OUTLINES.get(format_name.partition(",")[0])):
        return
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        end, unread = outline(file, size)
        if unread:
            warn(
                f"these boxes of {path} are not kept, and may hold a camera's data: {', '.join(dict.fromkeys(unread))}"
            )
        if furthest < end < size and _read(file, end, TRAILER_BYTES).strip(PADDING):
            warn(f"not kept from after the end of the video in {path}: {size - end} bytes, of another video or of data")


def _read(file: BinaryIO, at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)


def _boxes(file: BinaryIO, at: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name of each of QuickTime's boxes between two offsets, and where its body starts and ends."""
    while at + 8 <= end and _BOX_NAME.fullmatch((header := _read(file, at, 16))[4:8]):
        name, size, body = header[4:8], int.from_bytes(header[:4]) or end - at, at + 8
        if size == 1:
            size, body = int.from_bytes(header[8:]), at + 16
        if at + size < body or (at + size > end and name not in _USUAL_BOXES):  # a usual one may be cut off
            return
        at += size
        yield name, body, min(at, end)


def _quicktime(file: BinaryIO, size: int) -> Outline:
    """Return the outline. A second `ftyp` box starts another file, and in HEIF and AVIF `meta` is the picture."""
    is_picture = re.search(b"mif1|msf1|avi[fs]", _read(file, 0, 32))
    end, unread = 0, []
    for name, body, box_end in _boxes(file, 0, size):
        if name == b"ftyp" and end:
            break
        end = box_end
        if name not in _USUAL_BOXES and not (is_picture and name == b"meta"):
            unread.append(name)
        if name == b"moov":
            lists = [place for inner, *place in _boxes(file, body, end) if inner == b"udta"]
            found = [inner for place in lists for inner, *_ in _boxes(file, *place)]
            unread += [each for each in found if each.strip() not in _READ_USER_DATA and not each.startswith(b"\xa9")]
    return Outline(end or size, tuple(name.decode("latin-1") for name in unread))


def _matroska(file: BinaryIO, size: int) -> Outline:
    return Outline(matroska.stated_size(_read(file, 0, matroska.HEADER_BYTES)) or size)


def _avi(file: BinaryIO, size: int) -> Outline:
    at = 0
    while (header := _read(file, at, 8)).startswith(b"RIFF"):  # one of over 1 GB has several
        length = int.from_bytes(header[4:], "little")
        at += 8 + length + length % 2
    return Outline(at)


def _flv(file: BinaryIO, size: int) -> Outline:
    at = int.from_bytes(_read(file, 5, 4)) + 4
    while (header := _read(file, at, 4)) and header[0] in _FLV_TAGS:
        at += 15 + int.from_bytes(header[1:])
    return Outline(at)


def _asf(file: BinaryIO, size: int) -> Outline:
    at = 0
    for _ in ("header", "data"):
        at = min(at + int.from_bytes(_read(file, at + 16, 8), "little"), size)
    while (header := _read(file, at, 24))[4:16] in _ASF_INDICES and (length := int.from_bytes(header[16:], "little")):
        at = min(at + length, size)
    return Outline(at)


# By FFmpeg's name. The other common formats are runs of packets, which are read to the file's end.
_OUTLINES: dict[str, Callable[[BinaryIO, int], Outline]] = {
    "mov": _quicktime,
    "matroska": _matroska,
    "avi": _avi,
    "flv": _flv,
    "asf": _asf,
}
