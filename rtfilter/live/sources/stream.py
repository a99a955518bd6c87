"""Play a URL: take its packets from a `receiver`, decode them, and put them on the clock."""

import functools
import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from threading import Event
from typing import Any

import av

from rtfilter.errors import RtfilterError
from rtfilter.live import receiver
from rtfilter.live.addresses import for_ffmpeg
from rtfilter.live.clock import Clock, Pacer, SoundClock, now
from rtfilter.live.frames import Frame, Signal, Sound
from rtfilter.live.processes import Child
from rtfilter.live.receiver import PLAYLISTS, UNSTAMPED, Coded, Opened, Request
from rtfilter.live.sources import Source
from rtfilter.live.sources.decoding import MOST_EARLY_SOUNDS, PictureConverter, SoundDecoder, is_predicted
from rtfilter.live.sources.devices import Address
from rtfilter.live.threads import start_thread
from rtfilter.media.overlap import Channel

BUFFER_BYTES = 64 << 20  # beyond this, the server must wait
POLL_SECONDS = 0.1
# For so long a server may be silent: before its second picture, when live, and between a playlist's segments.
OPENING_SECONDS, SILENCE_SECONDS, SEGMENT_SECONDS = 12.0, 5.0, 30.0
PROBE_SECONDS = 0.5  # of frames, from which the rate is measured; many cameras state none, or a wrong one
RATE_TOLERANCE, USUAL_FPS = 0.1, 25.0
BIT_RATE_SECONDS, KEY_FRAME_SECONDS = 30.0, 2.0  # it is the mean over the first; the first frame lasts for the second
RTSP_BACKLOG_SECONDS = 1.0  # after that, stamps that run ahead are fast: a camera is no download
MOST_PIXELS_FOR_A_THREAD = 1920 * 1088  # each further decoding thread holds a frame back
MOST_DELAYED_FRAMES = 100  # no decoder holds back more
ADVICE = "Check the address, and that the server is running"


class StreamReader:
    """Reads one URL each time that it is opened. What has been live stays so, whatever it answers while it boots."""

    def __init__(self, source: Source, *, endless: bool) -> None:
        self._source = source
        self._endless = endless
        self._has_been_live = False

    def play(self, address: Address, stop: Event) -> Generator[Frame | Sound]:
        """Yield the frames and the sound. Return at the end of a file, and raise RtfilterError at any other."""
        config = self._source.config
        request = Request(for_ffmpeg(str(address.target)), config.verify_tls, config.audio, config.fps)
        with closing(Connection(request, stop)) as connection:
            opened, was_live = connection.open(), self._has_been_live
            if opened.has_length and was_live:
                if opened.format in PLAYLISTS and not self._endless:
                    return
                raise RtfilterError("it answers with a finished video")
            self._has_been_live = not opened.has_length
            decoder = Decoder(self._source, opened, connection)
            yield from decoder.play(stop)
            is_playlist = opened.format in PLAYLISTS
            if self._endless:
                is_file = opened.has_length and not is_playlist
            else:
                is_file = opened.has_length or is_playlist or (not was_live and connection.is_download(decoder.clock))
            self._has_been_live = not is_file
            if not is_file:
                raise RtfilterError("it has ended")


class Connection:
    """A receiver, and the buffer in which its packets wait."""

    def __init__(self, request: Request, stop: Event) -> None:
        self.patience = OPENING_SECONDS
        self.is_complete = self._was_full = self._may_be_download = False
        self._stop = stop
        self._child = Child(receiver.__name__, request)
        self._buffer = Channel[Any](BUFFER_BYTES, lambda each: len(each.data) if isinstance(each, Coded) else 0)
        start_thread("receive", self._fill)

    def open(self) -> Opened:
        if not isinstance(opened := next(self.messages(), None), Opened):
            raise RtfilterError("it was not opened")
        self._may_be_download = opened.format not in ("rtsp", *UNSTAMPED)
        return opened

    def messages(self) -> Iterator[Any]:
        """Yield what is waiting or comes in time, until the end. Raise RtfilterError if that is no clean one."""
        polls = 0  # counted, so that a machine that wakes does not blame the server for its own sleep
        while not self._stop.is_set():
            if (message := self._buffer.get(POLL_SECONDS)) is not None:
                polls = 0
                yield message
            elif self._buffer.exhausted:
                return self._buffer.raise_error()
            elif (polls := polls + 1) * POLL_SECONDS > self.patience:
                raise RtfilterError(f"no answer in {self.patience:.0f} s. {ADVICE}")

    def is_download(self, clock: Clock) -> bool:
        """Return whether it has filled the buffer, or has all come faster than any live stream does."""
        return self._may_be_download and (self._was_full or (self.is_complete and clock.is_backlog))

    def close(self) -> None:
        self._buffer.cancel()
        self._child.close()

    def _fill(self) -> None:
        for message in self._child.messages:
            if not isinstance(message, Opened | Coded):
                self.is_complete = message is None
                is_plain = type(message) is RtfilterError
                return self._buffer.close(RtfilterError(f"{message}. {ADVICE}") if is_plain else message)
            self._was_full |= self._buffer.is_full
            self._buffer.put(message)
        return self._buffer.close(RtfilterError("its connection's process was killed, or has crashed"))


class Decoder:
    """Turns one connection's packets into frames and sound, with their true times."""

    def __init__(self, source: Source, opened: Opened, connection: Connection) -> None:
        self._source, self._opened, self._connection = source, opened, connection
        self._video, *audio = (_decoder(*track) for track in opened.tracks)
        if self._video.width * self._video.height > MOST_PIXELS_FOR_A_THREAD:
            self._video.thread_type, self._video.thread_count = "AUTO", 0
        self._convert = PictureConverter(self._video, opened.aspect, source.config.size)
        self._is_retimed = bool(opened.has_length and source.config.fps)
        self._sound = SoundDecoder(audio[0], source) if audio and not self._is_retimed else None
        fps = source.config.fps or opened.fps or USUAL_FPS
        self._signal = Signal(fps, not opened.has_length, self._sound.channels if self._sound else 0)
        backlog = RTSP_BACKLOG_SECONDS if opened.format == "rtsp" else math.inf
        self.clock = Clock(1 / fps, backlog)
        self._sound_clock = SoundClock(1 / fps, backlog, is_shared=opened.format != "rtsp")
        self._decoding: dict[int, Coded] = {}  # by the number that each was given for a timestamp
        self._sizes: deque[tuple[float, int]] = deque()  # the time and the bytes of recent frames
        self._bytes = self._count = 0
        self._is_heard = False  # since the sound's first stamp
        self._warn = functools.cache(source.log.warning)

    def play(self, stop: Event) -> Iterator[Frame | Sound]:
        """Yield the frames of a live stream when they are due, and those of a file at once."""
        items, pacer = self._items(), Pacer()
        probed = self._probe(items) if self._signal.is_live else []
        for item, arrival in itertools.chain((probed.pop(0) for _ in range(len(probed))), items):
            if isinstance(item, Frame):
                item = replace(item, signal=self._signal._replace(bit_rate=self._bit_rate()))
            if isinstance(item, Frame) and self._signal.is_live:
                is_download = self._connection.is_download(self.clock)
                stop.wait(pacer.schedule(item.time, arrival, None if is_download else self.clock.gap) - now())
                item = item if is_download else replace(item, expires_at=pacer.expiry())
            yield item
        if not self._count:
            raise RtfilterError("not one frame of its video can be decoded")

    def _probe(self, items: Iterator[tuple[Frame | Sound, float]]) -> list[tuple[Frame | Sound, float]]:
        """Return the first items, having set the signal's rate by them unless the user has given one."""
        probed, times = list[tuple[Frame | Sound, float]](), list[float]()
        while not (times and (self._source.config.fps or times[-1] - times[0] >= PROBE_SECONDS)):
            if not (pair := next(items, None)):
                return probed
            probed.append(pair)
            times += [pair[0].time] if isinstance(pair[0], Frame) else []
        if (
            times[1:]
            and abs((fps := (len(times) - 1) / (times[-1] - times[0])) / self._signal.fps - 1) > RATE_TOLERANCE
        ):
            self._signal = self._signal._replace(fps=round(fps) if fps >= 1 else 1 / round(1 / fps))
        return probed

    def _items(self) -> Iterator[tuple[Frame | Sound, float]]:
        """Yield each frame and each run of sound, with its time of arrival."""
        sounds, seen_at = deque[Coded](maxlen=MOST_EARLY_SOUNDS), math.inf
        try:
            for number, coded in enumerate(self._connection.messages()):
                if coded.track:
                    sounds.append(coded)
                    if self._signal.is_live and coded.arrival > seen_at + self._connection.patience:
                        raise RtfilterError("it sends sound, but no picture")
                else:
                    packet, self._decoding[number] = av.Packet(coded.data), coded._replace(data=b"")
                    packet.pts, self._bytes, seen_at = number, self._bytes + len(coded.data), coded.arrival
                    yield from self._frames(packet)
                while sounds and self._count:
                    yield from self._sounds(sounds.popleft())
        except RtfilterError as error:
            yield from self._frames(None)
            raise error
        yield from self._frames(None)

    def _frames(self, packet: Any) -> Iterator[tuple[Frame, float]]:
        try:
            frames = self._video.decode(packet)
        except av.FFmpegError:
            frames = None
        if self._count and (frames is None or any(each.is_corrupt for each in frames)):  # unlike a start midway
            self._warn("%s is damaged; what cannot be decoded is filled in, or left out", self._source.name)
        for frame in frames or ():
            coded = self._decoding.get(frame.pts or 0) or Coded(0, b"", None, now())
            time = self.clock.tick(self._stamp(coded), self._arrival(coded))
            self._count += 1
            self._sizes.append((time, self._bytes))
            is_patient = self._opened.has_length or self._opened.format in PLAYLISTS
            longest = SEGMENT_SECONDS if is_patient else SILENCE_SECONDS if self._count > 1 else OPENING_SECONDS
            self._connection.patience = max(longest, 3 * (self.clock.gap + self.clock.interval))
            yield (
                Frame(self._convert(frame, self._opened.rotation or frame.rotation), time, self._signal),
                coded.arrival,
            )
        while len(self._decoding) > MOST_DELAYED_FRAMES:
            del self._decoding[next(iter(self._decoding))]

    def _sounds(self, coded: Coded) -> Iterator[tuple[Sound, float]]:
        self._is_heard |= coded.stamp is not None
        for samples, stamp in self._sound(av.Packet(coded.data), coded.stamp) if self._sound and self._is_heard else ():
            yield Sound(samples, self._sound_clock.tick_beside(self.clock, stamp, self._arrival(coded))), coded.arrival

    def _stamp(self, coded: Coded) -> float:
        """Return a frame's stamp. One that lacks it follows on from the last; a stream without any has arrivals."""
        if self._opened.format in UNSTAMPED and self._signal.is_live:
            return coded.arrival
        if coded.stamp is None or self._is_retimed:
            return (self.clock.stamp or 0) + bool(self._count) / self._signal.fps
        return coded.stamp

    def _arrival(self, coded: Coded) -> float | None:
        """Return when a packet came, unless that says nothing of when it was filmed."""
        return (
            None
            if self._opened.has_length or (self._count and self._connection.is_download(self.clock))
            else coded.arrival
        )

    def _bit_rate(self) -> float | None:
        sizes = self._sizes
        while len(sizes) > 2 and sizes[0][0] < sizes[-1][0] - BIT_RATE_SECONDS:
            sizes.popleft()
        (start, before), (end, total) = sizes[0], sizes[-1]
        first = before * (len(sizes) == self._count) / max(end - start, KEY_FRAME_SECONDS)
        rate = 8 * (first + (total - before) / max(end - start, PROBE_SECONDS))
        return rate if is_predicted(self._video.codec) else None


def _decoder(name: str, fields: dict[str, Any]) -> Any:
    decoder = av.CodecContext.create(name, "r")
    for key, value in fields.items():
        setattr(decoder, key, value)
    decoder.thread_count = 1
    return decoder
