"""A program that decodes a file, a pipe or a stream, and writes `messages` to standard output.

Run it, never import it into a process with a window: it loads PyAV.
"""

import os
import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Picture, Size
from rtfilter.live.messages import Ended, Lost, Notice, Opened, send
from rtfilter.live.sources.address import Kind
from rtfilter.live.sources.buffering import PacketBuffer
from rtfilter.live.sources.decoding import Listener, Painter
from rtfilter.live.sources.pacing import LONGEST_INTERVAL_SECONDS, Pacer, retry_delays
from rtfilter.media.pipes import standard_output
from rtfilter.media.video.reading.decoding import open_video
from rtfilter.media.video.stream import Packet, Video, VideoSource

OPEN_SECONDS, SILENCE_SECONDS = 10, 5
PACKET_SECONDS = 30  # a playlist may rightly be silent for as long as its segments last
ANALYSIS_SECONDS = 1  # FFmpeg's own five delay the first picture
MAX_STREAM_DECODERS = 4  # each further decoding thread holds a frame back
PLAYLISTS = ("hls", "dash")
UNTIMED = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg makes their timestamps up


def origin_of(kind: Kind, target: str, name: str) -> VideoSource:
    if kind is Kind.FILE:
        return (
            VideoSource(name, target) if target == "pipe:0" else replace(VideoSource.of_file(Path(target)), name=name)
        )
    silence = str(round(SILENCE_SECONDS * 1e6))
    # `reconnect` resumes a download of known length where it broke off.
    options = {"rw_timeout": silence, "analyzeduration": str(ANALYSIS_SECONDS * 10**6), "reconnect": "1"}
    options |= {"reconnect_delay_max": str(SILENCE_SECONDS)}
    if target.lower().startswith("rtsp"):
        options |= {"timeout": silence, "rtsp_flags": "prefer_tcp"}
    threads = min(MAX_STREAM_DECODERS, os.cpu_count() or 1)
    return VideoSource(name, target, None, options, (OPEN_SECONDS, PACKET_SECONDS), threads)


class Player:
    """Plays one origin, on one clock however often it is reopened."""

    def __init__(self, origin: VideoSource, *, is_url: bool, sound: bool, fps: float | None) -> None:
        self._origin, self._is_url, self._wants_sound, self._fps = origin, is_url, sound, fps
        self._opened: Opened | None = None
        self._time, self._shown_at = 0.0, time.perf_counter()  # of the last picture
        self._pacer = Pacer(threading.Event())
        self._warnings: dict[str, bool] = {}  # whether each has been sent
        self._delays = retry_delays()

    def messages(self) -> Iterator[Any]:
        while True:
            try:
                if ended := (yield from self._connection()):
                    yield ended
                    return
            except (RtfilterError, av.FFmpegError) as error:
                if not (self._opened and self._opened.is_live):
                    yield Ended(getattr(error.__cause__ or error, "strerror", None) or str(error))
                    return
            yield Lost()
            time.sleep(next(self._delays))

    def _connection(self) -> Generator[Any, None, Ended | None]:
        """Returns Ended, or None if the source should be opened again."""
        buffer, early_ends, known = PacketBuffer(), list[str](), dict(self._warnings)
        origin, is_live = self._origin, False

        def prefetch(container: InputContainer, packets: Iterator[Packet]) -> Iterator[Packet]:
            nonlocal is_live
            is_live = not _has_a_length(container)  # before another thread uses the connection
            return buffer.fill_from(packets)

        if self._is_url:
            origin = replace(origin, prefetch=prefetch, on_early_end=early_ends.append)
        with open_video(origin, self._warn) as video:
            assert video.container
            kind = video.container.format.name
            if is_live:
                self._warnings = known  # a stream that is joined midway starts with what cannot be decoded

            def is_finite() -> bool:
                """One of unknown length proves to be a file by ending in order: a playlist, or a quick download."""
                return not is_live or (
                    buffer.is_complete and not early_ends and (kind in PLAYLISTS or buffer.came_at_once)
                )

            for message in self._played(video, is_live, buffer):
                yield message._replace(droppable=not is_finite()) if isinstance(message, Picture) else message
            yield from self._notices()
            if is_live and (kind == "mpjpeg" or not is_finite()):
                return None
            return Ended(*early_ends[:1])

    def _played(self, video: Video, is_live: bool, buffer: PacketBuffer) -> Iterator[Any]:
        assert video.container
        paint, listen, fps = Painter(video), Listener(video, self._warn), self._fps or float(video.properties.rate)
        by_arrival, retimed = is_live and video.container.format.name in UNTIMED, bool(self._fps) and not is_live
        last, early = None, []  # the last frame's own time, and the packets before the first
        for item in video.items:
            if not isinstance(item, av.VideoFrame):
                early.append(item)
            else:
                image, waited = paint(item), time.perf_counter() - self._shown_at
                if self._opened is None:
                    channels = listen.channels * (self._wants_sound and not retimed)
                    self._opened = Opened(Size.of(image), fps, channels, is_live)
                    yield self._opened
                elif last is None or by_arrival:
                    self._time += waited
                else:
                    step = item.time - last
                    step = step if 0 < step < LONGEST_INTERVAL_SECONDS and not retimed else 1 / fps
                    self._time += step
                    if is_live:
                        self._pacer.wait(step / buffer.speed())
                last, self._shown_at, self._delays = item.time, time.perf_counter(), retry_delays()
                yield Picture(image, self._time, is_live)
                yield from self._notices()
            while early and last is not None and self._opened:
                for sound in listen(early.pop(0), self._opened.sound_channels):
                    yield sound._replace(time=sound.time - last + self._time)

    def _warn(self, text: str) -> None:
        self._warnings.setdefault(text, False)

    def _notices(self) -> Iterator[Notice]:
        for text in [text for text, sent in self._warnings.items() if not sent]:
            self._warnings[text] = True
            yield Notice(text)


def _has_a_length(container: InputContainer) -> bool:
    """A live stream's first fragment may state a duration too, so that counts only where the server gives it."""
    if container.format.name in (*PLAYLISTS, "rtsp"):
        return bool(container.duration)
    is_indexed = container.format.name.startswith("mov") and any(stream.frames for stream in container.streams.video)
    return is_indexed or (container.size or 0) > 0


def main(kind: str, name: str, sound: str, fps: str) -> None:
    origin, output = origin_of(Kind[kind], os.environ["RTFILTER_SOURCE"], name), standard_output()
    player = Player(origin, is_url=Kind[kind] is Kind.STREAM, sound=bool(sound), fps=float(fps) if fps else None)
    messages = player.messages()  # kept, since closing it would wait for a stalled read
    with suppress(BrokenPipeError):
        for message in messages:
            send(output, message)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
