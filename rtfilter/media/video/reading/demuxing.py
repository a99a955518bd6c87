"""Read a container's packets with continuous timestamps, and warn if the file ends early."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
from av.container import InputContainer

from rtfilter.media.pipes import PeekedPipe
from rtfilter.media.request import Warn
from rtfilter.media.video import matroska
from rtfilter.media.video.stream import Packet, VideoSource

# MPEG streams carry a broadcast clock, which starts anywhere and jumps where recordings were joined.
BROADCAST_FORMATS = ("mpegts", "mpeg", "hls")
MAX_GAP_SECONDS = 10  # A longer gap is a jump of the clock, not a pause; FFmpeg draws the line there too.
MAX_STEP_BACK_SECONDS = Fraction(1, 10)

FORMATS_THAT_STATE_A_LENGTH = ("mov", "matroska", "flv", "mxf")
LENGTH_TOLERANCE_SECONDS = Fraction(1, 4)  # Stated lengths are rounded, and last packets may have no duration.
SEEK_MARGINS = (0, 12, 120)  # seconds; the first suits a file with an index, and the second most cameras' key frames
TRANSPORT_PACKET_BYTES = (188, 192, 204)


def read_packets(
    container: InputContainer, video: av.VideoStream, source: VideoSource, warn: Warn, *, from_zero: bool
) -> Iterator[Packet]:
    """Return every packet that holds data. With `from_zero`, the timestamps of an MPEG stream start at zero."""
    packets = _demux(container, video, source, warn)
    if container.format.name not in BROADCAST_FORMATS:
        return packets
    start = Fraction(container.start_time or 0, av.time_base)
    return _close_discontinuities(packets, -start if from_zero else Fraction(0))


def first_time(container: InputContainer, video: av.VideoStream, *, from_zero: bool) -> Fraction:
    """Return the time that `read_packets` gives to the video's first frame, as the file states it."""
    is_shifted = from_zero and container.format.name in BROADCAST_FORMATS
    return (video.start_time or 0) * (video.time_base or Fraction(0)) - is_shifted * Fraction(
        container.start_time or 0, av.time_base
    )


def seek(container: InputContainer, video: av.VideoStream, seconds: Fraction) -> bool:
    """Go to a key frame that is at most so long after the first, and return whether the file could.

    A file without an index may land after the last such key frame, so each try is checked, and the next goes further
    back. Where the stated length does not reach so far, the clock has jumped, and only reading tells the time.
    """
    if video.start_time is None or not video.time_base or not 0 < seconds * av.time_base < (container.duration or 0):
        return False
    target = video.start_time + int(seconds / video.time_base)
    with suppress(av.FFmpegError):
        for place in (target - int(back / video.time_base) for back in SEEK_MARGINS if back < seconds):
            container.seek(place, stream=video)
            key = next((each for each in container.demux(video) if each.is_keyframe), None)
            if key and (time := key.dts if key.pts is None else key.pts) is not None and time <= target:
                container.seek(place, stream=video)
                return True
    container.seek(video.start_time - int(1 / video.time_base), stream=video)
    return False


def _demux(container: InputContainer, video: av.VideoStream, source: VideoSource, warn: Warn) -> Iterator[Packet]:
    """Yield the packets that hold data, and warn if they end before the file says they should."""
    reached = Fraction(0)
    try:
        for packet in container.demux():
            if not packet.size:
                continue
            if (timestamp := packet.dts if packet.pts is None else packet.pts) is not None:
                reached = max(reached, (timestamp + (packet.duration or 0)) * packet.time_base)
            yield packet
    except av.FFmpegError as error:
        warn(f"{source} cannot be read past {float(reached):.2f} s ({error.strerror}); the frames before are kept")
        return
    stated = _stated_duration(container, video)
    if stated - reached > max(LENGTH_TOLERANCE_SECONDS, 1 / (video.guessed_rate or 1)):
        # FFmpeg starts a pipe with the length of its own input, even if it is told to stop sooner.
        fate = "was trimmed or cut off" if isinstance(source.url, PeekedPipe) else "is cut off"
        warn(f"{source} {fate} at {float(reached):.2f} s of {float(stated):.2f}; its whole frames are kept")
    elif source.path and _is_truncated(source.path, container.format.name):
        warn(f"{source} is cut off at {float(reached):.2f} s; its whole frames are kept")


def _stated_duration(container: InputContainer, video: av.VideoStream) -> Fraction:
    """Return the duration in seconds that the file's header states, or 0 if it has no reliable one."""
    if container.format.name == "avi":  # FFmpeg shortens the duration of a cut-off AVI, but not its frame count.
        return video.frames * (video.time_base or Fraction(0))
    if container.format.name.startswith("mov") and not video.frames:  # In fragments, its length ignores an edit list.
        return ((video.start_time or 0) + (video.duration or 0)) * (video.time_base or Fraction(0))
    if container.format.name.startswith(FORMATS_THAT_STATE_A_LENGTH):
        return Fraction(container.duration or 0, av.time_base)
    return Fraction(0)


def _is_truncated(path: Path, format_name: str) -> bool:
    """Return whether an MPEG-TS or Matroska file ends in the middle of its structure.

    Their demuxers stop there without an error, and this notices smaller losses than comparing durations does.
    """
    if format_name == "mpegts":
        return all(path.stat().st_size % packet_size for packet_size in TRANSPORT_PACKET_BYTES)
    return format_name.startswith("matroska") and matroska.is_cut_off(path)


def _close_discontinuities(packets: Iterator[Packet], offset: Fraction) -> Iterator[Packet]:
    """Yield the packets shifted by `offset` seconds, and adjust the offset to cancel each jump of the clock."""
    expected: dict[int, Fraction] = {}
    for packet in packets:
        index = packet.stream_index
        time_base = packet.time_base
        if packet.dts is not None and packet.stream.type in ("video", "audio"):
            time = packet.dts * time_base + offset
            jump = time - expected.get(index, time)
            if not -MAX_STEP_BACK_SECONDS <= jump <= MAX_GAP_SECONDS:
                offset -= jump
            expected[index] = (packet.dts + (packet.duration or 0)) * time_base + offset
        ticks = round(offset / time_base)
        if packet.pts is not None:
            packet.pts += ticks
        if packet.dts is not None:
            packet.dts += ticks
        yield packet
