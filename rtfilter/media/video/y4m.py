"""Y4M as the source or the destination of a `Video`, when the other end is a file of another kind."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO

import av
import numpy as np

from rtfilter.frames.av_frames import components, through_filters
from rtfilter.media.request import Warn
from rtfilter.media.video.stream import FULL_RANGE, LIMITED_RANGE, UNKNOWN_RANGE, Item, Video, VideoProperties
from rtfilter.media.video.writing.conversion import FrameConverter
from rtfilter.media.video.writing.encoders import nearest_format
from rtfilter.media.video.writing.losses import lost_metadata, lost_properties, warn_not_kept
from rtfilter.media.video.writing.other_streams import describe_stream, other_streams
from rtfilter.media.y4m import Y4mFrame, Y4mHeader, Y4mReader, Y4mWriter

_COLOUR_TAGS = {  # by FFmpeg's name of the pixel format
    "gray": "mono",
    **{f"yuv{sampling}p": sampling for sampling in ("411", "420", "422", "444")},
    **{f"gray{bits}le": f"mono{bits}" for bits in (9, 10, 12, 16)},
    **{f"yuv{each}p{bits}le": f"{each}p{bits}" for each in ("420", "422", "444") for bits in (9, 10, 12, 14, 16)},
}
_CHROMA_LOCATIONS = {"420jpeg": "center", "420mpeg2": "left", "420paldv": "topleft"}
_RANGES = {True: FULL_RANGE, False: LIMITED_RANGE, None: UNKNOWN_RANGE}

CODECS = ("mpeg2video", "h264", "vc1")  # those with such flags
FILM_RATES = (Fraction(24000, 1001), Fraction(24), Fraction(25))
PACKETS = 240  # several cycles of the slowest pulldown, from 24 to 25 frames a second
FIELD_TOLERANCE, RATE_TOLERANCE = 0.1, 0.01


def video_from_y4m(reader: Y4mReader, warn: Warn) -> Video:
    properties, sources = _describe(reader.header), reader.whole_frames(warn, buffers=1)
    if reader.header.interlacing == "m":
        first = next(sources)
        properties = replace(properties, interlacing=reader.header.interlacing_of(first.parameters))
        sources = itertools.chain([first], sources)
    return Video(reader.name, properties, _frames(sources, reader.header, properties), reader.frame_count())


class Y4mVideoWriter:
    """Takes the items of `video` in order, and writes the frames."""

    def __init__(self, stream: BinaryIO, video: Video, warn: Warn) -> None:
        formats = [av.VideoFormat(name) for name in _COLOUR_TAGS]
        pixel_format = nearest_format(av.VideoFormat(video.properties.pixel_format), formats).name
        self._convert = FrameConverter(video.properties, pixel_format, warn, tagged=False)
        header = _header_for(replace(self._convert.properties, rate=played_rate(video)))
        lost = lost_properties(self._convert.properties, _describe(header)) + lost_metadata(video, None)
        warn_not_kept([*map(describe_stream, other_streams(video)), *lost], warn)
        self._writer, self._warn = Y4mWriter(stream, header), warn
        self._due: float | None = None

    def write(self, item: Item) -> None:
        if isinstance(item, av.VideoFrame):
            self._check_timing(item.time)
            self._writer.write(components(self._convert(item)))

    def _check_timing(self, time: float) -> None:
        rate = self._writer.header.rate
        due = time if self._due is None else self._due
        if abs(time - due) * rate > 0.5:
            self._warn(f"the frame rate varies and Y4M has no timestamps: every frame is written, at {rate} a second")
        self._due = due + 1 / rate


def _describe(header: Y4mHeader) -> VideoProperties:
    family = {1: "gray", 3: f"yuv{header.sampling}p", 4: "yuva444p"}[len(header.plane_shapes)]
    depth = header.bit_depth
    return VideoProperties(
        header.width,
        header.height,
        family if depth == 8 else f"{family}{depth + _padding_bits(depth)}le",
        header.rate,
        1 / header.rate,
        header.pixel_aspect,
        header.interlacing if header.interlacing != "m" else "p",
        _CHROMA_LOCATIONS.get(header.colour, "unspecified"),
        _RANGES[header.full_range],
    )


def _padding_bits(depth: int) -> int:
    """FFmpeg has no formats of 11, 13 or 15 bits."""
    return depth % 2 if depth > 10 else 0


def _header_for(video: VideoProperties) -> Y4mHeader:
    colour = _COLOUR_TAGS[video.pixel_format]
    if colour == "420":
        colour = next((tag for tag, at in _CHROMA_LOCATIONS.items() if at == video.chroma_location), "420jpeg")
    return Y4mHeader.build(
        video.width,
        video.height,
        video.rate,
        colour,
        interlacing=video.interlacing,
        pixel_aspect=video.pixel_aspect,
        full_range=video.color_range == FULL_RANGE if video.color_range else None,
    )


def _frames(sources: Iterator[Y4mFrame], header: Y4mHeader, properties: VideoProperties) -> Iterator[Item]:
    for index, source in enumerate(sources):
        frame = _frame(source, header, properties)
        frame.pts, frame.duration, frame.time_base = index, 1, properties.time_base
        yield frame


def _frame(source: Y4mFrame, header: Y4mHeader, properties: VideoProperties) -> av.VideoFrame:
    frame = av.VideoFrame(properties.width, properties.height, properties.pixel_format)
    frame.color_range = properties.color_range
    padding = _padding_bits(header.bit_depth)
    for view, plane in zip(components(frame), source.planes, strict=True):
        view[...] = plane << padding if padding else plane
    if (order := header.interlacing_of(source.parameters)) != "p":
        return through_filters(frame, ("setfield", {"mode": f"{order}ff"}))
    return frame


def played_rate(video: Video) -> Fraction:
    """The rate at which all frames, evenly spaced, last as long as the video does."""
    stated, lengths = video.properties.rate, _frame_lengths(video)
    if len(lengths) < 2 or not lengths.min():
        return stated
    fields = 2 * lengths / lengths.min()
    if np.abs(fields - fields.round()).max() > FIELD_TOLERANCE or set(fields.round()) != {2, 3}:
        return stated
    mean = 1 / lengths.mean()
    # A short video cannot tell 24 from 24000/1001, but its field rate can.
    coded = (video.stream and video.stream.codec_context.framerate) or stated
    alike = [rate for rate in FILM_RATES if rate == 25 or (rate.denominator == 1) == (coded.denominator == 1)]
    nearest = min(alike, key=lambda rate: abs(rate / mean - 1))
    return nearest if abs(nearest / mean - 1) < RATE_TOLERANCE else Fraction(mean).limit_denominator(1001)


def _frame_lengths(video: Video) -> np.ndarray:
    """In seconds, from the packets alone. Some containers time each frame, and others state how long it lasts."""
    if video.stream and video.stream.name in CODECS and video.source and video.source.path:
        with suppress(av.FFmpegError), video.source.open() as container:
            stream = container.streams[video.stream.index]
            timed = ((p.pts, p.duration or 0) for p in container.demux(stream) if p.size)
            packets, unit = list(itertools.islice(timed, PACKETS)), float(stream.time_base or 0)
            if len({duration for _, duration in packets}) > 1 or any(pts is None for pts, _ in packets):
                return unit * np.array([duration for _, duration in packets])
            gaps = np.diff(sorted(pts or 0 for pts, _ in packets))
            return unit * gaps[: PACKETS - 16]  # reordered frames leave holes among the last
    return np.zeros(0)
