"""Read and write YUV4MPEG2: a header line, then a `FRAME` line and raw planes for each picture."""

import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rtfilter.errors import RtfilterError
from rtfilter.media.pipes import write_all
from rtfilter.media.request import check_frame_size

SIGNATURE = b"YUV4MPEG2"
FRAME_MARK = b"FRAME"
MAX_LINE_BYTES = 1 << 16  # The format sets no limit; this one stops a search through endless garbage.
DEFAULT_RATE = Fraction(25)  # What FFmpeg assumes when the header gives none.

_COLOUR_TAG = re.compile(r"(mono|411|420|422|444)(?:jpeg|mpeg2|paldv|(?<=444)alpha|p?(8|9|1[0-6]))?")
_INTERLACED_FRAME = re.compile(rb" I(.)i")  # Which field is shown first, and how the frame was sampled in time.
_CHROMA_STEPS = {"411": (1, 4), "420": (2, 2), "422": (1, 2), "444": (1, 1)}  # down, across

Plane = NDArray[Any]


@dataclass(frozen=True)
class Y4mHeader:
    """The parsed header of a Y4M stream. `line` is written out as it was read, so unknown tags are kept."""

    line: bytes
    width: int
    height: int
    rate: Fraction
    colour: str  # the C tag, such as "420jpeg", "422p10" or "mono16"
    sampling: str  # "mono", "411", "420", "422" or "444"
    bit_depth: int
    interlacing: str  # p: progressive, t or b: top or bottom field first, m: mixed, stated by each frame
    pixel_aspect: Fraction | None
    full_range: bool | None

    @classmethod
    def build(
        cls,
        width: int,
        height: int,
        rate: Fraction,
        colour: str = "420jpeg",
        *,
        interlacing: str = "p",
        pixel_aspect: Fraction | None = None,
        full_range: bool | None = None,
    ) -> Self:
        """Return the header for a new stream with these properties."""
        aspect = f"{pixel_aspect.numerator}:{pixel_aspect.denominator}" if pixel_aspect else "0:0"
        tags = f" W{width} H{height} F{rate.numerator}:{rate.denominator} I{interlacing} A{aspect} C{colour}"
        if full_range is not None:
            tags += f" XCOLORRANGE={'FULL' if full_range else 'LIMITED'}"
        return cls.parse(SIGNATURE + tags.encode() + b"\n")

    @classmethod
    def parse(cls, line: bytes) -> Self:
        """Parse a header line. Raises ValueError, naming the tag at fault."""
        words = [word.decode("latin-1") for word in line.split()[1:]]
        tags = {word[0]: word[1:] for word in words}
        extensions = dict(word[1:].partition("=")[::2] for word in words if word[0] == "X")
        colour = tags.get("C") or extensions.get("YSCSS", "420jpeg").lower()
        layout = _COLOUR_TAG.fullmatch(colour)
        if not layout:
            raise ValueError(f"C{colour} is not mono, 411, 420, 422 or 444 at 8 to 16 bits")
        return cls(
            line=line,
            width=_dimension("W", tags),
            height=_dimension("H", tags),
            rate=_ratio("F", tags) or DEFAULT_RATE,
            colour=colour,
            sampling=layout[1],
            bit_depth=int(layout[2] or 8),
            interlacing=tags["I"] if tags.get("I") in ("t", "b", "m") else "p",
            pixel_aspect=_ratio("A", tags),
            full_range={"FULL": True, "LIMITED": False}.get(extensions.get("COLORRANGE", "")),
        )

    def with_interlacing(self, interlacing: str) -> Self:
        """Return the header with another I tag."""
        return self.parse(re.sub(rb" +I\S*", b"", self.line.rstrip()) + f" I{interlacing}\n".encode())

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("u1" if self.bit_depth == 8 else "<u2")

    @property
    def plane_shapes(self) -> list[tuple[int, int]]:
        """The (height, width) of each plane that the stream has, in the order Y, U, V, alpha."""
        luma = (self.height, self.width)
        if self.sampling == "mono":
            return [luma]
        down, across = _CHROMA_STEPS[self.sampling]
        chroma = (-(-self.height // down), -(-self.width // across))
        return [luma, chroma, chroma, luma] if self.colour == "444alpha" else [luma, chroma, chroma]

    @property
    def frame_bytes(self) -> int:
        return sum(height * width for height, width in self.plane_shapes) * self.dtype.itemsize

    def field_order_of(self, frame_parameters: bytes) -> str:
        """Return "p" for a progressive frame, or "t" or "b" for top or bottom field first."""
        if self.interlacing != "m":
            return self.interlacing
        found = _INTERLACED_FRAME.search(frame_parameters)
        return "p" if not found else "b" if found[1] in b"bB" else "t"


def _dimension(letter: str, tags: dict[str, str]) -> int:
    """Return the width or height in the tag named `letter`."""
    text = tags.get(letter, "")
    if not text.isdecimal() or int(text) == 0:
        raise ValueError(f"the {letter} tag must give a size of 1 or more, not {text!r}")
    return int(text)


def _ratio(letter: str, tags: dict[str, str]) -> Fraction | None:
    """Return the ratio in the tag named `letter`, or None if it is missing or has a zero, which means unknown."""
    numerator, _, denominator = tags.get(letter, "0:0").partition(":")
    if not (numerator.isdecimal() and denominator.isdecimal()):
        raise ValueError(f"{letter}{tags[letter]} is not a ratio such as {letter}25:1")
    return Fraction(int(numerator), int(denominator)) if int(numerator) and int(denominator) else None


class Y4mFrame(NamedTuple):
    """One picture of a Y4M stream."""

    planes: tuple[Plane, ...]
    parameters: bytes = b""  # whatever follows FRAME on its line, with the leading space


class Y4mReader:
    """Reads a Y4M stream: the header at once, and the frames on demand.

    `stream` may be unbuffered and give short reads. If the frames end early, `damage` holds a message that says why.
    """

    def __init__(self, stream: BinaryIO, name: str = "the input") -> None:
        """Read and check the header. `name` is for messages."""
        self._stream = stream
        self.name = name
        self.damage: str | None = None
        start = self._read(len(SIGNATURE))
        if start != SIGNATURE:
            problem = "is not Y4M, NUT or Matroska" if start else "is empty"
            raise RtfilterError(f"{name} {problem}; make a pipe with: ffmpeg -i VIDEO -c copy -f matroska -")
        line = self._finish_line(start)
        try:
            if not line.endswith(b"\n"):
                raise ValueError("it has no end")
            self.header = Y4mHeader.parse(line)
        except ValueError as error:
            raise RtfilterError(f"{name} has a bad Y4M header: {error}") from error
        check_frame_size(name, self.header.width, self.header.height)

    def frames(self, buffers: int | None = None) -> Iterator[Y4mFrame]:
        """Yield every complete frame. With `buffers`, a frame's memory is reused that many frames later."""
        new_buffers = (self._new_buffer() for _ in itertools.count())
        buffer_source = itertools.cycle(itertools.islice(new_buffers, buffers)) if buffers else new_buffers
        for count, (memory, planes) in enumerate(buffer_source):
            line = self._read(len(FRAME_MARK) + 1)
            if not line:
                return
            if not FRAME_MARK.startswith(line[: len(FRAME_MARK)]):
                self.damage = f"{self.name} is damaged after {count} whole frames: no FRAME line follows"
                return
            line = self._finish_line(line)
            if not line.endswith(b"\n") or self._fill(memory) < len(memory):
                self.damage = f"{self.name} is cut off after {count} whole frames"
                return
            yield Y4mFrame(planes, line[len(FRAME_MARK) : -1])

    def checked_frames(self, warn: Callable[[str], None], buffers: int | None = None) -> Iterator[Y4mFrame]:
        """Yield every complete frame, then warn of any damage. Raises RtfilterError if there is no frame at all."""
        frame = None
        for frame in self.frames(buffers):
            yield frame
        if frame is None:
            raise RtfilterError(self.damage or f"{self.name} has a Y4M header but no frames")
        if self.damage:
            warn(self.damage)

    def skip(self, count: int) -> int:
        """Pass over up to so many frames of a file without reading them, but not its last. Return their number."""
        size = self.header.frame_bytes
        surely_there = (self.frame_count() or 0) * size // (size + len(FRAME_MARK) + 1)
        count = max(min(count, surely_there - 1), 0)
        for _ in range(count):
            self._finish_line(self._read(len(FRAME_MARK) + 1))
            self._stream.seek(size, os.SEEK_CUR)
        return count

    def frame_count(self) -> int | None:
        """Estimate the number of frames from the size of the file. Return None for a pipe."""
        size = os.fstat(self._stream.fileno()).st_size if self._stream.seekable() else 0
        return size // self.header.frame_bytes or None

    def _new_buffer(self) -> tuple[memoryview, tuple[Plane, ...]]:
        """Allocate one frame, and return its bytes and a view of each plane."""
        memory = np.empty(self.header.frame_bytes, np.uint8)
        shapes = self.header.plane_shapes
        plane_ends = list(itertools.accumulate(height * width for height, width in shapes))
        parts = np.split(memory.view(self.header.dtype), plane_ends[:-1])
        return memory.data, tuple(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True))

    def _fill(self, memory: memoryview) -> int:
        """Read into `memory` until it is full or the stream ends, and return the number of bytes read."""
        filled = 0
        while filled < len(memory) and (count := self._stream.readinto(memory[filled:])):  # type: ignore[attr-defined]
            filled += count
        return filled

    def _read(self, count: int) -> bytes:
        memory = memoryview(bytearray(count))
        return bytes(memory[: self._fill(memory)])

    def _finish_line(self, start: bytes) -> bytes:
        """Return `start` followed by the rest of its line."""
        return start if start.endswith(b"\n") else start + self._stream.readline(MAX_LINE_BYTES)


class Y4mWriter:
    """Writes a Y4M stream: the header at once, then one frame a call. `stream` may take short writes."""

    def __init__(self, stream: BinaryIO, header: Y4mHeader) -> None:
        self._stream = stream
        self.header = header
        write_all(self._stream, memoryview(header.line))

    def write(self, planes: Sequence[Plane], parameters: bytes = b"") -> None:
        """Write one frame, with `parameters` on its FRAME line."""
        shapes = [plane.shape for plane in planes]
        if shapes != self.header.plane_shapes:
            raise ValueError(f"planes of {shapes} do not fit a Y4M stream of {self.header.plane_shapes}")
        write_all(self._stream, memoryview(FRAME_MARK + parameters + b"\n"))
        for plane in planes:
            write_all(self._stream, np.ascontiguousarray(plane, self.header.dtype).data.cast("B"))
