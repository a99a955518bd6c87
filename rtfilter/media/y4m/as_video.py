"""Y4M as the source or the destination of a `Video`, when the other end is a file of another kind."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

import av

from rtfilter.frames.av_frames import components, through_filters
from rtfilter.media.request import Warn
from rtfilter.media.video.conversion import Conversion
from rtfilter.media.video.description import FULL_RANGE, LIMITED_RANGE, UNKNOWN_RANGE, Description, Item, Video
from rtfilter.media.video.encoders import nearest_format
from rtfilter.media.video.losses import lost_labels, lost_properties, warn_of
from rtfilter.media.video.side_streams import name_of, side_streams
from rtfilter.media.y4m.pulldown import played_rate
from rtfilter.media.y4m.stream import Y4mFrame, Y4mHeader, Y4mReader, Y4mWriter

_COLOUR_TAGS = {  # by FFmpeg's name of the pixel format
    "gray": "mono",
    **{f"yuv{sampling}p": sampling for sampling in ("411", "420", "422", "444")},
    **{f"gray{bits}le": f"mono{bits}" for bits in (9, 10, 12, 16)},
    **{f"yuv{each}p{bits}le": f"{each}p{bits}" for each in ("420", "422", "444") for bits in (9, 10, 12, 14, 16)},
}
_CHROMA_LOCATIONS = {"420jpeg": "center", "420mpeg2": "left", "420paldv": "topleft"}
_RANGES = {True: FULL_RANGE, False: LIMITED_RANGE, None: UNKNOWN_RANGE}


def video_from_y4m(reader: Y4mReader, warn: Warn) -> Video:
    description, sources = _describe(reader.header), reader.whole_frames(warn, buffers=1)
    if reader.header.interlacing == "m":
        first = next(sources)
        description = replace(description, interlacing=reader.header.interlacing_of(first.parameters))
        sources = itertools.chain([first], sources)
    return Video(reader.name, description, _frames(sources, reader.header, description), reader.frame_count())


class Y4mVideoWriter:
    """Takes the items of `video` in order, and writes the frames."""

    def __init__(self, stream: BinaryIO, video: Video, warn: Warn) -> None:
        formats = [av.VideoFormat(name) for name in _COLOUR_TAGS]
        pixel_format = nearest_format(av.VideoFormat(video.description.pixel_format), formats).name
        self._convert = Conversion(video.description, pixel_format, warn, tagged=False)
        header = _header_for(replace(self._convert.description, rate=played_rate(video)))
        lost = lost_properties(self._convert.description, _describe(header)) + lost_labels(video, None)
        warn_of([*map(name_of, side_streams(video)), *lost], warn)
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


def _describe(header: Y4mHeader) -> Description:
    family = {1: "gray", 3: f"yuv{header.sampling}p", 4: "yuva444p"}[len(header.plane_shapes)]
    depth = header.bit_depth
    return Description(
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


def _header_for(video: Description) -> Y4mHeader:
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


def _frames(sources: Iterator[Y4mFrame], header: Y4mHeader, description: Description) -> Iterator[Item]:
    for index, source in enumerate(sources):
        frame = _frame(source, header, description)
        frame.pts, frame.duration, frame.time_base = index, 1, description.time_base
        yield frame


def _frame(source: Y4mFrame, header: Y4mHeader, description: Description) -> av.VideoFrame:
    frame = av.VideoFrame(description.width, description.height, description.pixel_format)
    frame.color_range = description.color_range
    padding = _padding_bits(header.bit_depth)
    for view, plane in zip(components(frame), source.planes, strict=True):
        view[...] = plane << padding if padding else plane
    if (order := header.interlacing_of(source.parameters)) != "p":
        return through_filters(frame, ("setfield", {"mode": f"{order}ff"}))
    return frame
