"""Work out what each `--output` names."""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from rtfilter.errors import UsageError
from rtfilter.live.addresses import SCHEME, safe_name, shown
from rtfilter.media.video.writing.containers import CONTAINERS, Container

STANDARD_OUTPUT = "-"

_TRANSPORT = CONTAINERS[".ts"]
_RTSP = replace(_TRANSPORT, muxer="rtsp", muxer_options=(("rtsp_transport", "tcp"),))
_RTMP = replace(CONTAINERS[".flv"], muxer_options=(("flvflags", "no_duration_filesize"),))
_UDP = replace(_TRANSPORT, muxer_options=(("pkt_size", "1316"),))  # seven packets, which fit one Ethernet frame
PROTOCOLS = {"rtsp": _RTSP, "rtsps": _RTSP, "rtmp": _RTMP, "rtmps": _RTMP, "udp": _UDP, "tcp": _TRANSPORT}
PIPE_FORMATS = {"y4m": None, "mpegts": _TRANSPORT, "nut": replace(_TRANSPORT, muxer="nut")}
HLS = replace(_TRANSPORT, muxer="hls")


class Kind(Enum):
    """The kinds of output. All but a file are watched as they are written."""

    FILE = auto()
    PIPE = auto()
    PLAYLIST = auto()
    NETWORK = auto()
    VIEWER = auto()
    VIRTUAL = auto()


class Destination(NamedTuple):
    """One output."""

    kind: Kind
    target: str  # what is opened
    name: str  # what messages show; it holds no password
    container: Container | None = None  # None for pictures that are not encoded
    is_extra: bool = False  # it is not of the config, whose settings it does not take, and its failure ends nothing
    send: Callable[[bytes], None] | None = None  # to a viewer
    is_original: bool = False  # whether it gets the picture unfiltered
    limit: int = 0  # in bytes, of what is kept, if it is the service's own recording of a camera

    @property
    def is_local(self) -> bool:
        return self.kind in (Kind.FILE, Kind.PLAYLIST)


def parse_destination(text: str, pipe_format: str = "y4m") -> Destination:
    """Return the destination that an `--output` names, or raise UsageError."""
    if text == STANDARD_OUTPUT:
        return Destination(Kind.PIPE, text, "standard output", PIPE_FORMATS[pipe_format])
    if scheme := SCHEME.match(text):
        if (protocol := scheme[1].lower()) not in PROTOCOLS:
            raise UsageError(f"cannot send to {safe_name(text)}; an address starts with one of {', '.join(PROTOCOLS)}")
        return Destination(Kind.NETWORK, text, safe_name(text), PROTOCOLS[protocol])
    path, name = Path(text), shown(text)
    if (suffix := path.suffix.lower()) == ".m3u8":
        return Destination(Kind.PLAYLIST, str(path.absolute()), name, HLS)
    if suffix not in (*CONTAINERS, ".y4m"):
        raise UsageError(f"cannot tell a video format from {name}; end it in one of {' '.join(CONTAINERS)} .y4m")
    return Destination(Kind.FILE, str(path.absolute()), name, CONTAINERS.get(suffix))
