"""Pages as video and video as pages, for when one end of a job is an image file and the other is not."""

import itertools
import struct
from collections.abc import Iterator
from fractions import Fraction

import av
import numpy as np

from rtfilter.frames.av_frames import components, samples
from rtfilter.media.images.page import TURNS, UPRIGHT, Page, Pages, check_channels, plain, upright
from rtfilter.media.request import Warn
from rtfilter.media.video.stream import (
    FULL_RANGE,
    HLG,
    PQ,
    RGB_MATRIX,
    UNSPECIFIED,
    Item,
    Video,
    VideoProperties,
    bit_depth,
    has_alpha,
)
from rtfilter.media.video.writing.conversion import FrameConverter
from rtfilter.media.video.writing.losses import lost_metadata, warn_not_kept
from rtfilter.media.video.writing.other_streams import describe_stream, other_streams
from rtfilter.media.y4m import DEFAULT_RATE

MILLISECOND = Fraction(1, 1000)
_PIXEL_FORMATS = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}  # by channel count
_DEPTHS = (9, 10, 12, 14)  # that FFmpeg has formats for, between 8 and 16


def video_from_pages(source: Pages, warn: Warn, rate: Fraction | None = None) -> Video:
    """A `rate` overrides an animation's own times."""
    first = next(source.pages)
    metadata: dict[str, object] = {"colour profile": first.icc_profile, "EXIF": first.exif, "XMP": first.xmp}
    metadata["no-data value"] = first.nodata is not None
    warn_not_kept([*(name for name, present in metadata.items() if present), *first.native_names], warn)
    frame, time_base = _frame(first, source.name, warn), 1 / rate if rate else MILLISECOND
    properties = VideoProperties(
        frame.width,
        frame.height,
        frame.format.name,
        rate or 1 / (_milliseconds(first) * MILLISECOND),
        time_base,
        color_range=frame.color_range,
        colorspace=frame.colorspace,
    )

    def frames() -> Iterator[Item]:
        elapsed = 0
        for page in itertools.chain([first], source.pages):
            frame = _frame(page, source.name, warn)
            frame.pts, frame.duration, frame.time_base = elapsed, 1 if rate else _milliseconds(page), time_base
            elapsed, frame.opaque = elapsed + frame.duration, page.track
            if page.track:
                warn("the stack's channels take turns as the video's frames; a .tif keeps them apart")
            yield frame

    return Video(source.name, properties, frames(), source.count)


def pages_from_video(video: Video, frames: Iterator[av.VideoFrame], warn: Warn) -> Pages:
    """Grey and RGB keep their samples. Y, U and V become RGB of 8 or 16 bits."""
    target = av.VideoFormat(video.properties.pixel_format)
    if len(target.components) > 2 and not target.is_rgb:
        target = av.VideoFormat(_PIXEL_FORMATS[3 + has_alpha(target)][bit_depth(target) > 8])
    convert, bits = FrameConverter(video.properties, target.name, lambda _: None), bit_depth(target)
    lost = [*map(describe_stream, other_streams(video)), *lost_metadata(video, None)]
    if video.properties.pixel_aspect not in (None, 1):
        lost.append("pixel aspect")
    if video.properties.color_trc in (PQ, HLG):
        lost.append("HDR")
    orientation = _orientation(video.properties.side_data.get("DISPLAYMATRIX"))
    warn_not_kept(lost + ["rotation"] * (orientation is None), warn)

    def page(frame: av.VideoFrame) -> Page:
        pixels = np.dstack(samples(convert(frame)))
        white = 1 if pixels.dtype.kind == "f" else 2**bits - 1
        return Page(
            pixels,
            "rgb" if pixels.shape[2] > 2 else "grey",
            orientation or UPRIGHT,
            video.properties.side_data.get("ICC_PROFILE"),
            bit_depth=bits if 8 < bits < 16 else None,
            full_scale=None if white in (255, 65535) else (0, white),
            interlaced=frame.interlaced_frame,
        )

    return Pages(video.name, video.frame_count, map(page, frames))


def _orientation(matrix: bytes | None) -> int | None:
    """EXIF's, unless the angle is no right one. A display matrix shows (x, y) at (a x + c y, b x + d y)."""
    a, b, _, c, d = np.sign(struct.unpack_from("5i", matrix)) if matrix else (1, 0, 0, 0, 1)
    turn = (False, d, a) if b == c == 0 else (True, b, c) if a == d == 0 else None
    return next((orientation for orientation, each in TURNS.items() if each == turn), None)


def _milliseconds(page: Page) -> int:
    return max(round(page.milliseconds or 1000 / DEFAULT_RATE), 1)


def _frame(page: Page, name: str, warn: Warn) -> av.VideoFrame:
    check_channels(page, name)
    page = upright(plain(page, name, warn, keep_counts=page.bit_depth in _DEPTHS and not page.has_alpha))
    pixels = page.pixels[..., [0, 0, 0, 1]] if page.pixels.shape[2] == 2 else page.pixels
    height, width, channels = pixels.shape
    counted = page.bit_depth and f"{'gbrp' if channels > 1 else 'gray'}{page.bit_depth}le"
    frame = av.VideoFrame(width, height, counted or _PIXEL_FORMATS[channels][pixels.itemsize - 1])
    frame.color_range, frame.colorspace = FULL_RANGE, RGB_MATRIX if channels > 1 else UNSPECIFIED
    for channel, view in enumerate(components(frame)):
        view[...] = pixels[..., channel]
    return frame
