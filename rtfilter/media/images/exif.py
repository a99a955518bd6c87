"""Move EXIF between a TIFF, where it is part of the file's own structure, and the block that other formats embed.

Both are trees of image file directories (IFDs) that point to each other, so moving one means writing it anew. Pillow
would do that, but guesses each value's type. Here every value keeps its type and its bytes.
"""

import io
import struct
from collections.abc import Container
from typing import IO, NamedTuple, TypeAlias

import numpy as np

EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965  # These tags point to directories.
ORIENTATION = 274
# The first directory's tags that tell of the photograph, and not of how it is stored: names, camera, date and rights.
DESCRIPTIVE_TAGS = (269, 270, 271, 272, 305, 306, 315, 316, 33432)
PREFIX = b"Exif\0\0"
LONG, LONG8 = 4, 16

_CHILDREN = {0: (EXIF, GPS), EXIF: (INTEROPERABILITY,)}
# By a value's type: the bytes of one number, and the numbers in one value.
_SIZES = {
    kind: (size, 1)
    for size, kinds in {1: (1, 2, 6, 7, 129), 2: (3, 8), 4: (4, 9, 11, 13), 8: (12, 16, 17, 18)}.items()
    for kind in kinds
}
_SIZES |= {5: (4, 2), 10: (4, 2)}
_MOST_BYTES = 1 << 24  # in the values of one directory; more than any maker's note


class Layout(NamedTuple):
    """How a TIFF structure stores its numbers."""

    order: str = "<"
    is_big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.is_big else "I"))

    @property
    def length(self) -> struct.Struct:
        """The number of a directory's entries."""
        return struct.Struct(self.order + ("Q" if self.is_big else "H"))

    @property
    def entry(self) -> struct.Struct:
        """A tag's code, type and count, and its value or else the offset of that."""
        return struct.Struct(self.order + ("HHQ8s" if self.is_big else "HHI4s"))


class Value(NamedTuple):
    """A tag's type, and its numbers in little-endian order."""

    kind: int
    data: bytes


Directory: TypeAlias = "dict[int, Value | Directory]"


def from_tiff(file: IO[bytes], offset: int, layout: Layout) -> bytes:
    """Return the EXIF block for the TIFF page whose directory is at `offset`. Raises ValueError if it is damaged."""
    directory = _read(file, offset, layout, wanted=(*DESCRIPTIVE_TAGS, ORIENTATION, EXIF, GPS))
    return PREFIX + b"II*\0\x08\0\0\0" + pack(directory, 8, Layout())


def parse(block: bytes) -> Directory:
    """Return the descriptive tags and the directories of an EXIF block. Raises ValueError if it is damaged."""
    file = io.BytesIO(block.removeprefix(PREFIX))
    layout = Layout(">" if file.read(4).startswith(b"MM") else "<")
    (offset,) = layout.offset.unpack(_take(file, 4, 4))
    return _read(file, offset, layout, wanted=(*DESCRIPTIVE_TAGS, EXIF, GPS))


def pack(directory: Directory, offset: int, layout: Layout) -> bytes:
    """Return a directory, followed by all that it points to, as the bytes that belong at `offset` in a file."""
    room = layout.offset.size
    start = offset + layout.length.size + len(directory) * layout.entry.size + room
    entries, values = [layout.length.pack(len(directory))], b""
    for code, value in sorted(directory.items()):
        pointer = layout.offset.pack(start + len(values))
        if isinstance(value, dict):
            entries.append(pointer_entry(code, start + len(values), layout))
            values += pack(value, start + len(values), layout)
            continue
        size, terms = _SIZES[value.kind]
        data = _swapped(value.data, size, layout)
        entries.append(
            layout.entry.pack(code, value.kind, len(data) // (size * terms), pointer if len(data) > room else data)
        )
        values += data + bytes(len(data) % 2) if len(data) > room else b""
    return b"".join(entries) + bytes(room) + values


def pointer_entry(code: int, offset: int, layout: Layout) -> bytes:
    """Return the entry that points to a directory."""
    return layout.entry.pack(code, LONG8 if layout.is_big else LONG, 1, layout.offset.pack(offset))


def _read(
    file: IO[bytes], offset: int, layout: Layout, parent: int = 0, wanted: Container[int] = range(1 << 16)
) -> Directory:
    """Return the `wanted` tags of the directory at `offset`, to which the tag `parent` points."""
    (length,) = layout.length.unpack(_take(file, offset, layout.length.size))
    directory: Directory = {}
    room = _MOST_BYTES
    for code, kind, count, field in layout.entry.iter_unpack(_take(file, file.tell(), length * layout.entry.size)):
        if code not in wanted or kind not in _SIZES:
            continue
        size, terms = _SIZES[kind]
        total = size * terms * count
        if (room := room - total) < 0:
            raise ValueError("its values are too large")
        data = field[:total] if total <= len(field) else _take(file, layout.offset.unpack(field)[0], total)
        value = Value(kind, _swapped(data, size, layout))
        if code not in _CHILDREN.get(parent, ()):
            directory[code] = value
        elif child := int.from_bytes(value.data[:size], "little"):
            directory[code] = _read(file, child, layout, code)
    return directory


def _take(file: IO[bytes], offset: int, length: int) -> bytes:
    if offset + length > file.seek(0, io.SEEK_END):
        raise ValueError("it points past its end")
    file.seek(offset)
    return file.read(length)


def _swapped(data: bytes, size: int, layout: Layout) -> bytes:
    """Convert numbers of this size from the layout's byte order to little-endian, or back."""
    return data if layout.order == "<" else np.frombuffer(data, f"u{size}").byteswap().tobytes()
