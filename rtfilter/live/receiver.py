"""Read a URL's packets, in a child process that this module is the program of. A stall or a crash ends only that.

Its task is a `Request`. It sends `Opened`, then `Coded` packets, and last None or the RtfilterError that ended it.
"""

import io
import itertools
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av.container import InputContainer

from rtfilter.errors import RtfilterError
from rtfilter.live.addresses import split
from rtfilter.live.clock import now
from rtfilter.live.failures import AddressError, RefusedError, explained
from rtfilter.live.processes import received, send
from rtfilter.live.tls import naming_refusals, tls_options

RESUME_SECONDS = 20  # of silence, after which a download is resumed. The parent gives up a live stream sooner.
ANALYSIS_SECONDS = 1  # FFmpeg's own five delay the first picture
POLLS_A_SECOND, LONGEST_POLL_SECONDS = 5, 2  # of a single picture; one that stays the same is sent this seldom
MOST_PART_BYTES = 1 << 28  # of a playlist's segment
PLAYLISTS = ("hls", "dash")
STILLS = ("image2", "jpeg_pipe", "png_pipe")
UNSTAMPED = (*STILLS, "mpjpeg", "mjpeg", "h264", "hevc")  # FFmpeg makes their timestamps up
THROUGH_FFMPEG = "Let an ffmpeg that has it pass it on: ffmpeg -i URL -c copy -f matroska - | rtfilter live -"
USUAL_PORTS = "A camera mostly has rtsp on port 554, and http on 80"
CODEC_FIELDS = {
    "video": ("extradata", "width", "height", "color_range", "colorspace", "color_primaries", "color_trc"),
    "audio": ("extradata", "sample_rate"),
}


class Request(NamedTuple):
    url: str
    verify_tls: bool
    audio: bool
    fps: float | None  # of polling


class Opened(NamedTuple):
    """What the packets hold. A track is its decoder's name, and the attributes to give that."""

    tracks: list[tuple[str, dict[str, Any]]]  # the video's, and then the sound's if there is any
    format: str
    has_length: bool  # as a file has, and a live stream has not
    fps: float | None
    aspect: Fraction | None
    rotation: float


class Coded(NamedTuple):
    track: int
    data: bytes
    stamp: float | None  # in seconds
    arrival: float


def messages(request: Request) -> Iterator[Opened | Coded]:
    """Yield what one connection gives, or go on polling if that is a single picture."""
    last, asked_at = None, now()
    for poll in itertools.count():
        with _open(request) as container:
            streams = [container.streams.best("video"), container.streams.best("audio") if request.audio else None]
            if not (isinstance(video := streams[0], av.VideoStream) and video.codec_context):
                raise RtfilterError("it sends no video that can be decoded")
            streams = [each for each in streams if each and each.codec_context]
            name, packets = (
                container.format.name,
                (each for each in _packets(container, video) if each.stream in streams),
            )
            first = next(packets, None)
            if not first or (poll and name not in STILLS):  # a camera that has booted is opened afresh
                raise RtfilterError("it sends no picture")
            if not poll:
                yield (opened := _opened(container, video, streams, first))
            for packet in itertools.chain([first], packets):
                ticks = None if name in UNSTAMPED else packet.dts if packet.pts is None else packet.pts
                stamp = None if ticks is None else float(ticks * packet.time_base)
                coded = Coded(streams.index(packet.stream), bytes(packet), stamp, now())
                if not (poll and last and coded.data == last.data and now() < last.arrival + LONGEST_POLL_SECONDS):
                    yield (last := coded)
        if name not in STILLS or opened.has_length:
            return
        asked_at = max(asked_at + 1 / (request.fps or POLLS_A_SECOND), now())
        time.sleep(max(asked_at - now(), 0))


def _packets(container: InputContainer, video: av.VideoStream) -> Iterator[Any]:
    """Yield the packets that hold data, and raise RtfilterError if a file breaks off, as FFmpeg may not."""
    if not _has_length(container, video):
        yield from (each for each in container.demux() if each.size)
        return
    from rtfilter.media.video.reading.demuxing import read_packets  # this loads NumPy, which a camera can do without
    from rtfilter.media.video.stream import VideoSource

    faults: list[str] = []
    packets = read_packets(container, video, VideoSource("it", ""), faults.append, from_zero=False)
    yield from (each for each in packets if not (each.is_corrupt and each.stream is video))
    if faults:
        raise RtfilterError(faults[0])


def _has_length(container: InputContainer, video: av.VideoStream) -> bool:
    """Return whether a URL states its length. A live stream's first fragment may state a duration too."""
    if (name := container.format.name) in (*PLAYLISTS, "rtsp"):
        return bool(container.duration)
    return bool(name.startswith("mov") and video.frames) or (container.size or 0) > 0


def _opened(container: InputContainer, video: av.VideoStream, streams: list[Any], first: Any) -> Opened:
    tracks = []
    for stream in streams:
        fields = {name: getattr(stream.codec_context, name) for name in CODEC_FIELDS[stream.type]}
        if stream.type == "audio" and stream.layout.nb_channels:
            fields["layout"] = stream.layout.name
        tracks.append((stream.codec_context.name, fields))
    name, rotation = container.format.name, 0
    has_length = _has_length(container, video) and not (name in STILLS and container.size < 2 * first.size)
    if has_length and first.stream is video:
        with suppress(av.FFmpegError, IndexError):  # PyAV tells a file's rotation only by its frames
            rotation = [*video.decode(first), *video.decode(None)][0].rotation
    fps = None if name in UNSTAMPED and not has_length else float(video.guessed_rate or 0) or None
    return Opened(tracks, name, has_length, fps, video.sample_aspect_ratio or None, rotation)


def _open(request: Request) -> InputContainer:
    """Return the open container, or raise an error that says why FFmpeg cannot read it."""
    url, silence = request.url, str(RESUME_SECONDS * 10**6)
    scheme, *_, path = split(url)
    options = {"rw_timeout": silence, "analyzeduration": str(ANALYSIS_SECONDS * 10**6), "fpsprobesize": "0"}
    options |= {"reconnect": "1", "reconnect_delay_max": "5", "pattern_type": "none", **tls_options(request.verify_tls)}
    try:
        if scheme.startswith("rtsp"):  # its description says all, and analysing would hide when packets arrive
            return _open_rtsp(url, options | {"timeout": silence, "analyzeduration": "1"})
        if scheme.startswith("http") and request.verify_tls:
            return _open_checking_segments(url, options)
        return av.open(url, container_options=options)
    except av.ProtocolNotFoundError:
        raise RefusedError(f"PyAV's FFmpeg has no protocol {scheme}. {THROUGH_FFMPEG}") from None
    except av.HTTPNotFoundError:
        raise AddressError("the server has no such path. Check what follows the host and the port") from None
    except av.InvalidDataError:
        if re.match(r"[^?#]*\.mpd([?#]|$)", path, re.IGNORECASE):
            raise RefusedError(f"PyAV's FFmpeg cannot read DASH. {THROUGH_FFMPEG}") from None
        raise AddressError(f"what answers is no {scheme} video. Check the port and the path. {USUAL_PORTS}") from None


def _open_rtsp(url: str, options: dict[str, str]) -> InputContainer:
    """Open over TCP, or else over UDP. FFmpeg itself falls back only for one of the answers that cameras give."""
    try:
        return av.open(url, container_options=options | {"rtsp_flags": "prefer_tcp"})
    except av.FFmpegError as error:
        is_final = av.HTTPUnauthorizedError, av.HTTPNotFoundError, ConnectionRefusedError, TimeoutError
        if url.startswith("rtsps") or isinstance(error, is_final):
            raise
    return av.open(url, container_options=options | {"rtsp_transport": "udp"})


def _open_checking_segments(url: str, options: dict[str, str]) -> InputContainer:
    """Open a URL, and if it is a playlist fetch each part of that ourselves. FFmpeg would check no certificate."""

    only_the_web = {"protocol_whitelist": "http,https,tcp,tls,crypto,httpproxy"}  # a playlist may name a local file

    def fetch(part: str, _: int, asked: dict[str, str]) -> io.BytesIO:
        data, length = bytearray(), int(asked.get("end_offset", MOST_PART_BYTES)) - int(asked.get("offset", 0))
        with av.open(part, format="data", container_options=asked | options | only_the_web) as file:
            packets = file.demux()
            while len(data) < length and (packet := next(packets, None)):  # reading past a range would fail
                data += bytes(packet)
        return io.BytesIO(data)

    with suppress(av.ArgumentError):  # which is how a format that is not listed is refused, before it fetches more
        return av.open(url, container_options=options | {"format_whitelist": ",".join(av.formats_available - {"hls"})})
    with suppress(*() if split(url)[1] else (av.HTTPNotFoundError, av.InvalidDataError)):
        return av.open(url, format="hls", container_options=options | {"http_persistent": "0"}, io_open=fetch)
    return av.open(url, container_options=options)  # only FFmpeg knows where a playlist has been redirected to


def main() -> None:
    tasks, output = received(os.fdopen(os.dup(0), "rb")), sys.stdout.buffer
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # On Windows, NumPy cannot load while a thread reads standard input.
    request, failure = next(tasks), None
    threading.Thread(target=lambda: os._exit(next(tasks, 0)), daemon=True).start()  # when the parent has gone
    try:
        with naming_refusals(request.url) as log:
            for message in messages(request):
                send(output, message)
                log.clear()
    except (RtfilterError, av.FFmpegError) as error:
        failure = explained(error)
        if isinstance(error, ConnectionRefusedError):
            failure = RtfilterError(f"{failure}. Nothing listens on that port")
    send(output, failure)
    os._exit(0)


if __name__ == "__main__":
    from rtfilter.live import receiver  # so that the messages' classes have the names that the parent knows

    receiver.main()
