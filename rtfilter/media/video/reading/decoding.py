"""Open a video with PyAV, and decode every frame that can be recovered from it."""

import itertools
import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av
from av.codec.context import Flags
from av.container import InputContainer
from av.stream import Disposition

from rtfilter.errors import RtfilterError
from rtfilter.frames.av_frames import mosaic_as_grey, scalable, through_filters, viewable
from rtfilter.media.request import Cut, Warn, check_frame_size
from rtfilter.media.video import matroska
from rtfilter.media.video.cutting import run_in_from
from rtfilter.media.video.reading.demuxing import BROADCAST_FORMATS, first_time, read_packets, seek
from rtfilter.media.video.reading.extras import with_extras_named
from rtfilter.media.video.stream import Item, Packet, Video, VideoProperties, VideoSource, chroma_steps, mux_header
from rtfilter.media.y4m import DEFAULT_RATE

PROBE_FRAMES = 5  # Decoded ahead, to check the stated frame rate against the real one.
RATE_TOLERANCE = 0.1  # Millisecond timestamps make steady gaps differ by several per cent.
TEXT_FORMATS = ("tty", "bin", "xbin", "adf", "idf")  # FFmpeg would draw these text files as video.
STILL_BRANDS = ("heic", "heix", "mif1", "avif")
DECODERS_WITH_ALPHA = {"vp8": "libvpx", "vp9": "libvpx-vp9"}  # FFmpeg's own ignore the alpha of WebM.

_CLEAN_APERTURE = struct.Struct(">8i")  # width, height and the centre's offsets, each as a fraction


@contextmanager
def open_video(
    path_or_source: Path | VideoSource,
    warn: Warn,
    *,
    from_zero: bool = True,
    as_mosaic: bool = False,
    cut: Cut | None = None,
) -> Iterator[Video]:
    """Open a file or a stream, decode its first frames to learn its properties, and yield it as a `Video`.

    With `from_zero`, the timestamps of an MPEG stream start at zero, as other containers expect. With `as_mosaic`, raw
    Bayer frames stay a mosaic in one grey plane, and are not converted to RGB. It seeks to a `cut`'s run-in.
    """
    source = path_or_source if isinstance(path_or_source, VideoSource) else VideoSource.of_file(path_or_source)
    try:
        container = source.open()
    except av.FFmpegError as error:
        raise RtfilterError(
            f"cannot read {source}: it is not a video or an image of a known kind, or its header or index is "
            f"missing ({error.strerror})"
        ) from error
    with ExitStack() as opened:
        if isinstance(source.url, str):  # a thread may still be stuck in a pipe's read, so that is left open
            opened.enter_context(container)
        stream = _main_stream(container, source)
        check_frame_size(source.name, stream.width, stream.height)
        rate = Fraction(stream.guessed_rate or stream.average_rate or DEFAULT_RATE)
        time_base = stream.time_base or 1 / rate
        has_sought = bool(cut and source.path and seek(container, stream, run_in_from(cut, rate)))
        packets = read_packets(container, stream, source, source.on_early_end or warn, from_zero=from_zero)
        if has_sought:  # It may have landed between key frames.
            packets = _from_key_frame(packets, stream)
        if source.path:
            packets = with_extras_named(packets, source.path, container.format.name, warn)
        packets = source.prefetch(container, packets)
        items = _with_timestamps(
            _decode_items(packets, stream, source, warn), time_base, rate, container.format.name == "avi"
        )
        items = _convert_and_crop(items, _container_crop(stream), as_mosaic, warn)

        first_items, frames = _read_first_items(items)
        if not frames and not stream.width:  # FFmpeg blanks a size that it refuses.
            raise RtfilterError(f"cannot read {source}: its frame size is missing, or past the limit of 260 megapixels")
        if not frames:
            is_streamed_mp4 = "mp4" in container.format.name and not source.path
            hint = "; an MP4 or MOV with its index at the end must be given as a file" if is_streamed_mp4 else ""
            raise RtfilterError(f"cannot read {source}: not one frame of its {stream.name} video can be decoded{hint}")
        rate = _real_rate(frames, rate)
        properties = VideoProperties.from_first_frame(stream, frames[0], rate, time_base)
        count = stream.frames or round(Fraction(container.duration or 0, av.time_base) * rate) or None
        items = itertools.chain(iter(first_items), items)
        origin = first_time(container, stream, from_zero=from_zero) if has_sought else (frames[0].pts or 0) * time_base
        video = Video(source.name, properties, items, count, stream, source, _covers(first_items), origin)
        del first_items, frames
        yield video


def _main_stream(container: InputContainer, source: VideoSource) -> av.VideoStream:
    """Return the video stream to denoise, or raise RtfilterError if there is none that can be decoded."""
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


def _from_key_frame(packets: Iterator[Packet], stream: av.VideoStream) -> Iterator[Packet]:
    """Yield the packets, but none of the video's before its first key frame."""
    has_key = False
    for packet in packets:
        has_key |= packet.stream_index == stream.index and packet.is_keyframe
        if has_key or packet.stream_index != stream.index:
            yield packet


def _decoder_for(stream: av.VideoStream) -> av.VideoCodecContext:
    """Return the stream's decoder, or libvpx's for a WebM with alpha."""
    stream.codec_context.flags |= Flags.unaligned  # or a crop at the left is rounded down to 64 bytes
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    if tags.get("alpha_mode") != "1" or stream.name not in DECODERS_WITH_ALPHA:
        return stream.codec_context
    decoder = av.CodecContext.create(DECODERS_WITH_ALPHA[stream.name], "r")
    assert isinstance(decoder, av.VideoCodecContext)
    for tag in ("color_range", "colorspace", "color_primaries", "color_trc"):
        setattr(decoder, tag, getattr(stream.codec_context, tag))
    return decoder


def _decode_items(packets: Iterator[Packet], stream: av.VideoStream, source: VideoSource, warn: Warn) -> Iterator[Item]:
    """Yield the decoded frames of `stream`, interleaved with the packets of the other streams."""
    decoder = _decoder_for(stream)
    decoder.thread_type = "AUTO"
    decoder.thread_count = source.decoding_threads
    latest_sent = latest_decoded = -math.inf
    for packet in itertools.chain(_without_truncated_last_packet(packets, stream, source, warn), [None]):
        if packet is not None and packet.stream_index != stream.index:
            yield packet
            continue
        if packet is not None and packet.pts is not None and not packet.is_discard:
            latest_sent = max(latest_sent, packet.pts)
        for frame in _decode_packet(decoder, packet, source, warn):
            latest_decoded = max(latest_decoded, math.inf if frame.pts is None else frame.pts)
            yield frame
    # Where the clock may have been moved, these timestamps are not the file's.
    if source.path and latest_decoded < latest_sent and stream.container.format.name not in BROADCAST_FORMATS:
        yield from _recover_frames_after(latest_decoded, source, stream.index, warn)


def _decode_packet(
    decoder: av.VideoCodecContext, packet: Packet | None, source: VideoSource, warn: Warn
) -> list[av.VideoFrame]:
    """Decode one packet, or drain the decoder if it is None. Damage gives a warning, not an error."""
    try:
        frames = decoder.decode(packet)
    except av.FFmpegError:
        warn(f"{source} is damaged or cut off; frames that could not be decoded are left out")
        return []
    if any(frame.is_corrupt for frame in frames):
        warn(f"{source} is damaged or cut off; the decoder filled in missing parts of a frame")
    return frames


def _without_truncated_last_packet(
    packets: Iterator[Packet], stream: av.VideoStream, source: VideoSource, warn: Warn
) -> Iterator[Packet]:
    """Yield the packets, but drop the video's last one if it is corrupt, since it is then only part of a frame.

    A corrupt packet in the middle is kept, because later frames depend on it.
    """
    corrupt = None
    for packet in packets:
        if packet.stream_index == stream.index:
            if corrupt is not None:
                warn(f"{source} is damaged: parts of its video are missing")
                yield corrupt
            corrupt = packet if packet.is_corrupt else None
        if packet is not corrupt:
            yield packet
    if corrupt is not None:
        warn(f"{source} is cut off in the middle of a frame; its whole frames are kept")


def _recover_frames_after(pts: float, source: VideoSource, index: int, warn: Warn) -> Iterator[av.VideoFrame]:
    """Reopen the file, and yield the frames after `pts`, decoded on one thread.

    PyAV drops good frames too if an error occurs while a threaded decoder drains.
    """
    with suppress(av.FFmpegError), source.open() as container:
        stream = next(each for each in container.streams.video if each.index == index)
        decoder = _decoder_for(stream)
        decoder.thread_count = 1
        if math.isfinite(pts):
            container.seek(int(pts), stream=stream)
        for packet in container.demux(stream):
            frames = [] if packet.is_corrupt else _decode_packet(decoder, packet, source, warn)
            yield from (frame for frame in frames if frame.pts is not None and frame.pts > pts)


def _with_timestamps(items: Iterator[Item], time_base: Fraction, rate: Fraction, by_dts: bool) -> Iterator[Item]:
    """Yield the items with a time and a duration on each frame. Raw streams have neither, and AVI has only DTS."""
    period = max(round(1 / rate / time_base), 1)
    next_pts = 0
    for item in items:
        if isinstance(item, av.VideoFrame):
            timestamp = item.dts if by_dts else item.pts
            item.pts = next_pts if timestamp is None else timestamp
            item.time_base = time_base
            if not item.duration or (item.interlaced_frame and item.duration < period):  # It may be one field's.
                item.duration = period
            next_pts = item.pts + item.duration
        yield item


def _convert_and_crop(items: Iterator[Item], crop: tuple[int, ...], as_mosaic: bool, warn: Warn) -> Iterator[Item]:
    """Yield the items with each frame cropped, and in a pixel format that NumPy can view and the scaler can read."""
    for item in items:
        if isinstance(item, av.VideoFrame):
            item = mosaic_as_grey(item) if as_mosaic and item.format.is_bayer else scalable(viewable(item))
            item = _crop_frame(item, crop, warn) if any(crop) else item
        yield item


def _read_first_items(items: Iterator[Item]) -> tuple[list[Item], list[av.VideoFrame]]:
    """Read up to PROBE_FRAMES frames, and return all the items read, and the frames among them."""
    first_items: list[Item] = []
    frames: list[av.VideoFrame] = []
    for item in items:
        first_items.append(item)
        if isinstance(item, av.VideoFrame):
            frames.append(item)
            if len(frames) == PROBE_FRAMES:
                break
    return first_items, frames


def _covers(first_items: list[Item]) -> dict[int, bytes]:
    """Return the cover art by the index of its stream. A demuxer gives it before any frame."""
    packets = (item for item in first_items if not isinstance(item, av.VideoFrame))
    return {each.stream_index: bytes(each) for each in packets if each.stream.disposition & Disposition.attached_pic}


def _real_rate(frames: list[av.VideoFrame], stated: Fraction) -> Fraction:
    """Return the stated frame rate, unless the frames are evenly spaced at a different one."""
    gaps = [after.time - before.time for before, after in itertools.pairwise(frames)]
    if len(frames) < PROBE_FRAMES or min(gaps) <= 0 or max(gaps) > min(gaps) * (1 + RATE_TOLERANCE):
        return stated
    measured = len(gaps) / sum(gaps)
    if abs(measured / stated - 1) <= RATE_TOLERANCE:
        return stated
    return Fraction(round(measured)) if measured >= 1 else 1 / Fraction(round(1 / measured))


def _container_crop(stream: av.VideoStream) -> tuple[int, ...]:
    """Return how many pixels the container hides at the top, bottom, left and right.

    The crop is parsed from a Matroska header for the stream, or from a QuickTime header for codecs that Matroska
    refuses, such as v210.
    """
    if header := mux_header(stream):
        return matroska.crop(header)
    _, found, rest = mux_header(stream, "mov").rpartition(b"clap")
    if not found or len(rest) < _CLEAN_APERTURE.size or not all((numbers := _CLEAN_APERTURE.unpack_from(rest))[1::2]):
        return 0, 0, 0, 0
    width, height, offset_x, offset_y = (
        numerator / denominator for numerator, denominator in zip(numbers[::2], numbers[1::2], strict=True)
    )
    rows = (stream.height - height) / 2
    columns = (stream.width - width) / 2
    return tuple(
        max(round(each), 0) for each in (rows + offset_y, rows - offset_y, columns + offset_x, columns - offset_x)
    )


def _crop_frame(frame: av.VideoFrame, crop: tuple[int, ...], warn: Warn) -> av.VideoFrame:
    """Return the frame without its hidden border, which must be cut off because PyAV cannot write a crop.

    The top left corner is rounded so that the chroma siting and the field order do not change.
    """
    top, bottom, left, right = crop
    width = frame.width - left - right
    height = frame.height - top - bottom
    if min(width, height) < 1:
        return frame
    warn(f"the file crops its {frame.width}x{frame.height} frames to {width}x{height}; the hidden border is not kept")
    step_x, step_y = chroma_steps(frame.format)
    step_y *= 2 if frame.interlaced_frame else 1
    area = {"w": width, "h": height, "x": left - left % step_x, "y": top - top % step_y, "exact": 1}
    return through_filters(frame, ("crop", {key: str(value) for key, value in area.items()}))
