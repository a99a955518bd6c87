"""Write packets to a file, a playlist, a pipe or a server."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO, cast

import av
import av.format

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import Yuv
from rtfilter.live import relay
from rtfilter.live.addresses import for_ffmpeg
from rtfilter.live.config import CameraConfig
from rtfilter.live.destinations import Destination, Kind
from rtfilter.live.outputs import files
from rtfilter.live.outputs.packets import VIDEO, Packet, Target
from rtfilter.live.processes import Child
from rtfilter.live.threads import start_thread
from rtfilter.media.pipes import WholeWrites, enlarged
from rtfilter.media.y4m import Y4mHeader, Y4mWriter

# A file that is never finished must play. So it is written a second at a time, and an MP4 is made plain at the end.
_FRAGMENTS = {"movflags": "hybrid_fragmented+frag_keyframe+delay_moov", "frag_duration": "1000000"}
SAFE_OPTIONS = dict.fromkeys(("mp4", "mov", "3gp"), _FRAGMENTS)
SAFE_OPTIONS |= {name: {"cluster_time_limit": "1000"} for name in ("matroska", "webm")}
STUB_SECONDS = 2.0  # A file that fails sooner is deleted, or each try at a full disk would push a real one out.
HLS_SECONDS, HLS_LIVE_SEGMENTS = 2, 6


def open_target(destination: Destination, config: CameraConfig, first: Packet) -> Target:
    """Return the target of a destination, which begins at this packet."""
    match destination.kind:
        case Kind.FILE:
            return Recording(destination, config, first)
        case Kind.PLAYLIST:
            return Playlist(destination, config, first)
        case Kind.NETWORK:
            return Server(destination, config, first)
        case Kind.VIEWER:
            return Muxer(destination, SimpleNamespace(write=destination.send), first)
    return _writer(destination, take_standard_output(), first)


def take_standard_output() -> BinaryIO:
    """Return standard output as a stream for video, and send all later printing, even by C code, to standard error."""
    sys.stdout.flush()
    stream = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return enlarged(stream)


def _writer(destination: Destination, file: BinaryIO, first: Packet) -> "Muxer | Y4m":
    if destination.container is None:
        return Y4m(file, first)
    seeking = {"seek": file.seek, "tell": file.tell} if destination.kind is Kind.FILE and file.seekable() else {}
    return Muxer(destination, SimpleNamespace(write=WholeWrites(file).write, **seeking), first, then=file.close)


class Y4m(Target):
    """Pictures as they are, in a stream that this closes."""

    def __init__(self, file: BinaryIO, first: Packet) -> None:
        header = Y4mHeader.build(*first.header.size, first.header.rate, pixel_aspect=Fraction(1), full_range=False)
        self.start = first.time
        self._file, self._writer = file, Y4mWriter(file, header)

    def write(self, packet: Packet) -> None:
        self._writer.write(cast(Yuv, packet.data).planes)

    def close(self) -> None:
        self._file.close()


class Muxer(Target):
    """Coded packets in a container, whose time begins at `start`. `file` is a path, or has `write`."""

    def __init__(
        self,
        destination: Destination,
        file: Any,
        first: Packet,
        options: dict[str, str] | None = None,
        *,
        muxer: str | None = None,
        then: Callable[[], None] = lambda: None,
    ) -> None:
        assert destination.container and first.header.holder
        self.start, self._then = first.time, then
        self._failure: Exception | None = None
        if not isinstance(file, str):
            file.write = self._guarded(file.write)
        muxer, streams = muxer or destination.container.muxer, list(first.header.holder.streams)
        options = dict(destination.container.muxer_options) | SAFE_OPTIONS.get(muxer, {}) | (options or {})
        # The encoder has interleaved the packets already, and FFmpeg would hold the picture back for late sound.
        options |= {"flush_packets": "1", "max_interleave_delta": "1"}
        self._output = output = av.open(file, "w", format=muxer, container_options=options)
        has_sound = first.header.has_sound or needs_sound(destination)
        self._streams = [output.add_stream_from_template(each, opaque=True) for each in streams[: 1 + has_sound]]
        video = streams[VIDEO].codec_context
        self._streams[VIDEO].time_base = video.time_base
        if video.codec.canonical_name == "hevc" and muxer in ("mp4", "mov"):
            self._streams[VIDEO].codec_context.codec_tag = "hvc1"  # Apple's players refuse the default tag.
        # A format with no header of its own needs the decoder's set-up before each key frame.
        has_header = output.format.flags & cast(int, av.format.Flags.global_header.value) or muxer == "avi"
        self._prefix = b"" if has_header else video.extradata or b""
        output.start_encoding()

    def write(self, packet: Packet) -> None:
        if packet.stream == VIDEO or (packet.stream < len(self._streams) and packet.time >= self.start):
            stream, data = self._streams[packet.stream], cast(bytes, packet.data)
            coded = av.Packet(self._prefix + data if packet.is_key else data)
            coded.stream, coded.time_base = stream, (unit := cast(Fraction, stream.time_base))
            coded.pts, coded.dts = (round((each - self.start) / unit) for each in (packet.time, packet.decoding_time))
            coded.duration, coded.is_keyframe = round(packet.duration / unit), packet.is_key or packet.stream != VIDEO
            self._output.mux(coded)
        if self._failure:
            raise self._failure

    def close(self) -> None:
        try:
            self._output.close()
        finally:
            self._then()
        if self._failure:
            raise self._failure

    def _guarded(self, write: Callable[[bytes], object]) -> Callable[[bytes], int]:
        """Keep a write's error for ourselves, since PyAV prints one that comes while it holds another."""

        def guarded(data: bytes) -> int:
            try:
                if not self._failure:
                    write(data)
            except OSError as error:
                self._failure = error
            return len(data)

        return guarded


def needs_sound(destination: Destination) -> bool:
    """Return whether an output gets silence if the source has no sound. Streaming sites want that."""
    return destination.target.lower().startswith("rtmp")


class Recording(Target):
    """One file, or with `segment` a file for each part. A long outage is left out, so that it pushes out no footage."""

    def __init__(self, destination: Destination, config: CameraConfig, first: Packet) -> None:
        self._destination, self._config, self._part = destination, config, first.part
        self._path, self._left_at = Path(destination.target), first
        self._held, self._current = ExitStack(), ExitStack()
        self._writer: Muxer | Y4m | None = None
        if config.segment:
            self._held.enter_context(files.claimed(self._path))

    def write(self, packet: Packet) -> None:
        if packet.part != (last := self._part):
            self._part = packet.part
            if self._config.segment:
                self._writer = None
                self._current.close()
            elif packet.part.is_outage and not last.is_outage:
                self._left_at = packet
            elif last.is_outage and not packet.part.is_outage and self._writer:
                left = self._left_at  # neither of a packet's two times may go back
                self._writer.start += min(packet.time - left.time, packet.decoding_time - left.decoding_time)
        if not packet.part.is_outage:
            if not self._writer:
                self._create(packet)
            try:
                if not self._writer:
                    self._writer = _writer(self._destination, self._file, packet)
                    self._current.callback(self._writer.close)
                self._writer.write(packet)
            except OSError:
                if packet.header.is_live and not (self._writer and packet.time > self._writer.start + STUB_SECONDS):
                    with suppress(OSError):
                        self._file.truncate(0)
                raise
            if not os.fstat(self._file.fileno()).st_nlink:
                raise RtfilterError("its file has been deleted")
            if self._destination.limit and packet.is_key:
                files.missing_room(self._path)

    def close(self) -> None:
        with self._held:
            self._current.close()

    def _create(self, first: Packet) -> None:
        start, date, _ = first.part
        if self._config.segment:
            date = date + first.time - start if date else time.time() if self._destination.limit else None
            self._file = files.create_segment(self._path, self._config, start, date, self._destination.limit)
        else:
            self._file = files.create_whole(self._path, overwrite=self._config.overwrite)
        self._current.callback(files.discard_if_empty, Path(self._file.name))
        self._current.enter_context(self._file)


class Playlist(Muxer):
    """HLS. Its segments are numbered from the present time, so that they replace no others."""

    def __init__(self, destination: Destination, config: CameraConfig, first: Packet) -> None:
        self._path = path = Path(destination.target)
        self._first_number = time.time_ns() // 1_000_000
        options = {"hls_time": str(HLS_SECONDS), "start_number": str(self._first_number)}
        options["hls_segment_filename"] = str(path.with_suffix("")).replace("%", "%%") + "-%d.ts"
        if first.header.is_live:
            options |= {"hls_list_size": str(HLS_LIVE_SEGMENTS), "hls_flags": "delete_segments+independent_segments"}
        else:
            options |= {"hls_playlist_type": "event", "hls_flags": "independent_segments"}
        with ExitStack() as held:
            held.enter_context(files.claimed(path))
            files.clear_playlist(path, overwrite=config.overwrite)
            path.write_bytes(b"")  # so that a folder that takes no file is named now
            held.callback(files.discard_if_empty, path)
            super().__init__(destination, str(path), first, options)
            self._then = held.pop_all().close

    def write(self, packet: Packet) -> None:
        """Write a packet, and look at the playlist, since FFmpeg does not tell when it could not save that."""
        super().write(packet)
        is_due = packet.is_key and packet.header.is_live and packet.time - self.start > 2 * HLS_SECONDS
        if is_due and not self._path.stat().st_size:
            files.delete_segments(self._path, lambda number: number >= self._first_number)
            raise RtfilterError("nothing can be saved; its disk may be full")


class Server(Muxer):
    """A connection, which a `relay` holds."""

    def __init__(self, destination: Destination, config: CameraConfig, first: Packet) -> None:
        container = destination.container
        assert container
        url, options = for_ffmpeg(destination.target), dict(container.muxer_options)
        self._child = child = Child(relay.__name__, (url, container.muxer, options, config.verify_tls))
        self.is_connected, self._cause = False, RtfilterError(f"no answer in {relay.TIMEOUT_SECONDS} s")
        self._listener = start_thread("relay", self._listen)
        pipe = SimpleNamespace(write=lambda data: (child.input.write(data), child.input.flush()))
        super().__init__(destination, pipe, first, relay.FORMAT_OPTIONS, muxer=relay.FORMAT)

    def write(self, packet: Packet) -> None:
        try:
            super().write(packet)
        except OSError:
            self._listener.join()
            raise self._cause from None

    def close(self) -> None:
        """Wait until all has been sent, and raise the cause if that has failed."""
        with suppress(OSError), self._child.input:
            super().close()
        if self._child.process.wait():
            self._listener.join()
            raise self._cause

    def interrupt(self) -> None:
        self._child.process.kill()

    def _listen(self) -> None:
        for failure in self._child.messages:
            self.is_connected, self._cause = failure is None, failure or RtfilterError("it has stalled, or crashed")
