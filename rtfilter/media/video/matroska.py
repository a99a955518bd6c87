"""Read and patch the parts of Matroska and WebM headers that PyAV gives no access to."""

import mmap
import zlib
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

# Matroska's element IDs.
SEGMENT = 0x18538067
TRACKS = 0x1654AE6B
TRACK = 0xAE
NAME = 0x536E
VIDEO = 0xE0
DISPLAY_WIDTH = 0x54B0
DISPLAY_HEIGHT = 0x54BA
DISPLAY_UNIT = 0x54B2
CHECKSUM = 0xBF
VOID = 0xEC
COLOUR = 0x55B0
CHROMA_SITING_X = 0x55B7
CHROMA_SITING_Y = 0x55B8
CROP_TOP = 0x54BB
CROP_BOTTOM = 0x54AA
CROP_LEFT = 0x54CC
CROP_RIGHT = 0x54DD

CHROMA_LOCATIONS = {(1, 1): "topleft", (2, 1): "top", (1, 2): "left", (2, 2): "center"}  # by x and y siting
NUMBER_BYTES = 4  # of every size and number written here
HEADER_BYTES = 256  # The segment starts well within these.
# Appended to the video track's title, this reserves space in the header for `write_pixel_aspect`.
TITLE_PADDING = "~" * 40

Data = bytes | mmap.mmap


class _Element(NamedTuple):
    """One EBML element: its ID, and the offsets at which it starts, its body starts, and it ends."""

    element_id: int
    start: int
    body: int
    end: int


def stated_size(start: bytes) -> int | None:
    """Return the size that a file's first HEADER_BYTES give it. A live recording states none."""
    ends = (each.end for each in _parse_elements(start, 0, len(start)) if each.element_id == SEGMENT)
    return next((end for end in ends if end != len(start)), None)


def is_cut_off(path: Path) -> bool:
    """Return whether the file is shorter than its header says."""
    with path.open("rb") as file:
        return (stated_size(file.read(HEADER_BYTES)) or 0) > path.stat().st_size


def chroma_location(header: bytes) -> str:
    """Return FFmpeg's name for the chroma location of the first video track."""
    numbers = _integers_at(header, SEGMENT, TRACKS, TRACK, VIDEO, COLOUR)
    return CHROMA_LOCATIONS.get((numbers.get(CHROMA_SITING_X, 0), numbers.get(CHROMA_SITING_Y, 0)), "unspecified")


def crop(header: bytes) -> tuple[int, ...]:
    """Return how many pixels the first video track hides at its top, bottom, left and right."""
    numbers = _integers_at(header, SEGMENT, TRACKS, TRACK, VIDEO)
    return tuple(numbers.get(element_id, 0) for element_id in (CROP_TOP, CROP_BOTTOM, CROP_LEFT, CROP_RIGHT))


def write_pixel_aspect(path: Path, width: int, height: int, aspect: Fraction) -> None:
    """Apply `patch_pixel_aspect` to a finished file."""
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as data:
        patch_pixel_aspect(data, width, height, aspect)


def patch_pixel_aspect(data: Any, width: int, height: int, aspect: Fraction) -> None:
    """Write a display size into a header, in the space that TITLE_PADDING reserved. No other byte moves."""
    display_aspect = (width * aspect / height).limit_denominator(2 * height)
    scale = -(-height // display_aspect.denominator)  # The shape is exact, and the size near the frame's.
    display = {DISPLAY_WIDTH: display_aspect.numerator * scale, DISPLAY_HEIGHT: display_aspect.denominator * scale}
    segment = next(each for each in _parse_elements(data, 0, len(data)) if each.element_id == SEGMENT)
    tracks = next(each for each in _children(data, segment) if each.element_id == TRACKS)
    for track in _children(data, tracks):
        if track.element_id == TRACK and TITLE_PADDING.encode() in data[track.body : track.end]:
            data[track.body : track.end] = _with_display_size(data, track, display)
    first = next(_children(data, tracks))
    if first.element_id == CHECKSUM:
        data[first.body : first.end] = zlib.crc32(data[first.end : tracks.end]).to_bytes(4, "little")


def _integers_at(header: bytes, *path: int) -> dict[int, int]:
    """Return the children of the element at `path`, a list of nested IDs, as integers by their IDs."""
    found = list(_parse_elements(header, 0, len(header)))
    for element_id in path:
        found = next((list(_children(header, each)) for each in found if each.element_id == element_id), [])
    return {each.element_id: int.from_bytes(header[each.body : each.end]) for each in found}


def _with_display_size(data: Data, track: _Element, display: dict[int, int]) -> bytes:
    """Return the body of `track` with the title's padding removed and the display size added, at the same length."""
    body = b""
    for child in _children(data, track):
        if child.element_id == NAME:
            title = data[child.body : child.end].removesuffix(TITLE_PADDING.encode())
            body += _encode_element(NAME, title) if title else b""
        elif child.element_id == VIDEO:
            kept = [data[each.start : each.end] for each in _children(data, child) if each.element_id != DISPLAY_UNIT]
            added = [
                _encode_element(element_id, number.to_bytes(NUMBER_BYTES)) for element_id, number in display.items()
            ]
            body += _encode_element(VIDEO, b"".join(kept + added))
        else:
            body += data[child.start : child.end]
    return body + _encode_element(VOID, bytes(track.end - track.body - len(body) - len(_encode_element(VOID, b""))))


def _encode_element(element_id: int, body: bytes) -> bytes:
    """Return the bytes of an element with this ID and body."""
    size = (1 << 7 * NUMBER_BYTES | len(body)).to_bytes(NUMBER_BYTES)
    return element_id.to_bytes(-(-element_id.bit_length() // 8)) + size + body


def _children(data: Data, parent: _Element) -> Iterator[_Element]:
    return _parse_elements(data, parent.body, parent.end)


def _parse_elements(data: Data, start: int, end: int) -> Iterator[_Element]:
    """Yield the elements between two offsets. Each is an ID, a size and a body.

    The ID and the size have variable widths, given by the leading zeros of their first bytes.
    """
    while start < end and (size_at := start + 9 - data[start].bit_length()) < end:
        body = size_at + 9 - data[size_at].bit_length()
        unknown = (1 << 7 * (body - size_at)) - 1
        size = int.from_bytes(data[size_at:body]) & unknown
        element = _Element(int.from_bytes(data[start:size_at]), start, body, end if size == unknown else body + size)
        yield element
        start = element.end
