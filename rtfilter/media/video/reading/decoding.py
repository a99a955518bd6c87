"""Open a video file with PyAV and decode every frame that can be had from it."""

import itertools
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av
from av.codec.context import Flags
from av.container import InputContainer
from av.stream import Disposition

from rtfilter.errors import RtfilterError
from rtfilter.frames.av_frames import mosaic_as_grey, scalable, through_filters, viewable
from rtfilter.media.request import Warn, check_frame_size
from rtfilter.media.video import matroska
from rtfilter.media.video.reading.demuxing import BROADCAST_FORMATS, read_packets
from rtfilter.media.video.stream import Item, Packet, Video, VideoProperties, VideoSource, chroma_steps, header_for
from rtfilter.media.y4m import DEFAULT_RATE

OPENING_FRAMES = 5  # Decoded ahead, to check the stated frame rate against the real one.
RATE_TOLERANCE = 0.1  # Millisecond timestamps make steady gaps differ by several per cent.
TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these text files as video.
STILL_BRANDS = ("heic", "heix", "mif1", "avif")
DECODERS_WITH_ALPHA = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own ignore the alpha of WebM.

_APERTURE = struct.Struct(">8i")  # width, height and the centre's offsets, each as a fraction


@contextmanager
def open_video(
    path_or_source: Path | VideoSource, warn: Warn, *, from_zero: bool = True, as_mosaic: bool = False
) -> Iterator[Video]:
    """`from_zero` starts an MPEG stream's clock at zero, as other containers expect. `as_mosaic` keeps raw frames."""
    source = path_or_source if isinstance(path_or_source, VideoSource) else VideoSource.of_file(path_or_source)
    try:
        container = source.open()
    except av.FFmpegError as error:
        raise RtfilterError(
            f"cannot read {source}: it is not a video or an image of a known kind, or its header or index is "
            f"missing ({error.strerror})"
        ) from error
    with container:
        stream = _main_stream(container, source)
        check_frame_size(source.name, stream.width, stream.height)
        rate = Fraction(stream.guessed_rate or stream.average_rate or DEFAULT_RATE)
        time_base = stream.time_base or 1 / rate
        packets = read_packets(container, stream, source, source.on_early_end or warn, from_zero=from_zero)
        packets = source.prefetch(container, packets)
        items = _stamped(_decoded(packets, stream, source, warn), time_base, rate, container.format.name == "avi")
        items = _as_shown(items, crop_of(stream), as_mosaic, warn)

        opening, frames = _read_opening(items)
        if not frames and not stream.width:  # FFmpeg blanks a size that it refuses.
            raise RtfilterError(f"cannot read {source}: its frame size is missing, or past the limit of 260 megapixels")
        if not frames:
            raise RtfilterError(f"cannot read {source}: not one frame of its {stream.name} video can be decoded")
        rate = _real_rate(frames, rate)
        properties = VideoProperties.of(stream, frames[0], rate, time_base)
        count = stream.frames or round(Fraction(container.duration or 0, av.time_base) * rate) or None
        video = Video(source.name, properties, itertools.chain(iter(opening), items), count, stream, source)
        del opening, frames
        yield video


def _main_stream(container: InputContainer, source: VideoSource) -> av.VideoStream:
    streams = [each for each in container.streams.video if not each.disposition & Disposition.attached_pic]
    if not streams or container.format.name in TEXT_FORMATS:
        raise RtfilterError(f"{source} holds no video and no image")
    if container.metadata.get("major_brand") in STILL_BRANDS and len(streams) > 1:
        raise RtfilterError(f"{source} is a HEIF or AVIF photo in several parts; convert it to PNG or TIFF first")
    best = container.streams.best("video")
    stream = next((each for each in streams if each is best), streams[0])
    if stream.codec_context is None:
        raise RtfilterError(f"cannot read {source}: PyAV has no decoder for its video; convert it with ffmpeg first")
    return stream


def _decoder(stream: av.VideoStream) -> av.VideoCodecContext:
    stream.codec_context.flags |= Flags.unaligned  # or a crop at the left is rounded down to 64 bytes
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    if tags.get("alpha_mode") != "1" or stream.name not in DECODERS_WITH_ALPHA:
        return stream.codec_context
    decoder = av.CodecContext.create(DECODERS_WITH_ALPHA[stream.name], "r")
    assert isinstance(decoder, av.VideoCodecContext)
    for tag in ("color_range", "colorspace", "color_primaries", "color_trc"):
        setattr(decoder, tag, getattr(stream.codec_context, tag))
    return decoder


def _decoded(packets: Iterator[Packet], stream: av.VideoStream, source: VideoSource, warn: Warn) -> Iterator[Item]:
    """The frames of `stream`, among the packets of the other streams."""
    decoder = _decoder(stream)
    decoder.thread_type, decoder.thread_count = "AUTO", source.decoding_threads
    latest_sent = latest_decoded = -math.inf
    for packet in itertools.chain(_without_torn_end(packets, stream, source, warn), [None]):
        if packet is not None and packet.stream_index != stream.index:
            yield packet
            continue
        if packet is not None and packet.pts is not None and not packet.is_discard:
            latest_sent = max(latest_sent, packet.pts)
        for frame in _frames_from(decoder, packet, source, warn):
            latest_decoded = max(latest_decoded, math.inf if frame.pts is None else frame.pts)
            yield frame
    # Where the clock may have been moved, these timestamps are not the file's.
    if source.path and latest_decoded < latest_sent and stream.container.format.name not in BROADCAST_FORMATS:
        yield from _frames_after(latest_decoded, source, stream.index, warn)


def _frames_from(
    decoder: av.VideoCodecContext, packet: Packet | None, source: VideoSource, warn: Warn
) -> list[av.VideoFrame]:
    try:
        frames = decoder.decode(packet)
    except av.FFmpegError:
        warn(f"{source} is damaged or cut off; frames that could not be decoded are left out")
        return []
    if any(frame.is_corrupt for frame in frames):
        warn(f"{source} is damaged or cut off; the decoder filled in missing parts of a frame")
    return frames


def _without_torn_end(
    packets: Iterator[Packet], stream: av.VideoStream, source: VideoSource, warn: Warn
) -> Iterator[Packet]:
    """A faulty packet amid the video is worth decoding, as others build on it. At the end it is half a frame."""
    faulty = None
    for packet in packets:
        if packet.stream_index == stream.index:
            if faulty is not None:
                warn(f"{source} is damaged: parts of its video are missing")
                yield faulty
            faulty = packet if packet.is_corrupt else None
        if packet is not faulty:
            yield packet
    if faulty is not None:
        warn(f"{source} is cut off in the middle of a frame; its whole frames are kept")


def _frames_after(pts: float, source: VideoSource, index: int, warn: Warn) -> Iterator[av.VideoFrame]:
    """An error while a threaded decoder drains makes PyAV drop good frames too. Fetch them again, on one thread."""
    with suppress(av.FFmpegError), source.open() as container:
        stream = next(each for each in container.streams.video if each.index == index)
        decoder = _decoder(stream)
        decoder.thread_count = 1
        if math.isfinite(pts):
            container.seek(int(pts), stream=stream)
        for packet in container.demux(stream):
            frames = [] if packet.is_corrupt else _frames_from(decoder, packet, source, warn)
            yield from (frame for frame in frames if frame.pts is not None and frame.pts > pts)


def _stamped(items: Iterator[Item], time_base: Fraction, rate: Fraction, by_dts: bool) -> Iterator[Item]:
    """Give each frame a time and a duration. Raw streams have neither, and AVI knows only decoding times."""
    period = max(round(1 / rate / time_base), 1)
    following = 0
    for item in items:
        if isinstance(item, av.VideoFrame):
            stamp = item.dts if by_dts else item.pts
            item.pts = following if stamp is None else stamp
            item.time_base = time_base
            if not item.duration or (item.interlaced_frame and item.duration < period):  # It may be one field's.
                item.duration = period
            following = item.pts + item.duration
        yield item


def _as_shown(items: Iterator[Item], crop: tuple[int, ...], as_mosaic: bool, warn: Warn) -> Iterator[Item]:
    """In a format whose samples can be reached, and without the border that the container hides."""
    for item in items:
        if isinstance(item, av.VideoFrame):
            item = mosaic_as_grey(item) if as_mosaic and item.format.is_bayer else scalable(viewable(item))
            item = cropped(item, crop, warn) if any(crop) else item
        yield item


def _read_opening(items: Iterator[Item]) -> tuple[list[Item], list[av.VideoFrame]]:
    opening: list[Item] = []
    frames: list[av.VideoFrame] = []
    for item in items:
        opening.append(item)
        if isinstance(item, av.VideoFrame):
            frames.append(item)
            if len(frames) == OPENING_FRAMES:
                break
    return opening, frames


def _real_rate(frames: list[av.VideoFrame], stated: Fraction) -> Fraction:
    """The stated rate, unless the frames come steadily at another."""
    gaps = [after.time - before.time for before, after in itertools.pairwise(frames)]
    if len(frames) < OPENING_FRAMES or min(gaps) <= 0 or max(gaps) > min(gaps) * (1 + RATE_TOLERANCE):
        return stated
    measured = len(gaps) / sum(gaps)
    if abs(measured / stated - 1) <= RATE_TOLERANCE:
        return stated
    return Fraction(round(measured)) if measured >= 1 else 1 / Fraction(round(1 / measured))


def crop_of(stream: av.VideoStream) -> tuple[int, ...]:
    """Top, bottom, left and right. Matroska's header does not take QuickTime's own codecs, such as v210."""
    if header := header_for(stream):
        return matroska.crop(header)
    _, found, rest = header_for(stream, "mov").rpartition(b"clap")
    if not found or len(rest) < _APERTURE.size or not all((numbers := _APERTURE.unpack_from(rest))[1::2]):
        return 0, 0, 0, 0
    width, height, across, down = (over / under for over, under in zip(numbers[::2], numbers[1::2], strict=True))
    rows, columns = (stream.height - height) / 2, (stream.width - width) / 2
    return tuple(max(round(each), 0) for each in (rows + down, rows - down, columns + across, columns - across))


def cropped(frame: av.VideoFrame, crop: tuple[int, ...], warn: Warn) -> av.VideoFrame:
    """The corner moves to where chroma, and the order of the fields, stay as they are."""
    top, bottom, left, right = crop
    width, height = frame.width - left - right, frame.height - top - bottom
    if min(width, height) < 1:
        return frame
    warn(f"the file crops its {frame.width}x{frame.height} frames to {width}x{height}; the hidden border is not kept")
    across, down = chroma_steps(frame.format)
    down *= 2 if frame.interlaced_frame else 1
    area = {"w": width, "h": height, "x": left - left % across, "y": top - top % down, "exact": 1}
    return through_filters(frame, ("crop", {key: str(value) for key, value in area.items()}))
