"""Read a container's packets onto one continuous clock, and notice when the file ends early."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from rtfilter.media.request import Warn
from rtfilter.media.video import matroska
from rtfilter.media.video.stream import Packet, VideoSource

# MPEG streams carry a broadcast clock, which starts anywhere and jumps where recordings were joined.
BROADCAST_FORMATS = ("mpegts", "mpeg", "hls")
MAX_LEAP_SECONDS = 10  # A longer gap is a jump of the clock, not a pause; FFmpeg draws the line there too.
MAX_STEP_BACK_SECONDS = Fraction(1, 10)

FORMATS_THAT_STATE_A_LENGTH = ("mov", "matroska", "flv", "mxf")
LENGTH_TOLERANCE_SECONDS = Fraction(1, 4)  # Stated lengths are rounded, and last packets may have no duration.
TRANSPORT_PACKET_BYTES = (188, 192, 204)


def read_packets(
    container: InputContainer, video: av.VideoStream, source: VideoSource, warn: Warn, *, from_zero: bool
) -> Iterator[Packet]:
    """Every packet that holds data. `from_zero` moves the start of a broadcast clock to zero."""
    packets = _until_the_end(container, video, source, warn)
    if container.format.name not in BROADCAST_FORMATS:
        return packets
    start = Fraction(container.start_time or 0, av.time_base)
    return _on_one_clock(packets, -start if from_zero else Fraction(0))


def _until_the_end(
    container: InputContainer, video: av.VideoStream, source: VideoSource, warn: Warn
) -> Iterator[Packet]:
    reached = Fraction(0)
    try:
        for packet in container.demux():
            if not packet.size:
                continue
            if (stamp := packet.dts if packet.pts is None else packet.pts) is not None:
                reached = max(reached, (stamp + (packet.duration or 0)) * packet.time_base)
            yield packet
    except av.FFmpegError as error:
        warn(f"{source} cannot be read past {float(reached):.2f} s ({error.strerror}); the frames before are kept")
        return
    stated = _stated_length(container, video)
    if stated - reached > max(LENGTH_TOLERANCE_SECONDS, 1 / (video.guessed_rate or 1)):
        warn(f"{source} is cut off at {float(reached):.2f} s of {float(stated):.2f}; its whole frames are kept")
    elif source.path and _ends_amid_its_structure(source.path, container.format.name):
        warn(f"{source} is cut off at {float(reached):.2f} s; its whole frames are kept")


def _stated_length(container: InputContainer, video: av.VideoStream) -> Fraction:
    if container.format.name == "avi":  # FFmpeg shortens the duration of a cut-off AVI, but not its frame count.
        return video.frames * (video.time_base or Fraction(0))
    if container.format.name.startswith("mov") and not video.frames:  # In fragments, its length ignores an edit list.
        return ((video.start_time or 0) + (video.duration or 0)) * (video.time_base or Fraction(0))
    if container.format.name.startswith(FORMATS_THAT_STATE_A_LENGTH):
        return Fraction(container.duration or 0, av.time_base)
    return Fraction(0)


def _ends_amid_its_structure(path: Path, format_name: str) -> bool:
    """Sharper than the stated length, for the two formats whose demuxers stop at a torn end without a word."""
    if format_name == "mpegts":
        return all(path.stat().st_size % packet_size for packet_size in TRANSPORT_PACKET_BYTES)
    return format_name.startswith("matroska") and matroska.is_cut_off(path)


def _on_one_clock(packets: Iterator[Packet], offset: Fraction) -> Iterator[Packet]:
    expected: dict[int, Fraction] = {}
    for packet in packets:
        index, unit = packet.stream_index, packet.time_base
        if packet.dts is not None and packet.stream.type in ("video", "audio"):
            time = packet.dts * unit + offset
            leap = time - expected.get(index, time)
            if not -MAX_STEP_BACK_SECONDS <= leap <= MAX_LEAP_SECONDS:
                offset -= leap
            expected[index] = (packet.dts + (packet.duration or 0)) * unit + offset
        ticks = round(offset / unit)
        if packet.pts is not None:
            packet.pts += ticks
        if packet.dts is not None:
            packet.dts += ticks
        yield packet
