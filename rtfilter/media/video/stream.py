"""A video on its way from any source to any destination, and the facts that must travel with its frames."""

import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import av
from av.container import InputContainer
from av.sidedata.sidedata import Type

from rtfilter.frames.av_frames import through_filters
from rtfilter.media.request import Warn
from rtfilter.media.video import matroska

# FFmpeg's numbers for colour tags.
UNKNOWN_RANGE, LIMITED_RANGE, FULL_RANGE = 0, 1, 2
RGB_MATRIX, BT709, UNSPECIFIED = 0, 1, 2
PQ, HLG = 16, 18  # the two HDR transfer curves
BT2020 = 9  # their primaries

# PyAV 17 cannot list a frame's side data if one item is of a kind newer than it knows.
_NEWER_SIDE_DATA = range(max(cast(int, kind.value) for kind in Type) + 1, 48)

if TYPE_CHECKING:
    Packet = av.Packet[Any]
else:
    Packet = av.Packet  # It is generic only in PyAV's stubs.
Item = av.VideoFrame | Packet


@dataclass(frozen=True)
class VideoSource:
    name: str  # for messages; a URL's may not hold its password
    url: str
    path: Path | None = None  # of a file that can be read again
    options: dict[str, str] = field(default_factory=dict)
    timeouts: tuple[float, float] | None = None  # seconds, for opening and for each packet
    decoding_threads: int = 0  # as many as help; each holds a frame back
    # May read the packets ahead of the decoder. With None for `on_early_end`, that is a warning like any other.
    prefetch: Callable[[InputContainer, Iterator[Packet]], Iterator[Packet]] = lambda _, packets: packets
    on_early_end: Warn | None = None

    @classmethod
    def of_file(cls, path: Path) -> Self:
        # The prefix and the option keep a colon or a percent sign in the name from meaning anything.
        return cls(str(path), f"file:{path.absolute()}", path if path.is_file() else None, {"pattern_type": "none"})

    def open(self) -> InputContainer:
        return av.open(
            self.url, container_options=dict(self.options), timeout=self.timeouts, metadata_errors="surrogateescape"
        )

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class VideoProperties:
    width: int
    height: int
    pixel_format: str
    rate: Fraction
    time_base: Fraction
    pixel_aspect: Fraction | None = None
    interlacing: str = "p"  # as in Y4M: p for progressive, t or b for top or bottom field first
    chroma_location: str = "unspecified"
    color_range: int = UNKNOWN_RANGE
    colorspace: int = UNSPECIFIED
    color_primaries: int = UNSPECIFIED
    color_trc: int = UNSPECIFIED
    side_data: dict[str, bytes] = field(default_factory=dict)  # the first frame's, by the name of its kind

    @classmethod
    def of(cls, stream: av.VideoStream, frame: av.VideoFrame, rate: Fraction, time_base: Fraction) -> Self:
        plain = through_filters(frame, *(("sidedata", {"mode": "delete", "type": str(n)}) for n in _NEWER_SIDE_DATA))
        return cls(
            frame.width,
            frame.height,
            frame.format.name,
            rate,
            time_base,
            stream.sample_aspect_ratio or None,
            interlacing_of(frame),
            matroska.chroma_location(header_for(stream)),
            frame.color_range,
            frame.colorspace,
            frame.color_primaries,
            frame.color_trc,
            _side_data(plain),
        )


@dataclass(frozen=True)
class Video:
    name: str
    properties: VideoProperties
    items: Iterator[Item]  # frames in the order shown, with the packets of the other streams between them
    frame_count: int | None = None  # a guess, for the progress bar
    stream: av.VideoStream | None = None  # where the frames come from, if from a container
    source: VideoSource | None = None

    @property
    def container(self) -> InputContainer | None:
        container = self.stream.container if self.stream else None
        return container if isinstance(container, InputContainer) else None

    def frames(self) -> Iterator[av.VideoFrame]:
        return (item for item in self.items if isinstance(item, av.VideoFrame))


def _side_data(frame: Any) -> dict[str, bytes]:
    """By look-up, since iterating gives values in PyAV 17 and keys in 18."""
    return {kind.name: bytes(data) for kind in Type if (data := frame.side_data.get(kind)) is not None}


# PyAV has no attributes for the next two. FFmpeg would log them, but listening to its log can deadlock a decoder.


def interlacing_of(frame: av.VideoFrame) -> str:
    if not frame.interlaced_frame:
        return "p"
    try:
        through_filters(frame, ("select", {"expr": "eq(interlace_type,TOPFIRST)"}))
    except av.BlockingIOError:  # Nothing came through.
        return "b"
    return "t"


def header_for(stream: av.VideoStream, muxer: str = "matroska") -> bytes:
    """The stream's parameters as a header, where its chroma location and its crop can be read. Empty if it has none."""
    header, options = io.BytesIO(), {"allow_raw_vfw": "1"} if muxer == "matroska" else {"movflags": "empty_moov"}
    with suppress(av.FFmpegError, ValueError), av.open(header, "w", muxer, options) as trial:
        trial.add_stream_from_template(stream, opaque=True)
        trial.start_encoding()
    return header.getvalue()


def bit_depth(pixel_format: av.VideoFormat) -> int:
    return max(component.bits for component in pixel_format.components)


def has_alpha(pixel_format: av.VideoFormat) -> bool:
    return any(component.is_alpha for component in pixel_format.components)


def chroma_steps(pixel_format: av.VideoFormat) -> tuple[int, int]:
    """How many pixels share a chroma sample, across and down."""
    return 4 // pixel_format.chroma_width(4), 4 // pixel_format.chroma_height(4)
