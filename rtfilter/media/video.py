"""A video on its way from any source to any destination, and the facts that must travel with its frames."""

import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Self, cast

import av
import av.logging
from av.container import InputContainer
from av.sidedata.sidedata import Type

from rtfilter.av_frames import through_filters

# FFmpeg's numbers for colour tags.
UNKNOWN_RANGE, LIMITED_RANGE, FULL_RANGE = 0, 1, 2
RGB_MATRIX, BT709, UNSPECIFIED = 0, 1, 2

# PyAV 17 cannot list a frame's side data if one item is of a kind newer than it knows.
_NEWER_SIDE_DATA = range(max(cast(int, kind.value) for kind in Type) + 1, 48)
_LOG_LEVEL_LOCK = threading.Lock()

if TYPE_CHECKING:
    Packet = av.Packet[Any]
else:
    Packet = av.Packet  # It is generic only in PyAV's stubs.
Item = av.VideoFrame | Packet


@dataclass(frozen=True)
class Description:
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
    def of(cls, frame: av.VideoFrame, rate: Fraction, time_base: Fraction, pixel_aspect: Fraction | None) -> Self:
        plain = through_filters(frame, *(("sidedata", {"mode": "delete", "type": str(n)}) for n in _NEWER_SIDE_DATA))
        info = _frame_info(plain)
        return cls(
            frame.width,
            frame.height,
            frame.format.name,
            rate,
            time_base,
            pixel_aspect,
            info.get("i", "p").lower(),
            info.get("cl", "unspecified"),
            frame.color_range,
            frame.colorspace,
            frame.color_primaries,
            frame.color_trc,
            _side_data(plain),
        )


@dataclass(frozen=True)
class Video:
    name: str
    description: Description
    items: Iterator[Item]  # frames in the order shown, with the packets of the other streams between them
    frame_count: int | None = None  # a guess, for the progress bar
    stream: av.VideoStream | None = None  # where the frames come from, if from a container

    @property
    def container(self) -> InputContainer | None:
        container = self.stream.container if self.stream else None
        return container if isinstance(container, InputContainer) else None

    def frames(self) -> Iterator[av.VideoFrame]:
        return (item for item in self.items if isinstance(item, av.VideoFrame))


def _side_data(frame: Any) -> dict[str, bytes]:
    """By look-up, since iterating gives values in PyAV 17 and keys in 18."""
    return {kind.name: bytes(data) for kind in Type if (data := frame.side_data.get(kind)) is not None}


def _frame_info(frame: av.VideoFrame) -> dict[str, str]:
    """Field order and chroma location have no attributes in PyAV, so read them from what `showinfo` logs."""
    with _LOG_LEVEL_LOCK, av.logging.Capture() as logs:
        level, skip_repeated = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(av.logging.INFO)
        av.logging.set_skip_repeated(False)
        try:
            through_filters(frame, ("showinfo", {"checksum": "0"}))
        finally:
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skip_repeated)
    summary = next((message for _, _, message in logs if " fmt:" in message), "")
    return dict(re.findall(r"(\w+):(\S+)", summary))
