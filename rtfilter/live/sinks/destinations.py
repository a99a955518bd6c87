"""Work out what each `--output` names, and check it before anything is compiled or opened."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.addresses import SCHEME, safe_name
from rtfilter.live.sinks.segments import earlier_segments
from rtfilter.media.video.writing.containers import CONTAINERS, Container, container_for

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


class Destination(NamedTuple):
    """A parsed `--output`."""

    kind: Kind
    target: str  # what is opened
    name: str  # what messages show; it holds no password
    container: Container | None  # None for Y4M


class OutputSettings(NamedTuple):
    """The flags that hold for all outputs."""

    overwrite: bool = False
    codec: str | None = None
    crf: float | None = None
    segment: float | None = None  # seconds
    keep: int | None = None
    no_verify_tls: bool = False


def parse_destination(text: str, pipe_format: str = "y4m") -> Destination:
    """Return the destination that an `--output` names, or raise UsageError."""
    if text == STANDARD_OUTPUT:
        return Destination(Kind.PIPE, text, "standard output", PIPE_FORMATS[pipe_format])
    if scheme := SCHEME.match(text):
        protocol = scheme[1].lower()
        if protocol not in PROTOCOLS:
            raise UsageError(f"cannot send to {safe_name(text)}; an address starts with one of {', '.join(PROTOCOLS)}")
        return Destination(Kind.NETWORK, protocol + text[len(protocol) :], safe_name(text), PROTOCOLS[protocol])
    path = Path(text)
    if path.suffix.lower() == ".m3u8":
        return Destination(Kind.PLAYLIST, str(path.absolute()), str(path), HLS)
    container = None if path.suffix.lower() == ".y4m" else container_for(path)
    return Destination(Kind.FILE, str(path.absolute()), str(path), container)


def check_destinations(destinations: Sequence[Destination], settings: OutputSettings, source: str | None) -> None:
    """Raise an error if the outputs cannot work together, or would replace something."""
    if (settings.codec or settings.crf is not None) and not any(each.container for each in destinations):
        raise UsageError("--codec and --crf are for an encoded --output; Y4M has no such settings")
    if settings.segment and not any(each.kind is Kind.FILE for each in destinations):
        raise UsageError("--segment cuts a recording; give one with --output FILE")
    if settings.keep and not settings.segment:
        raise UsageError("--keep counts the files of --segment; give that too")
    seen = set()
    for each in destinations:
        is_local = each.kind in (Kind.FILE, Kind.PLAYLIST)
        if (target := os.path.realpath(each.target) if is_local else each.target) in seen:
            raise UsageError(f"--output names {each.name} twice")
        seen.add(target)
        if each.kind is Kind.PIPE and sys.stdout is None:
            raise UsageError("--output - writes to standard output, which is closed")
        if each.kind is Kind.PIPE and sys.stdout.isatty():
            raise UsageError("--output - writes raw video; pipe it into a program, as in: ... --output - | ffplay -")
        if is_local:
            is_cut = settings.segment and each.kind is Kind.FILE
            for path in earlier_segments(Path(each.name)) if is_cut else [Path(each.name)]:
                _check_file(path, source, overwrite=settings.overwrite)


def _check_file(path: Path, source: str | None, *, overwrite: bool) -> None:
    if os.path.lexists(path):
        with suppress(OSError):  # the source may be no file
            if os.path.samestat(path.stat(), os.fstat(0) if source == "-" else Path(source or "").stat()):
                raise UsageError(f"{path} is the source itself; record under another name")
        if not overwrite:
            raise RtfilterError(f"{path} exists; choose another name, or pass --overwrite to replace it")
