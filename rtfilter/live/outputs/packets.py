"""What passes from an encoder to an output's target."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from rtfilter.frames.yuv import Size, Yuv

if TYPE_CHECKING:
    from av.container import OutputContainer

VIDEO = 0  # the index of its stream


@dataclass(frozen=True, eq=False)
class Header:
    """What a target must know to open. An encoder that starts afresh has a new one."""

    size: Size
    rate: Fraction
    is_live: bool
    has_sound: bool = False  # from the source; the encoder may have a silent track anyway
    holder: "OutputContainer | None" = None  # whose streams are the encoders'; None if nothing is encoded


class Part(NamedTuple):
    """A stretch of an encoder's output, which begins with a key frame. Each is a file of its own under `--segment`."""

    start: float = 0.0
    date: float | None = None  # of that, in seconds since 1970, if the source is live
    is_outage: bool = False  # it only repeats the last picture of a source that has long been lost


class Packet(NamedTuple):
    """A coded picture or sound that no muxer can change, or a picture as it is. Its times are in seconds."""

    header: Header
    data: bytes | Yuv
    number: int = 0  # in the encoder's output, by which a gap is seen
    stream: int = VIDEO
    time: float = 0.0
    decoding_time: float = 0.0
    duration: float = 0.0
    is_key: bool = True  # whether it is a picture at which an output can begin
    part: Part = Part()


class Target(ABC):
    """An open file, pipe, device or connection. It raises whatever goes wrong, and is then closed and replaced."""

    is_connected = True

    @abstractmethod
    def write(self, packet: Packet) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    def interrupt(self) -> None:  # noqa: B027 (most cannot)
        """Make a stalled write fail, from another thread, if that can be done."""
