"""Define `Video`, which passes from a reader to a writer, and inspect its streams, frames and pixel formats."""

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
from rtfilter.media.pipes import PeekedPipe
from rtfilter.media.request import Warn
from rtfilter.media.video import matroska

# FFmpeg's numbers for colour tags.
UNSPECIFIED = 2  # of a matrix, primaries or a transfer curve
UNKNOWN_RANGE = 0
LIMITED_RANGE = 1
FULL_RANGE = 2
RGB_MATRIX = 0
BT709 = 1  # matrix
BT2020 = 9  # primaries
LINEAR = 8  # transfer curve
SRGB = 13  # transfer curve
PQ = 16  # transfer curve
HLG = 18  # transfer curve

# PyAV 17 cannot list a frame's side data if one item is of a kind newer than it knows.
_NEWER_SIDE_DATA = range(max(cast(int, kind.value) for kind in Type) + 1, 48)

if TYPE_CHECKING:
    Packet = av.Packet[Any]
else:
    Packet = av.Packet  # It is generic only in PyAV's stubs.
Item = av.VideoFrame | Packet


@dataclass(frozen=True)
class VideoSource:
    """The file or URL that a video is read from, with the options for opening and decoding it."""

    name: str  # for messages, so it must not show a URL's password
    url: str | PeekedPipe
    path: Path | None = None  # set only for a file that can be opened a second time
    options: dict[str, str] = field(default_factory=dict)
    timeouts: tuple[float, float] | None = None  # seconds, for opening and for each packet
    decoding_threads: int = 0  # 0 lets FFmpeg choose. Each thread delays the output by one frame.
    # Wraps the demuxed packets, so that a live source can read ahead of the decoder.
    prefetch: Callable[[InputContainer, Iterator[Packet]], Iterator[Packet]] = lambda _, packets: packets
    on_early_end: Warn | None = None  # told when the input ends too soon; by default that is an ordinary warning

    @classmethod
    def of_file(cls, path: Path) -> Self:
        """Return the source for a local file."""
        # The prefix and the option keep a colon or a percent sign in the name from meaning anything.
        return cls(str(path), f"file:{path.absolute()}", path if path.is_file() else None, {"pattern_type": "none"})

    def open(self) -> InputContainer:
        """Open the source with PyAV, and return its container."""
        return av.open(
            self.url,
            "r",
            container_options=dict(self.options),
            timeout=self.timeouts,
            metadata_errors="surrogateescape",
        )

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class VideoProperties:
    """The size, timing, colour tags and side data of a video, which its output must state too."""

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
    def from_first_frame(
        cls, stream: av.VideoStream, frame: av.VideoFrame, rate: Fraction, time_base: Fraction
    ) -> Self:
        """Return the properties of a stream, some of which only its first decoded frame reveals."""
        known_side_data = through_filters(
            frame, *(("sidedata", {"mode": "delete", "type": str(n)}) for n in _NEWER_SIDE_DATA)
        )
        return cls(
            frame.width,
            frame.height,
            frame.format.name,
            rate,
            time_base,
            stream.sample_aspect_ratio or None,
            field_order_of(frame),
            matroska.chroma_location(mux_header(stream)),
            frame.color_range,
            frame.colorspace,
            frame.color_primaries,
            LINEAR if stream.name == "hdr" else frame.color_trc,  # Radiance's decoder does not say so.
            _side_data(known_side_data),
        )


@dataclass(frozen=True)
class Video:
    """An open video of any origin: its properties, and its frames and other packets, which can be iterated once."""

    name: str
    properties: VideoProperties
    items: Iterator[Item]  # frames in presentation order, interleaved with the other streams' packets
    frame_count: int | None = None  # a guess, for the progress bar
    stream: av.VideoStream | None = None  # the stream that was decoded, if the input is a container
    source: VideoSource | None = None
    covers: dict[int, bytes] = field(default_factory=dict)  # cover art, by the index of its stream
    origin: Fraction = Fraction(0)  # the time of the first frame, even if that has been skipped

    @property
    def container(self) -> InputContainer | None:
        container = self.stream.container if self.stream else None
        return container if isinstance(container, InputContainer) else None

    def frames(self) -> Iterator[av.VideoFrame]:
        """Return the remaining video frames, skipping the packets of other streams."""
        return (item for item in self.items if isinstance(item, av.VideoFrame))


def _side_data(frame: Any) -> dict[str, bytes]:
    """Return a frame's side data by name. It is looked up, as iterating gives values in PyAV 17 and keys in 18."""
    return {kind.name: bytes(data) for kind in Type if (data := frame.side_data.get(kind)) is not None}


# PyAV has no attributes for the next two. FFmpeg would log them, but listening to its log can deadlock a decoder.


def field_order_of(frame: av.VideoFrame) -> str:
    """Return "p" for a progressive frame, or "t" or "b" for top or bottom field first."""
    if not frame.interlaced_frame:
        return "p"
    try:
        through_filters(frame, ("select", {"expr": "eq(interlace_type,TOPFIRST)"}))
    except av.BlockingIOError:  # Nothing came through.
        return "b"
    return "t"


def mux_header(stream: av.VideoStream, muxer: str = "matroska") -> bytes:
    """Return the header that `muxer` writes for the stream, or no bytes if it refuses the stream.

    The chroma location and the crop can be parsed from it.
    """
    header = io.BytesIO()
    options = {"allow_raw_vfw": "1"} if muxer == "matroska" else {"movflags": "empty_moov"}
    with suppress(av.FFmpegError, ValueError), av.open(header, "w", muxer, options) as output:
        output.add_stream_from_template(stream, opaque=True)
        output.start_encoding()
    return header.getvalue()


def bit_depth(pixel_format: av.VideoFormat) -> int:
    """Return the number of bits in the format's deepest component."""
    return max(component.bits for component in pixel_format.components)


def has_alpha(pixel_format: av.VideoFormat) -> bool:
    return any(component.is_alpha for component in pixel_format.components)


def chroma_steps(pixel_format: av.VideoFormat) -> tuple[int, int]:
    """Return how many pixels share one chroma sample, horizontally and vertically."""
    return 4 // pixel_format.chroma_width(4), 4 // pixel_format.chroma_height(4)
