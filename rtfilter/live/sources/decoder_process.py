"""Decode a file, a pipe or a stream in a child process, and write `messages` to standard output.

Run this module as a program, and never import it into a process with a window: it loads PyAV.
"""

import os
import sys
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.video.reformatter import VideoReformatter

from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.frames.av_frames import SCALER_THREADS, components
from rtfilter.frames.yuv import MATRIX_CODES, ColourTags, Yuv
from rtfilter.live.frames import SOUND_RATE, LiveImage, Picture, Size, Sound
from rtfilter.live.memory import keep_free_memory
from rtfilter.live.messages import Ended, Lost, Notice, Opened, Refused, send
from rtfilter.live.pipeline import SourceRefusedError
from rtfilter.live.retries import retry_delays
from rtfilter.live.sources.address import Kind
from rtfilter.live.sources.jitter_buffer import JitterBuffer
from rtfilter.live.sources.network import NetworkSource
from rtfilter.live.sources.pacing import LONGEST_INTERVAL_SECONDS, Pacer
from rtfilter.live.tls import HOW_TO_ACCEPT, BadCertificateError, OnBadCertificate
from rtfilter.media.pipes import standard_output
from rtfilter.media.request import Warn
from rtfilter.media.video.reading.decoding import open_video
from rtfilter.media.video.stream import FULL_RANGE, Packet, Video, VideoSource

PLAYLIST_FORMATS = ("hls", "dash")
FORMATS_WITHOUT_TIMESTAMPS = ("mpjpeg", "mjpeg", "jpeg_pipe", "h264", "hevc")  # FFmpeg makes their timestamps up


def video_source(kind: Kind, target: str, name: str, *, verify_tls: bool) -> VideoSource:
    """Return how FFmpeg should open `target`."""
    if kind is Kind.STREAM:
        return NetworkSource.of_url(target, name, verify_tls=verify_tls)
    if target == "pipe:0":
        return VideoSource(name, target)
    return replace(VideoSource.of_file(Path(target)), name=name)


class PictureConverter:
    """A converter from a video's decoded frames to images as a player shows them."""

    def __init__(self, video: Video) -> None:
        assert video.stream
        self._decoder = video.stream.codec_context
        self._reformatter = VideoReformatter()
        self._container_aspect = video.properties.pixel_aspect
        self._first_coded_aspect = self._decoder.sample_aspect_ratio

    def convert(self, frame: av.VideoFrame) -> LiveImage:
        """Return the frame upright and with square pixels: as planes if its chroma is subsampled, or else as BGR."""
        # The container's pixel aspect holds until the coded video changes its own.
        coded = self._decoder.sample_aspect_ratio
        aspect = (self._container_aspect if coded == self._first_coded_aspect else coded) or Fraction(1)
        size = Size(frame.width if aspect == 1 else max(2, 2 * round(frame.width * aspect / 2)), frame.height)

        def upright(image: Image) -> Image:
            return np.ascontiguousarray(np.rot90(image, round(frame.rotation / 90)))

        matrix = next((name for name, codes in MATRIX_CODES.items() if frame.colorspace in codes), None)
        if not (matrix and size.is_even and frame.format.chroma_width(size.width) < size.width):
            return upright(self._reformatter.reformat(frame, *size, "bgr24").to_ndarray())
        is_jpeg = frame.format.name.startswith("yuvj")
        tags = ColourTags(is_jpeg or frame.color_range == FULL_RANGE, matrix)
        if frame.format.name in ("yuv422p", "yuvj422p") and aspect == 1:  # as webcams' JPEGs are; the scaler is slow
            luma, *chroma = components(frame)
            return Yuv(tuple(map(upright, (luma, *map(_mean_of_row_pairs, chroma)))), tags)
        halved = self._reformatter.reformat(frame, *size, "yuvj420p" if is_jpeg else "yuv420p", threads=SCALER_THREADS)
        return Yuv(tuple(map(upright, components(halved))), tags)


def _mean_of_row_pairs(plane: Image) -> Image:
    """Return an 8-bit plane at half its height, without the 16 bits that a sum would need."""
    upper, lower = plane[::2].copy(), plane[1::2].copy()  # NumPy is quicker on contiguous rows
    differing = upper ^ lower
    upper &= lower
    upper += differing // 2
    upper |= differing & 1  # A half goes to the odd level, so that no tint builds up.
    return upper


class SoundResampler:
    """A decoder and resampler for a video's main sound track. `channels` is 1, 2, or 0 if there is no such track."""

    def __init__(self, video: Video, warn: Warn) -> None:
        best = video.container.streams.best("audio") if video.container else None
        self._stream = best if isinstance(best, av.AudioStream) and best.codec_context else None
        self.channels = 0
        if self._stream is not None:
            self.channels = 1 if self._stream.channels == 1 else 2
        self._warn = warn
        self._name = video.name
        self._input_format: tuple[str, str, int] | None = None

    def resample(self, packet: Packet, channels: int) -> Iterator[Sound]:
        """Yield a packet's sound at SOUND_RATE, with the source's timestamps. Packets of other tracks yield nothing."""
        if not (channels and self._stream and packet.stream_index == self._stream.index):
            return
        try:
            frames = self._stream.decode(packet)
        except av.FFmpegError:
            return self._warn(f"the sound of {self._name} is damaged; what cannot be decoded is left out")
        for frame in frames:
            input_format = frame.format.name, frame.layout.name, frame.rate
            if input_format != self._input_format:
                self._input_format = input_format
                self._resampler = av.AudioResampler("s16", ("mono", "stereo")[channels - 1], SOUND_RATE)
            frame.time_base = self._stream.time_base or Fraction(1, frame.rate)
            for part in self._resampler.resample(frame):
                if part.time is not None:
                    yield Sound(part.to_ndarray().reshape(-1, channels), part.time)


class Player:
    """A reader that turns one file or stream into messages, and reopens a live stream whenever it is lost.

    Pictures and sound are stamped on one clock, which starts at 0 and runs on across reconnections.
    """

    def __init__(
        self, source: VideoSource, on_bad_certificate: OnBadCertificate, *, sound: bool, fps: float | None
    ) -> None:
        self._source = source
        self._on_bad_certificate = on_bad_certificate
        self._wants_sound = sound
        self._fps = fps  # replaces the rate that the source states
        self._opened: Opened | None = None
        self._time = 0.0  # the last picture's timestamp
        self._sent_at = time.perf_counter()  # when the last picture was sent
        self._pacer = Pacer(threading.Event())
        self._warnings: dict[str, bool] = {}  # whether each has been sent
        self._delays = retry_delays()

    def messages(self) -> Iterator[Any]:
        """Yield every message for the parent process, up to Ended."""
        while True:
            try:
                if ended := (yield from self._play_connection()):
                    yield ended
                    return
            except BadCertificateError as error:
                if self._on_bad_certificate is OnBadCertificate.WARN:
                    yield self._stop_verifying(error)
                    continue
                if not self._opened:
                    yield Refused(f"{error}. {HOW_TO_ACCEPT}")
                    return
                self._warn(f"{self._source} is refused: {error}. {HOW_TO_ACCEPT}")
                yield from self._new_notices()
            except (RtfilterError, av.FFmpegError) as error:
                if not (self._opened and self._opened.is_live):
                    cause = getattr(error.__cause__ or error, "strerror", None) or str(error)
                    yield Refused(str(error)) if isinstance(error, SourceRefusedError) else Ended(cause)
                    return
            yield Lost()
            time.sleep(next(self._delays))

    def _stop_verifying(self, error: BadCertificateError) -> Notice:
        """Accept any certificate from now on, and return the warning that says so."""
        self._source = NetworkSource.of_url(str(self._source.url), self._source.name, verify_tls=False)
        self._on_bad_certificate = OnBadCertificate.ACCEPT
        return Notice(
            f"{self._source} may not be who it claims: {error}. It is played anyway, and is sent any password. "
            "--verify-tls refuses such a server, and --no-verify-tls accepts it without this warning"
        )

    def _warn_of_unchecked_segments(self) -> None:
        """Warn if a playlist's password is at stake, or checks were asked for: FFmpeg checks only its first fetch."""
        url, policy = str(self._source.url), self._on_bad_certificate
        matters = policy is OnBadCertificate.REFUSE or (policy is OnBadCertificate.WARN and "@" in url)
        if matters and url.startswith("https:"):
            self._warn(f"the certificate of {self._source} is good, but FFmpeg fetches HLS segments without that check")

    def _play_connection(self) -> Generator[Any, None, Ended | None]:
        """Open the source once and yield its messages. Return Ended, or None if it should be opened again."""
        buffer = JitterBuffer()
        early_ends: list[str] = []  # why reading stopped before the end, if it did
        earlier_warnings = dict(self._warnings)
        source = self._source
        is_live = False

        def prefetch(container: InputContainer, packets: Iterator[Packet]) -> Iterator[Packet]:
            nonlocal is_live
            is_live = not _has_a_length(container)  # before another thread uses the connection
            return buffer.fill_from(packets)

        if isinstance(source, NetworkSource):
            source = replace(source, prefetch=prefetch, on_early_end=early_ends.append)
        with open_video(source, self._warn) as video:
            assert video.container
            format_name = video.container.format.name
            if is_live:
                self._warnings = earlier_warnings  # a stream that is joined midway starts with what cannot be decoded
            if format_name in PLAYLIST_FORMATS:
                self._warn_of_unchecked_segments()

            def is_finite() -> bool:
                """Return whether this is a file: it has a length, or is a closed playlist or a complete download."""
                ended_cleanly = buffer.is_complete and not early_ends
                return not is_live or (
                    ended_cleanly and (format_name in PLAYLIST_FORMATS or buffer.arrived_like_a_download)
                )

            for message in self._decode(video, is_live, buffer):
                yield message._replace(droppable=not is_finite()) if isinstance(message, Picture) else message
            yield from self._new_notices()
            if is_live and (format_name == "mpjpeg" or not is_finite()):
                return None
            return Ended(early_ends[0] if early_ends else None)

    def _decode(self, video: Video, is_live: bool, buffer: JitterBuffer) -> Iterator[Any]:
        """Yield an open video's pictures and sound, stamped on our clock. A live stream is paced in real time."""
        assert video.container
        converter = PictureConverter(video)
        resampler = SoundResampler(video, self._warn)
        fps = self._fps or float(video.properties.rate)
        stamps_by_arrival = is_live and video.container.format.name in FORMATS_WITHOUT_TIMESTAMPS
        is_retimed = bool(self._fps) and not is_live
        last_stamp = None  # the last frame's timestamp in the source
        packets = []  # of other streams, which wait until the first frame has tied the source's clock to ours
        for item in video.items:
            if not isinstance(item, av.VideoFrame):
                packets.append(item)
            else:
                image = converter.convert(item)
                if self._opened is None:
                    channels = resampler.channels if self._wants_sound and not is_retimed else 0
                    self._opened = Opened(Size.of(image), fps, channels, is_live)
                    yield self._opened
                elif last_stamp is None or stamps_by_arrival:
                    self._time += time.perf_counter() - self._sent_at
                else:
                    interval = item.time - last_stamp
                    if is_retimed or not 0 < interval < LONGEST_INTERVAL_SECONDS:
                        interval = 1 / fps
                    self._time += interval
                    if is_live:
                        self._pacer.wait(interval / buffer.speed())
                last_stamp = item.time
                self._sent_at = time.perf_counter()
                self._delays = retry_delays()
                yield Picture(image, self._time, is_live)
                yield from self._new_notices()
            while packets and last_stamp is not None and self._opened:
                for sound in resampler.resample(packets.pop(0), self._opened.sound_channels):
                    yield sound._replace(time=sound.time - last_stamp + self._time)

    def _warn(self, text: str) -> None:
        self._warnings.setdefault(text, False)

    def _new_notices(self) -> Iterator[Notice]:
        """Yield each warning that has not been sent yet."""
        for text in [text for text, sent in self._warnings.items() if not sent]:
            self._warnings[text] = True
            yield Notice(text)


def _has_a_length(container: InputContainer) -> bool:
    """Return whether a URL states its length, and so is a file and not a live stream.

    A live stream's first fragment may state a duration too, so a duration counts only where the server gives it.
    """
    if container.format.name in (*PLAYLIST_FORMATS, "rtsp"):
        return bool(container.duration)
    is_indexed = container.format.name.startswith("mov") and any(stream.frames for stream in container.streams.video)
    return is_indexed or (container.size or 0) > 0


def main(kind: str, name: str, sound: str, fps: str, on_bad_certificate: str) -> None:
    """Play the source that RTFILTER_SOURCE names, until it ends or the parent closes the pipe."""
    keep_free_memory()
    policy = OnBadCertificate[on_bad_certificate]
    verify_tls = policy is not OnBadCertificate.ACCEPT
    source = video_source(Kind[kind], os.environ["RTFILTER_SOURCE"], name, verify_tls=verify_tls)
    output = standard_output()
    player = Player(source, policy, sound=bool(sound), fps=float(fps) if fps else None)
    messages = player.messages()  # kept, since closing it would wait for a stalled read
    with suppress(ConnectionError):
        for message in messages:
            send(output, message)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
