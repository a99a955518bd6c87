"""Encode a video's frames into a container, together with the other streams and the metadata of its source."""

import io
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from typing import BinaryIO, cast

import av
import av.format
from av.codec.context import Flags
from av.container import OutputContainer
from av.video.frame import PictureType

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media.pipes import PeekedPipe, WholeWrites
from rtfilter.media.request import Request, Warn
from rtfilter.media.video import matroska
from rtfilter.media.video.stream import Item, Packet, Video, VideoProperties, VideoSource, chroma_steps
from rtfilter.media.video.writing.containers import CONTAINERS, Container
from rtfilter.media.video.writing.conversion import FrameConverter
from rtfilter.media.video.writing.encoders import (
    Encoder,
    Pace,
    choose_encoder,
    has_writable_dolby_vision,
    with_hdr_options,
)
from rtfilter.media.video.writing.losses import file_tags, report_losses
from rtfilter.media.video.writing.other_streams import PacketHandler, add_other_stream, copy_metadata, other_streams
from rtfilter.media.video.writing.priority import priority_kept

# The tags that MP4 and QuickTime have boxes for. Others need Apple's keyed list, which fewer programs read.
_MP4_TAGS = {"title", "artist", "album", "album_artist", "composer", "date", "comment", "genre", "copyright"}
_MP4_TAGS |= {"description", "synopsis", "show", "episode_id", "network", "track", "creation_time", "location"}
_FINEST_MPEG4_TIME_BASE = Fraction(1, 60_000)  # The format counts ticks in 16 bits.
_FRAMES_TO_REORDER = 3
_PRORES_FORMATS = ("yuv422p10", "yuv444p10", "yuva444p10")
# The encoder's name for each profile, by the decoder's.
_PRORES_PROFILES = {"Proxy": "proxy", "LT": "lt", "Standard": "standard", "HQ": "hq", "4444": "4444", "XQ": "4444xq"}
# A viewer joins a stream at a key frame, and a file that is never finished plays up to about its last one.
_KEY_FRAME_SECONDS = {"real time": 2, "low delay": 1}
_MAX_PRE_ROLL = 0.1  # seconds of hidden audio that a decoder may need to settle
_MAX_UNNOTICED_SHIFT = 0.002  # seconds; millisecond timestamps are off by up to half of this
_WIDEST_PIXEL_BYTES, _ROOM_FOR_SOUND_BYTES = 16, 1 << 20  # so much of a pipe holds its first frame


class VideoWriter:
    """Encodes and muxes a video. Call `write` with each of its items in order, then `finish`."""

    def __init__(
        self,
        output: OutputContainer,
        container: Container,
        video: Video,
        warn: Warn,
        *,
        codec: str | None = None,
        crf: float | None = None,
        pix_fmt: str | None = None,
        options: Mapping[str, str] | None = None,
        pace: Pace = "offline",
        note: Warn = lambda _: None,
        add_streams: Callable[[], object] = lambda: None,
        mux: Callable[[Packet], None] | None = None,
    ) -> None:
        """Choose the encoder, add all streams to `output`, and write its header.

        `add_streams` is called before the header is written, so that the caller can add streams of its own. `mux` takes
        the packets in place of `output`. `note` is told of the choices that are made unasked. `options` are the
        encoder's own, and overrule ours.
        """
        self._output = output
        self._mux_one = mux or output.mux
        self._warn = warn
        source = video.properties
        encoder = _encoder_for(video, container, codec, crf, pix_fmt, pace)

        def on_resampling(message: str) -> None:
            if pix_fmt:
                return
            if container.for_players and chroma_steps(av.VideoFormat(encoder.pixel_format)) == (2, 2):
                note(f"{message}, since most players take only 4:2:0; --pix-fmt chooses another format")
            else:
                warn(f"{message}, since the output cannot hold it as it is")

        self._convert = FrameConverter(
            source,
            encoder.pixel_format,
            warn,
            limited_range=encoder.limited_range,
            on_resampling=on_resampling,
            note=note,
        )
        if encoder.name == "prores_ks" and not codec:
            note("the video is written as ProRes; --codec h264 makes a smaller file")
        self.properties = self._convert.properties
        self._time_base = 1 / source.rate if container.fixed_rate or encoder.needs_fixed_rate else source.time_base
        if encoder.name == "mpeg4" and self._time_base.denominator > _FINEST_MPEG4_TIME_BASE.denominator:
            self._time_base = _FINEST_MPEG4_TIME_BASE
        self._frames = 0
        self._tick_offset: Fraction | None = None
        self._last_pts: int | None = None
        self._last_dts: dict[int, int] = {}
        self._dts_step = 0 if output.format.flags & cast(int, av.format.Flags.ts_nonstrict.value) else 1

        others = other_streams(video)
        earlier = [each for each in others if video.stream and each.index < video.stream.index]
        handlers = {each.index: add_other_stream(each, video, output, container, self._warn) for each in earlier}
        self._stream = _add_video_stream(output, encoder, self.properties, self._time_base)
        handlers |= {
            each.index: add_other_stream(each, video, output, container, self._warn) for each in others[len(earlier) :]
        }
        add_streams()
        self._handlers: dict[int, PacketHandler] = {index: handler for index, handler in handlers.items() if handler}
        if video.stream and video.container:
            copy_metadata(video.stream, self._stream)
            output.metadata.update(file_tags(video.container))
            output.set_chapters(video.container.chapters())
        if _aspect_for_matroska(container, source):
            self._stream.metadata["title"] = self._stream.metadata.get("title", "") + matroska.TITLE_PADDING
        output.container_options.update(_muxer_options(container, output.metadata))
        if pace in _KEY_FRAME_SECONDS:
            self._stream.codec_context.gop_size = max(1, round(_KEY_FRAME_SECONDS[pace] * source.rate))
        _open_encoder(output, self._stream.codec_context, options or {})

    def write(self, item: Item, *, is_key: bool = False) -> None:
        """Encode a frame, as a key frame if that is asked for, or pass on a packet of another stream."""
        if isinstance(item, av.VideoFrame):
            frame = self._convert(item)
            self._set_timestamp(frame)
            frame.pict_type = PictureType.I if is_key else PictureType.NONE  # Or the source's types would be copied.
            self._encode(frame)
        elif handler := self._handlers.get(item.stream_index):
            self._write_packet(item, handler)

    def finish(self) -> None:
        """Drain all encoders into the container. The caller closes it."""
        self._encode(None)
        for handler in self._handlers.values():
            self._mux(handler(None))

    def _write_packet(self, packet: Packet, handler: PacketHandler) -> None:
        """Mux a packet of another stream, unless the source's edit list hides it and this container cannot."""
        hidden = packet.is_discard and (packet.pts or 0) * packet.time_base < -_MAX_PRE_ROLL
        if hidden and self._output.format.name not in ("mp4", "mov"):
            return  # The source's edit list cut this off, and here it would play.
        try:
            self._mux(handler(packet))
        except av.InvalidDataError:
            self._warn("damaged packets of sound or subtitles are left out")

    def _encode(self, frame: av.VideoFrame | None) -> None:
        """Encode a frame, or drain the encoder if it is None, and mux the packets."""
        packets = self._stream.encode(frame)
        self._frames += frame is not None
        if frame is None and self._frames < _FRAMES_TO_REORDER:
            for packet in packets:  # x265 leaves the decoding times of so short a video uninitialised.
                packet.dts = packet.pts
        self._mux(packets, self._tick_offset or Fraction(0))

    def _set_timestamp(self, frame: av.VideoFrame) -> None:
        """Convert the frame's time to the encoder's time base, and make it later than the previous frame's."""
        assert frame.pts is not None
        assert frame.time_base is not None
        scale = frame.time_base / self._time_base
        if self._tick_offset is None:  # Line the first frame up with a tick, so that steady frames all round alike.
            self._tick_offset = frame.pts * scale - round(frame.pts * scale)
        exact = frame.pts * scale - self._tick_offset
        pts = round(exact) if self._last_pts is None else max(round(exact), self._last_pts + 1)
        if abs(pts - exact) * self._time_base > _MAX_UNNOTICED_SHIFT:
            self._warn("some timestamps are moved: they are out of order, or this container has a fixed frame rate")
        frame.pts = pts
        frame.duration = max(round(frame.duration * scale), 1)
        frame.time_base = self._time_base
        self._last_pts = pts

    def _mux(self, packets: Iterable[Packet], delay: Fraction = Fraction(0)) -> None:
        """Write packets with increasing decoding times, which muxers demand and damaged or joined files may lack.

        `delay` is the fraction of a tick that `_set_timestamp` subtracted, and is added back.
        """
        for packet in packets:
            unit = packet.stream.time_base
            index = packet.stream_index
            if packet.dts is not None and unit:
                scale = packet.time_base / unit
                shift = round(delay * scale)
                dts = round(packet.dts * scale) + shift
                if index in self._last_dts:
                    dts = max(dts, self._last_dts[index] + self._dts_step)
                packet.pts = dts if packet.pts is None else max(round(packet.pts * scale) + shift, dts)
                packet.dts = dts
                packet.duration = round((packet.duration or 0) * scale)
                packet.time_base = unit
                self._last_dts[index] = dts
            self._mux_one(packet)


@contextmanager
def write_video(path: Path, container: Container, video: Video, request: Request, name: Path) -> Iterator[VideoWriter]:
    """Yield a writer for the temporary file `path`, then finish the file and warn of what it did not keep.

    `name` is the file's final name, for messages.
    """
    if container.muxer == "mov" and not request.codec and has_writable_dolby_vision(video.properties):
        container = CONTAINERS[".mp4"]  # FFmpeg writes Dolby Vision into MP4, but not into QuickTime.
    output = av.open(f"file:{path}", "w", format=container.muxer, metadata_errors="surrogateescape")
    try:
        writer = _writer_for(request, output, container, video)
        yield writer
        writer.finish()
        output.close()
    except av.FFmpegError as error:
        advice = "" if isinstance(error, OSError) else "; try another --codec or another extension"
        raise RtfilterError(f"cannot write {name}: {error.strerror}{advice}") from error
    finally:
        with suppress(av.FFmpegError):
            output.close()
    if aspect := _aspect_for_matroska(container, video.properties):
        matroska.write_pixel_aspect(path, video.properties.width, video.properties.height, aspect)
    report_losses(video, writer.properties, path, request.observer.warn)


def _writer_for(request: Request, output: OutputContainer, container: Container, video: Video) -> VideoWriter:
    warn, note = request.observer.warn, request.observer.note
    return VideoWriter(
        output,
        container,
        video,
        warn,
        codec=request.codec,
        crf=request.crf,
        pix_fmt=request.pix_fmt,
        options=request.codec_options,
        note=note,
    )


class _CheckedPipe:
    """A pipe that cannot be read back, and so keeps a copy of its first bytes to pass to `check`."""

    def __init__(self, stream: BinaryIO, video: VideoProperties) -> None:
        self._pipe = WholeWrites(stream)
        self._enough = _WIDEST_PIXEL_BYTES * video.width * video.height + _ROOM_FOR_SOUND_BYTES
        self._check: Callable[[VideoSource], None] | None = None
        self.start: bytearray | None = bytearray()  # until `open`, the header, which is held back to be patched

    def open(self, check: Callable[[VideoSource], None]) -> None:
        """Send the header, and all that follows as it comes."""
        self._check = check
        self._enough += self._pipe.write(self.start)

    def write(self, data: bytes) -> int:
        if self._check:
            self._pipe.write(data)
        if self.start is not None:
            self.start += data
            if len(self.start) > self._enough:
                self.check()
        return len(data)

    def check(self) -> None:
        """Check what has been sent, unless that has been done."""
        if self._check and self.start is not None:
            copy, self.start = io.BytesIO(self.start), None
            self._check(VideoSource("the output", PeekedPipe(copy, "the output", 0)))


@contextmanager
def pipe_video(stream: BinaryIO, container: Container, video: Video, request: Request) -> Iterator[VideoWriter]:
    """Yield a writer for a pipe, which gets lossless video unless the request names a codec. Then finish the stream."""
    pipe, warn = _CheckedPipe(stream, video.properties), request.observer.warn
    is_raw = container.muxer == "nut" or (video.stream is not None and video.stream.name == "rawvideo")
    codec = request.codec or ("libx264" if request.crf is not None else "rawvideo" if is_raw else "ffv1")
    output = av.open(SimpleNamespace(write=pipe.write), "w", format=container.muxer, metadata_errors="surrogateescape")
    try:
        writer = _writer_for(replace(request, codec=codec), output, container, video)
        if aspect := _aspect_for_matroska(container, video.properties):
            matroska.patch_pixel_aspect(pipe.start, video.properties.width, video.properties.height, aspect)
        advice = "; --format matroska keeps more than NUT" * (container.muxer == "nut")
        pipe.open(lambda start: report_losses(video, writer.properties, start, warn, advice))
        yield writer
        writer.finish()
        output.close()
        pipe.check()
    except av.FFmpegError as error:
        raise RtfilterError(f"cannot write {container.muxer}: {error.strerror}; try another --codec") from error
    finally:
        with suppress(av.FFmpegError, OSError):
            output.close()


def _aspect_for_matroska(container: Container, video: VideoProperties) -> Fraction | None:
    """Return the pixel aspect to patch into a finished Matroska file, if any. PyAV cannot pass it to the muxer."""
    return video.pixel_aspect if container.muxer in ("matroska", "webm") and video.pixel_aspect != 1 else None


def _encoder_for(
    video: Video, container: Container, codec: str | None, crf: float | None, pix_fmt: str | None, pace: Pace
) -> Encoder:
    """Choose the encoder. Unless the options rule it out, two codecs stay what they are.

    They are MPEG-1 in a program stream, because MPEG-2 cannot express its pixel aspects, and ProRes in QuickTime, which
    an editor can cut at any frame. ProRes keeps its profile too.
    """
    source, decoder = video.properties, video.stream.codec_context if video.stream else None
    route = decoder and decoder.name, container.muxer
    if route == ("mpeg1video", "vob"):
        codec = codec or "mpeg1video"
    elif route == ("prores", "mov") and crf is None and (not pix_fmt or pix_fmt.startswith(_PRORES_FORMATS)):
        codec = codec or "prores_ks"
    encoder = choose_encoder(
        container,
        source.pixel_format,
        source.width,
        source.height,
        codec=codec,
        crf=crf,
        pix_fmt=pix_fmt,
        interlaced=source.interlacing != "p",
        pace=pace,
    )
    profile = _PRORES_PROFILES.get(decoder.profile or "") if decoder and decoder.name == "prores" else None
    if encoder.name == "prores_ks" and profile and ("444" in profile) == ("444" in encoder.pixel_format):
        return replace(encoder, options=encoder.options | {"profile": profile})
    return encoder


def _add_video_stream(
    output: OutputContainer, encoder: Encoder, video: VideoProperties, time_base: Fraction
) -> av.VideoStream:
    """Add the video stream to `output`, tagged with the colour, aspect, field order and rotation of `video`."""
    try:
        stream = encoder.add_stream(output, video.rate, time_base)
    except ValueError as error:
        raise UsageError(f"{error}; choose another --codec or another extension") from error
    context = stream.codec_context
    context.options = with_hdr_options(encoder.name, output.format.name, encoder.options, video)
    context.options["chroma_sample_location"] = video.chroma_location
    context.color_range = video.color_range
    context.colorspace = video.colorspace
    context.color_primaries = video.color_primaries
    context.color_trc = video.color_trc
    if video.pixel_aspect:
        context.sample_aspect_ratio = video.pixel_aspect
    if video.interlacing != "p":
        context.options["field_order"] = video.interlacing * 2
        if encoder.codes_fields:
            context.flags |= Flags.interlaced_dct | Flags.interlaced_me
    if matrix := video.side_data.get("DISPLAYMATRIX"):
        stream.set_display_matrix(struct.unpack("9i", matrix))
    return stream


def _open_encoder(output: OutputContainer, encoder: av.VideoCodecContext, options: Mapping[str, str]) -> None:
    """Open the encoder with a user's options, or raise UsageError if it does not take them, and write the header."""
    for key, value in options.items():
        is_list = key.endswith("-params") and key in encoder.options  # ours, such as HDR's, must stay
        encoder.options[key] = f"{encoder.options[key]}:{value}" if is_list else value
    try:
        with priority_kept():
            output.start_encoding()
    except av.FFmpegError as error:
        if not options or isinstance(error, OSError):
            raise
        given = " ".join(f"{key}={value}" for key, value in options.items())
        raise UsageError(
            f"{encoder.name} refuses {given} for {encoder.width}x{encoder.height} {encoder.pix_fmt}"
        ) from error
    if unknown := [key for key in options if key in encoder.options]:  # FFmpeg leaves those that it has not used.
        raise UsageError(f"{encoder.name} has no option {unknown[0]}; `ffmpeg -h encoder={encoder.name}` lists its own")


def _muxer_options(container: Container, tags: dict[str, str]) -> dict[str, str]:
    if container.muxer not in ("mp4", "mov"):
        return dict(container.muxer_options)
    needs_keys = any(key.lower().partition("-")[0] not in _MP4_TAGS for key in tags)
    # "unofficial" lets the muxer write the Dolby Vision box.
    return {"movflags": "+faststart" + ("+use_metadata_tags" if needs_keys else ""), "strict": "unofficial"}
