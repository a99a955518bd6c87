"""Write one encoder's packets to several outputs, each on a thread of its own. This module loads PyAV."""

import io
import math
import sys
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import av
import av.format
from av.container import OutputContainer

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.retries import retry_delays
from rtfilter.live.sinks.destinations import Destination, Kind
from rtfilter.live.sinks.encoder_setup import ENDED, NOTICE, EncoderSetup
from rtfilter.live.sinks.relay import Relay
from rtfilter.live.sinks.segments import Segments
from rtfilter.live.tls import verifying_options
from rtfilter.media.overlap import Channel, worker
from rtfilter.media.pipes import WholeWrites, standard_output
from rtfilter.media.video.stream import Packet

VIDEO = 0  # the index of its stream
SOUND_PACKETS_A_SECOND = 50  # at most
# So much of a live source may wait for an output. A viewer wants the present, but a disk may hiccup for long.
QUEUE_SECONDS = {Kind.FILE: 60, Kind.PLAYLIST: 10, Kind.PIPE: 3, Kind.NETWORK: 3}
CLOSE_SECONDS = 3.0  # for a live source's pipe or stream to take its last packets
# A plain MP4 cannot be played until it is finished. This one is written in fragments, and made plain at the end.
FRAGMENTED_MP4 = {"movflags": "hybrid_fragmented+frag_keyframe+delay_moov"}
HLS_SECONDS, HLS_LIVE_SEGMENTS = 2, 6
TRANSPORT_CODECS = ("h264", "hevc", "mpeg1video", "mpeg2video", "mpeg4")  # its muxer takes any, but no player then can
PASSES_OPTIONS_TO_RTMP = int(av.__version__.partition(".")[0]) >= 18
UPGRADE = "Install that (pip install --upgrade av), or pass --no-verify-tls"


class Encoded(NamedTuple):
    """A packet that no muxer can change. Its times are in seconds."""

    stream: int
    data: bytes
    time: Fraction
    decoding_time: Fraction
    duration: Fraction
    starts_picture: bool  # whether it is a key frame of the video, at which an output can begin


class Muxer:
    """One open file, pipe or connection, whose time starts at `start`."""

    def __init__(
        self, holder: OutputContainer, target: Any, muxer: str, options: dict[str, str], start: Fraction
    ) -> None:
        self._start = start
        self._output = output = av.open(target, "w", format=muxer, container_options=options | {"flush_packets": "1"})
        self._streams = [output.add_stream_from_template(stream, opaque=True) for stream in holder.streams]
        video = holder.streams[VIDEO].codec_context
        self._streams[VIDEO].time_base = video.time_base
        if video.codec.canonical_name == "hevc" and muxer in ("mp4", "mov"):
            self._streams[VIDEO].codec_context.codec_tag = "hvc1"  # Apple's players refuse the default tag.
        # A format with no header of its own needs the decoder's set-up before each key frame.
        has_header = output.format.flags & cast(int, av.format.Flags.global_header.value) or muxer == "avi"
        self._prefix = b"" if has_header else video.extradata or b""
        output.start_encoding()

    def write(self, encoded: Encoded) -> None:
        stream = self._streams[encoded.stream]
        packet = av.Packet(self._prefix + encoded.data if encoded.starts_picture else encoded.data)
        packet.stream, packet.time_base = stream, (unit := cast(Fraction, stream.time_base))
        packet.pts, packet.dts = (round((each - self._start) / unit) for each in (encoded.time, encoded.decoding_time))
        packet.duration, packet.is_keyframe = (
            round(encoded.duration / unit),
            encoded.starts_picture or encoded.stream != VIDEO,
        )
        self._output.mux(packet)

    def close(self) -> None:
        self._output.close()


class Writer:
    """The thread that writes one output. With a live source it skips what it cannot keep up with, and reconnects."""

    def __init__(self, destination: Destination, setup: EncoderSetup, holder: OutputContainer) -> None:
        self.failure: RtfilterError | None = None
        self.packets = Channel[Encoded](
            math.ceil(QUEUE_SECONDS[destination.kind] * (setup.fps + SOUND_PACKETS_A_SECOND))
        )
        self.thread = worker("rtfilter-mux", self._run, self._fail)
        self.destination = destination
        self._setup = setup
        self._holder = holder
        self._muxer: Muxer | None = None
        self._relay: Relay | None = None
        self._is_lost = self._has_connected = False
        self._delays = retry_delays()
        self._segments = None
        if (settings := setup.settings).segment and destination.kind is Kind.FILE:
            options = {"is_live": setup.is_live, "overwrite": settings.overwrite}
            self._segments = Segments(Path(destination.target), settings.segment, settings.keep, **options)

    def _run(self) -> None:
        while True:
            try:
                return self._write_all()
            except (av.FFmpegError, OSError) as error:
                if self.destination.kind is Kind.PIPE and isinstance(error, BrokenPipeError):
                    return self.packets.cancel()
                cause = self._relay.stop() if self._relay else error.strerror
                is_refused = self._relay and self._relay.has_refused_certificate and not self._has_connected
                with suppress(av.FFmpegError, OSError):
                    self._close()
                self._relay = None
                if is_refused or not (self.destination.kind is Kind.NETWORK and self._setup.is_live):
                    raise RtfilterError(f"writing to {self.destination.name} stopped: {cause}") from error
            if not self._is_lost:
                self._is_lost = True
                _notify(f"Cannot send to {self.destination.name} ({cause}); trying again.")
            resume_at = time.monotonic() + next(self._delays)
            while time.monotonic() < resume_at and not self.packets.exhausted:
                self.packets.get(resume_at - time.monotonic())

    def _write_all(self) -> None:
        for packet in self._playable_packets():
            if not self._muxer or (
                self._segments and packet.starts_picture and self._segments.is_due(float(packet.time))
            ):
                self._close()
                self._muxer = self._open(packet)
            self._muxer.write(packet)
        self._close()

    def _playable_packets(self) -> Iterator[Encoded]:
        """Yield the queued packets, beginning at a key frame, and again so after any have been dropped."""
        dropped = -1
        for packet in self.packets:
            if packet.starts_picture:
                dropped = self.packets.dropped
            if dropped == self.packets.dropped:
                yield packet

    def _open(self, first: Encoded) -> Muxer:
        kind, target, _, container = self.destination
        assert container
        muxer, options = container.muxer, dict(container.muxer_options)
        if kind is Kind.NETWORK:
            options |= {"tls_verify": "0"} if self._setup.settings.no_verify_tls else verifying_options()
            self._relay = Relay(target, muxer, options, self._on_connected)
            return Muxer(self._holder, self._relay.pipe, Relay.FORMAT, {}, first.time)
        if kind is Kind.PIPE:
            return Muxer(self._holder, WholeWrites(standard_output()), muxer, options, first.time)
        if kind is Kind.PLAYLIST:
            return Muxer(self._holder, target, muxer, _playlist_options(Path(target), self._setup.is_live), first.time)
        path = self._segments.start(float(first.time)) if self._segments else target
        options = FRAGMENTED_MP4 if muxer in ("mp4", "mov", "3gp") else options
        return Muxer(self._holder, f"file:{path}", muxer, options, first.time)

    def _close(self) -> None:
        muxer, relay = self._muxer, self._relay
        self._muxer = None
        try:
            if muxer:
                muxer.close()
        finally:
            if relay:
                relay.finish()
            self._relay = None

    def _on_connected(self) -> None:
        self._delays, self._has_connected = retry_delays(), True
        if self._is_lost:
            self._is_lost = False
            _notify(f"Sending to {self.destination.name}.")

    def _fail(self, error: BaseException) -> None:
        stopped = RtfilterError(f"writing to {self.destination.name} stopped: {error}")
        self.failure = error if isinstance(error, RtfilterError) else stopped
        self.packets.cancel()


class Tee:
    """A context manager that interleaves an encoder's packets by time, and hands each to every output."""

    def __init__(self, setup: EncoderSetup, holder: OutputContainer) -> None:
        self._setup = setup
        self._holder = holder
        self._waiting = defaultdict[int, deque[Encoded]](deque)
        self._writers = [Writer(destination, setup, holder) for destination in setup.destinations]
        self._running = list(self._writers)

    @property
    def has_ended(self) -> bool:
        return not self._running

    def check(self) -> None:
        """Raise UsageError if an output's container cannot hold what is encoded, or its server cannot be checked."""
        for _, target, name, container in self._setup.destinations:
            assert container
            if target.startswith("rtmps:") and not (PASSES_OPTIONS_TO_RTMP or self._setup.settings.no_verify_tls):
                raise UsageError(f"the certificate of {name} can be checked only by PyAV 18 or later. {UPGRADE}")
            with av.open(
                io.BytesIO(), "w", format="mpegts" if container.muxer in ("rtsp", "hls") else container.muxer
            ) as trial:
                codec = self._holder.streams[VIDEO].codec_context.codec
                try:
                    trial.add_stream_from_template(self._holder.streams[VIDEO], opaque=True)
                    is_held = trial.format.name != "mpegts" or codec.canonical_name in TRANSPORT_CODECS
                except ValueError:
                    is_held = False
            if not is_held:
                raise UsageError(f"{name} cannot hold {codec.canonical_name}; choose another --codec")

    def add(self, packet: Packet) -> None:
        """Take the next packet of any stream. It is passed on once no earlier one can follow."""
        index, unit = packet.stream.index, packet.time_base
        pts = packet.pts or 0
        times = pts * unit, (pts if packet.dts is None else packet.dts) * unit, (packet.duration or 0) * unit
        self._waiting[index].append(Encoded(index, bytes(packet), *times, index == VIDEO and packet.is_keyframe))
        while all(self._waiting[stream.index] for stream in self._holder.streams):
            self._pass_on_earliest()

    def __enter__(self) -> Self:
        for writer in self._writers:
            writer.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Finish every output, and raise the first one's failure, if any has failed."""
        while any(self._waiting.values()):
            self._pass_on_earliest()
        for writer in self._writers:
            writer.packets.close()
        deadline = time.monotonic() + CLOSE_SECONDS
        for writer in self._writers:
            may_stall = self._setup.is_live and writer.destination.kind in (Kind.PIPE, Kind.NETWORK)
            writer.thread.join(deadline - time.monotonic() if may_stall else None)
        if failure := next((writer.failure for writer in self._writers if writer.failure), None):
            raise failure

    def _pass_on_earliest(self) -> None:
        # The sound's first packet, which only primes its decoder, lies before 0. It must not come before the picture.
        queues = (queue for queue in self._waiting.values() if queue)
        packet = min(queues, key=lambda queue: (max(queue[0].decoding_time, 0), queue[0].stream)).popleft()
        for writer in list(self._running):
            writer.packets.put(packet, drop_oldest=self._setup.is_live)
            if writer.packets.is_closed:
                self._running.remove(writer)
                if writer.failure and self._running:
                    _notify(f"{self._writers.index(writer)} {writer.failure}", ENDED)


def _playlist_options(path: Path, is_live: bool) -> dict[str, str]:
    """Return the HLS muxer's options. Segments are numbered from the present time, so that they replace no others."""
    stem = str(path.with_suffix("")).replace("%", "%%")
    options = {
        "hls_time": str(HLS_SECONDS),
        "hls_start_number_source": "epoch",
        "hls_segment_filename": f"{stem}-%d.ts",
    }
    if is_live:
        return options | {"hls_list_size": str(HLS_LIVE_SEGMENTS), "hls_flags": "delete_segments+independent_segments"}
    return options | {"hls_playlist_type": "event", "hls_flags": "independent_segments"}


def _notify(text: str, kind: str = NOTICE) -> None:
    with suppress(OSError):  # the parent may have been killed
        print(kind + text, file=sys.stderr, flush=True)
