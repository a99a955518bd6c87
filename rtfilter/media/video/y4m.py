"""Convert a Y4M stream to a `Video` and back, for jobs that have Y4M on only one side."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO

import av
import numpy as np

from rtfilter.frames.av_frames import components, through_filters
from rtfilter.media.request import Cut, Warn
from rtfilter.media.video.cutting import run_in_from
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

PULLDOWN_CODECS = ("mpeg2video", "h264", "vc1")  # These can flag a frame to repeat one of its fields.
FILM_RATES = (Fraction(24000, 1001), Fraction(24), Fraction(25))
PULLDOWN_PACKETS = 240  # several cycles of the slowest pulldown, from 24 to 25 frames a second
FIELD_TOLERANCE = 0.1  # in fields
RATE_TOLERANCE = 0.01  # relative


def video_from_y4m(reader: Y4mReader, warn: Warn, cut: Cut | None = None) -> Video:
    """Return a Y4M stream as a video. A stream of mixed interlacing gets the field order of its first frame."""
    skipped = reader.skip(int(run_in_from(cut, reader.header.rate) * reader.header.rate)) if cut else 0
    properties = _properties_of(reader.header)
    y4m_frames = reader.checked_frames(warn, buffers=1)
    if reader.header.interlacing == "m":
        first = next(y4m_frames)
        properties = replace(properties, interlacing=reader.header.field_order_of(first.parameters))
        y4m_frames = itertools.chain([first], y4m_frames)
    return Video(
        reader.name, properties, _timed_frames(y4m_frames, reader.header, properties, skipped), reader.frame_count()
    )


class Y4mVideoWriter:
    """Writes the frames of a video as Y4M, and warns of what Y4M cannot store."""

    def __init__(self, stream: BinaryIO, video: Video, warn: Warn) -> None:
        """Choose the nearest pixel format that Y4M has, and write the header."""
        formats = [av.VideoFormat(name) for name in _COLOUR_TAGS]
        pixel_format = nearest_format(av.VideoFormat(video.properties.pixel_format), formats).name
        self._convert = FrameConverter(video.properties, pixel_format, warn, tagged=False)
        header = _header_for(replace(self._convert.properties, rate=_playback_rate(video)))
        lost = lost_properties(self._convert.properties, _properties_of(header)) + lost_metadata(video, None)
        warn_not_kept([*map(describe_stream, other_streams(video)), *lost], warn)
        self._writer = Y4mWriter(stream, header)
        self._warn = warn
        self._expected_time: float | None = None

    def write(self, item: Item) -> None:
        """Write the video's next item if it is a frame. Packets of other streams are dropped."""
        if isinstance(item, av.VideoFrame):
            self._check_timing(item.time)
            self._writer.write(components(self._convert(item)))

    def _check_timing(self, time: float) -> None:
        """Warn if a frame's time is more than half a frame from where a constant rate puts it."""
        rate = self._writer.header.rate
        expected_time = time if self._expected_time is None else self._expected_time
        if abs(time - expected_time) * rate > 0.5:
            self._warn(f"the frame rate varies and Y4M has no timestamps: every frame is written, at {rate} a second")
        self._expected_time = expected_time + 1 / rate


def _properties_of(header: Y4mHeader) -> VideoProperties:
    """Return the video properties that a Y4M header states."""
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
    """Return how many bits to add to samples of this depth, since FFmpeg has no formats of 11, 13 or 15 bits."""
    return depth % 2 if depth > 10 else 0


def _header_for(video: VideoProperties) -> Y4mHeader:
    """Return the Y4M header that states as many of these properties as it can."""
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


def _timed_frames(
    y4m_frames: Iterator[Y4mFrame], header: Y4mHeader, properties: VideoProperties, first: int
) -> Iterator[Item]:
    """Yield the Y4M frames as PyAV frames, with consecutive timestamps."""
    for index, source in enumerate(y4m_frames, first):
        frame = _to_av_frame(source, header, properties)
        frame.pts = index
        frame.duration = 1
        frame.time_base = properties.time_base
        yield frame


def _to_av_frame(source: Y4mFrame, header: Y4mHeader, properties: VideoProperties) -> av.VideoFrame:
    """Copy a Y4M frame into a new PyAV frame, with its range and field order."""
    frame = av.VideoFrame(properties.width, properties.height, properties.pixel_format)
    frame.color_range = properties.color_range
    padding = _padding_bits(header.bit_depth)
    for view, plane in zip(components(frame), source.planes, strict=True):
        view[...] = plane << padding if padding else plane
    if (order := header.field_order_of(source.parameters)) != "p":
        return through_filters(frame, ("setfield", {"mode": f"{order}ff"}))
    return frame


def _playback_rate(video: Video) -> Fraction:
    """Return the constant frame rate at which the video keeps its length.

    That is the stated rate, except for film with pulldown flags, whose frames last two or three fields each. Y4M cannot
    repeat fields, so such film gets its own, lower rate.
    """
    stated_rate = video.properties.rate
    durations = _frame_durations(video)
    if len(durations) < 2 or not durations.min():
        return stated_rate
    fields = 2 * durations / durations.min()
    if np.abs(fields - fields.round()).max() > FIELD_TOLERANCE or set(fields.round()) != {2, 3}:
        return stated_rate
    mean_rate = 1 / durations.mean()
    # A short video cannot tell 24 from 24000/1001, but its field rate can.
    coded_rate = (video.stream and video.stream.codec_context.framerate) or stated_rate
    candidates = [rate for rate in FILM_RATES if rate == 25 or (rate.denominator == 1) == (coded_rate.denominator == 1)]
    nearest = min(candidates, key=lambda rate: abs(rate / mean_rate - 1))
    return nearest if abs(nearest / mean_rate - 1) < RATE_TOLERANCE else Fraction(mean_rate).limit_denominator(1001)


def _frame_durations(video: Video) -> np.ndarray:
    """Return the durations of the first frames in seconds, or none if the video cannot have pulldown flags.

    They are read from the packets without decoding. Some containers give durations, and others only timestamps.
    """
    if video.stream and video.stream.name in PULLDOWN_CODECS and video.source and video.source.path:
        with suppress(av.FFmpegError), video.source.open() as container:
            stream = container.streams[video.stream.index]
            timed = ((p.pts, p.duration or 0) for p in container.demux(stream) if p.size)
            packets = list(itertools.islice(timed, PULLDOWN_PACKETS))
            unit = float(stream.time_base or 0)
            if len({duration for _, duration in packets}) > 1 or any(pts is None for pts, _ in packets):
                return unit * np.array([duration for _, duration in packets])
            gaps = np.diff(sorted(pts or 0 for pts, _ in packets))
            return unit * gaps[: PULLDOWN_PACKETS - 16]  # reordered frames leave holes among the last
    return np.zeros(0)
