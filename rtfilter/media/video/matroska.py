"""The few jobs on Matroska and WebM headers for which PyAV has no call."""

import mmap
import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

SEGMENT, TRACKS, TRACK, NAME, VIDEO = 0x18538067, 0x1654AE6B, 0xAE, 0x536E, 0xE0
DISPLAY_WIDTH, DISPLAY_HEIGHT, DISPLAY_UNIT, CHECKSUM, VOID = 0x54B0, 0x54BA, 0x54B2, 0xBF, 0xEC
COLOUR, CHROMA_ACROSS, CHROMA_DOWN = 0x55B0, 0x55B7, 0x55B8
CROP_TOP, CROP_BOTTOM, CROP_LEFT, CROP_RIGHT = 0x54BB, 0x54AA, 0x54CC, 0x54DD
CHROMA_LOCATIONS = {(1, 1): "topleft", (2, 1): "top", (1, 2): "left", (2, 2): "center"}  # by siting across and down
NUMBER_BYTES = 4  # of every size and number written here
HEADER_BYTES = 256  # The segment starts well within these.
# Appended to the video track's title, this reserves room in the header for `state_pixel_aspect`.
TITLE_PADDING = "~" * 40

Data = bytes | mmap.mmap


class _Element(NamedTuple):
    kind: int
    start: int
    body: int
    end: int


def is_cut_off(path: Path) -> bool:
    """Whether the file is shorter than it says. A live recording says nothing."""
    with path.open("rb") as file:
        start = file.read(HEADER_BYTES)
    return any(each.kind == SEGMENT and each.end > path.stat().st_size for each in _elements(start, 0, len(start)))


def chroma_location(header: bytes) -> str:
    """FFmpeg's name for where the chroma samples of the first video track lie."""
    numbers = _numbers_in(header, SEGMENT, TRACKS, TRACK, VIDEO, COLOUR)
    return CHROMA_LOCATIONS.get((numbers.get(CHROMA_ACROSS, 0), numbers.get(CHROMA_DOWN, 0)), "unspecified")


def crop(header: bytes) -> tuple[int, ...]:
    """The pixels that the first video track hides at its top, bottom, left and right."""
    numbers = _numbers_in(header, SEGMENT, TRACKS, TRACK, VIDEO)
    return tuple(numbers.get(kind, 0) for kind in (CROP_TOP, CROP_BOTTOM, CROP_LEFT, CROP_RIGHT))


def state_pixel_aspect(path: Path, width: int, height: int, aspect: Fraction) -> None:
    """Turn the ROOM in a finished file into a display size. No other byte moves."""
    shape = (width * aspect / height).limit_denominator(2 * height)
    scale = -(-height // shape.denominator)  # The shape is exact, and the size near the frame's.
    display = {DISPLAY_WIDTH: shape.numerator * scale, DISPLAY_HEIGHT: shape.denominator * scale}
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as data:
        segment = next(each for each in _elements(data, 0, len(data)) if each.kind == SEGMENT)
        tracks = next(each for each in _children(data, segment) if each.kind == TRACKS)
        for track in _children(data, tracks):
            if track.kind == TRACK and TITLE_PADDING.encode() in data[track.body : track.end]:
                data[track.body : track.end] = _with_display_size(data, track, display)
        first = next(_children(data, tracks))
        if first.kind == CHECKSUM:
            data[first.body : first.end] = zlib.crc32(data[first.end : tracks.end]).to_bytes(4, "little")


def _numbers_in(header: bytes, *path: int) -> dict[int, int]:
    found = list(_elements(header, 0, len(header)))
    for kind in path:
        found = next((list(_children(header, each)) for each in found if each.kind == kind), [])
    return {each.kind: int.from_bytes(header[each.body : each.end]) for each in found}


def _with_display_size(data: Data, track: _Element, display: dict[int, int]) -> bytes:
    body = b""
    for child in _children(data, track):
        if child.kind == NAME:
            title = data[child.body : child.end].removesuffix(TITLE_PADDING.encode())
            body += _element(NAME, title) if title else b""
        elif child.kind == VIDEO:
            kept = [data[each.start : each.end] for each in _children(data, child) if each.kind != DISPLAY_UNIT]
            added = [_element(kind, number.to_bytes(NUMBER_BYTES)) for kind, number in display.items()]
            body += _element(VIDEO, b"".join(kept + added))
        else:
            body += data[child.start : child.end]
    return body + _element(VOID, bytes(track.end - track.body - len(body) - len(_element(VOID, b""))))


def _element(kind: int, body: bytes) -> bytes:
    size = (1 << 7 * NUMBER_BYTES | len(body)).to_bytes(NUMBER_BYTES)
    return kind.to_bytes(-(-kind.bit_length() // 8)) + size + body


def _children(data: Data, parent: _Element) -> Iterator[_Element]:
    return _elements(data, parent.body, parent.end)


def _elements(data: Data, start: int, end: int) -> Iterator[_Element]:
    """An element is a kind, a size and a body. The leading zeros of kind and size give their widths."""
    while start < end and (size_at := start + 9 - data[start].bit_length()) < end:
        body = size_at + 9 - data[size_at].bit_length()
        unknown = (1 << 7 * (body - size_at)) - 1
        size = int.from_bytes(data[size_at:body]) & unknown
        element = _Element(int.from_bytes(data[start:size_at]), start, body, end if size == unknown else body + size)
        yield element
        start = element.end
