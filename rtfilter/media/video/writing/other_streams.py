"""Copy or re-encode a file's audio, subtitles and other streams into the output, or warn that they are lost."""

import io
from collections.abc import Callable, Iterable
from contextlib import suppress
from fractions import Fraction

import av
from av.container import OutputContainer
from av.stream import Disposition, Stream
from av.subtitles.codeccontext import SubtitleCodecContext

from rtfilter.media.request import Warn
from rtfilter.media.video.stream import Packet, Video
from rtfilter.media.video.writing.containers import Container

AUDIO_BITS_PER_CHANNEL = 96_000  # per second; transparent for AAC and Opus, and usual for AC-3
MIN_AUDIO_BITS = 128_000
MILLISECOND = Fraction(1, 1000)
TIMECODE_BYTES = 4  # a sample of a timecode track is a frame's number
STALE_TAGS = ("encoder", "duration", "bps", "number_of_", "_statistics_", "vendor_id", "alpha_mode")

# Turns one input packet into the output's packets. It is called with None at the end, to drain it.
PacketHandler = Callable[[Packet | None], Iterable[Packet]]


def add_other_stream(
    source: Stream, video: Video, output: OutputContainer, container: Container, warn: Warn
) -> PacketHandler | None:
    """Add a stream of `video` to `output`, and return the handler of its packets, or None if they are not needed."""
    if source.index in video.covers and container.muxer == "matroska":
        _attach_cover(source, video.covers[source.index], output)
        return None
    if _can_copy(source, container):
        if source.type == "video" and not source.disposition & Disposition.attached_pic:
            warn(f"{describe_stream(source)} is copied without denoising; only the main video is filtered")
        return _copy_stream(source, output)
    if source.codec_context is not None:
        if isinstance(source, av.AudioStream) and container.audio_encoder:
            encoder = container.audio_encoder
            warn(f"{describe_stream(source)} does not fit this container and is re-encoded with {encoder}")
            return _AudioEncoder(source, output, encoder, warn)
        if source.type == "subtitle" and source.codec_context.codec.text_sub and container.subtitle_encoder:
            return _convert_subtitles(source, output, container.subtitle_encoder, warn)
    is_unknown = source.codec_context is None and source.type in ("video", "audio", "subtitle")
    cause = (
        "FFmpeg does not recognise its format, so it cannot be read" if is_unknown else "this container cannot hold it"
    )
    warn(f"{describe_stream(source)} is not kept: {cause}")
    return None


def other_streams(video: Video) -> list[Stream]:
    """Return the streams beside the main video, except the chapter and timecode tracks, which a muxer makes itself."""
    if video.container is None:
        return []
    has_chapters = bool(video.container.chapters())

    def is_regenerated(stream: Stream) -> bool:
        is_chapter_track = has_chapters and stream.metadata.get("handler_name") == "SubtitleHandler"
        # A camera's track of lens and gyro data may state a timecode too.
        is_timecode = "timecode" in stream.metadata and stream.type == "data" and _holds_one_counter(stream)
        return stream.type == "data" and (is_chapter_track or is_timecode)

    return [each for each in video.container.streams if each is not video.stream and not is_regenerated(each)]


def _holds_one_counter(stream: Stream) -> bool:
    """Return whether a track holds no more than its first timecode. One that jumps has a sample for each run."""
    return len(stream.index_entries) <= 1 and all(entry.size <= TIMECODE_BYTES for entry in stream.index_entries)


def describe_stream(stream: Stream) -> str:
    """Return a stream's type, index and codec, for a message."""
    detail = _codec_name(stream) or stream.metadata.get("handler_name", "unknown format")
    return f"{stream.type} stream {stream.index} ({detail})"


def copy_metadata(source: Stream, target: Stream) -> None:
    """Copy a stream's disposition and its tags, such as language and title, except those about its old encoding."""
    tags = {key: value for key, value in source.metadata.items() if not key.lower().startswith(STALE_TAGS)}
    target.metadata.update(tags)
    target.disposition = source.disposition


def _codec_name(stream: Stream) -> str | None:
    return stream.codec_context.codec.canonical_name if stream.codec_context else getattr(stream, "name", None)


def _can_copy(source: Stream, container: Container) -> bool:
    """Return whether the container can hold the stream without re-encoding, in a form that players read."""
    playable = {"audio": container.playable_audio, "subtitle": container.playable_subtitles}.get(source.type)
    if playable is not None and _codec_name(source) not in playable:
        return False
    if source.type == "attachment":
        return container.muxer == "matroska"
    if source.disposition & Disposition.attached_pic and container.muxer != "mp4":
        return False
    if source.type == "data" and not (_codec_name(source) and container.muxer in ("mp4", "mov", "mpegts")):
        return False
    # Only writing a header tells for sure what a muxer takes.
    try:
        with av.open(io.BytesIO(), "w", format=container.muxer) as trial:
            trial.add_stream_from_template(source, opaque=True)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _copy_stream(source: Stream, output: OutputContainer) -> PacketHandler:
    """Add a copy of the stream to `output`, and return a handler that passes its packets on."""
    target = output.add_stream_from_template(source, opaque=True)
    copy_metadata(source, target)

    def handler(packet: Packet | None) -> list[Packet]:
        if packet is None:
            return []
        packet.stream = target
        return [packet]

    return handler


def _attach_cover(source: Stream, picture: bytes, output: OutputContainer) -> None:
    """Add cover art as a Matroska attachment, which goes into the header."""
    kind = "jpeg" if _codec_name(source) == "mjpeg" else _codec_name(source)
    output.add_attachment(source.metadata.get("filename", f"cover.{kind}"), f"image/{kind}", picture)


def _convert_subtitles(source: Stream, output: OutputContainer, encoder_name: str, warn: Warn) -> PacketHandler:
    """Add a subtitle stream in another text format to `output`, and return a handler that converts each packet."""
    decoder = source.codec_context
    target = output.add_stream(encoder_name)
    encoder = target.codec_context
    assert isinstance(decoder, SubtitleCodecContext)
    assert isinstance(encoder, SubtitleCodecContext)
    decoder.open(strict=False)
    encoder.subtitle_header = decoder.subtitle_header
    encoder.time_base = MILLISECOND
    copy_metadata(source, target)
    if _codec_name(source) == "ass":
        warn(f"{describe_stream(source)} is converted to {encoder_name}, which keeps only its simpler styles")

    def handler(packet: Packet | None) -> list[Packet]:
        try:
            subtitle = decoder.decode2(packet) if packet is not None else None
            if packet is None or not subtitle:
                return []
            converted = encoder.encode_subtitle(subtitle)
        except av.FFmpegError:
            warn(f"{describe_stream(source)} has lines that cannot be converted; they are left out")
            return []
        converted.stream = target
        converted.time_base = packet.time_base
        converted.pts = packet.pts
        converted.dts = packet.pts
        converted.duration = packet.duration
        return [converted]

    return handler


class _AudioEncoder:
    """A packet handler that decodes an audio stream and encodes it with another codec."""

    def __init__(self, source: av.AudioStream, output: OutputContainer, encoder: str, warn: Warn) -> None:
        """Add the audio stream to `output`, at the nearest sample rate that the encoder takes, in stereo if need be."""
        rates = sorted(av.Codec(encoder, "w").audio_rates or [min(source.rate or 48_000, 48_000)])
        rate = next((each for each in rates if each >= source.rate), rates[-1])
        channels = source.channels if _encoder_accepts(encoder, rate, source.channels) else 2
        if channels < source.channels:
            warn(f"{describe_stream(source)} is mixed down to stereo: {encoder} cannot hold {source.channels} channels")
        target = output.add_stream(encoder, rate, layout=f"{channels}c", bit_rate=audio_bit_rate(channels))
        assert isinstance(target, av.AudioStream)
        copy_metadata(source, target)
        self._source = source
        self._target = target
        self._warn = warn
        self._resampler = av.AudioResampler()
        self._input_format: tuple[str, str, int] | None = None

    def __call__(self, packet: Packet | None) -> list[Packet]:
        """Return the packets that encode this packet's sound, or drain the encoder if it is None."""
        try:
            decoded = self._source.decode(packet)
        except av.FFmpegError:
            self._warn(f"{describe_stream(self._source)} is damaged; what cannot be decoded is left out")
            decoded = []
        frames: list[av.AudioFrame | None] = [each for frame in decoded for each in self._resample(frame)]
        if packet is None:
            frames += [*self._resampler.resample(None), None]
        return [encoded for frame in frames for encoded in self._target.encode(frame)]

    def _resample(self, frame: av.AudioFrame) -> list[av.AudioFrame]:
        """Convert a frame for the encoder, with a new resampler whenever the input changes, as a broadcast's may."""
        frame.time_base = self._source.time_base or Fraction(1, frame.rate)
        input_format = (frame.format.name, frame.layout.name, frame.rate)
        remainder = []
        if input_format != self._input_format:
            remainder = self._resampler.resample(None)
            self._input_format = input_format
            self._resampler = av.AudioResampler(self._target.format, self._target.layout, self._target.rate)
        return remainder + self._resampler.resample(frame)


def audio_bit_rate(channels: int) -> int:
    """Return the bits per second with which to encode this many channels."""
    return max(AUDIO_BITS_PER_CHANNEL * channels, MIN_AUDIO_BITS)


def _encoder_accepts(encoder: str, rate: int, channels: int) -> bool:
    """Return whether the audio encoder opens with this sample rate and number of channels."""
    with suppress(av.FFmpegError, ValueError), av.open(io.BytesIO(), "w", format="null") as trial:
        trial.add_stream(encoder, rate, layout=f"{channels}c", bit_rate=audio_bit_rate(channels))
        trial.start_encoding()
        return True
    return False
