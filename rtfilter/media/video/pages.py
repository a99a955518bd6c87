"""Convert pages to video frames and back, for jobs that have an image file on only one side."""

import itertools
import struct
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np

from rtfilter.frames.av_frames import components, samples
from rtfilter.media.images.page import (
    ORIENTATION_STEPS,
    UPRIGHT,
    Page,
    Pages,
    apply_orientation,
    check_channels,
    to_integer_samples,
)
from rtfilter.media.request import Warn
from rtfilter.media.video.stream import (
    FULL_RANGE,
    HLG,
    LINEAR,
    PQ,
    RGB_MATRIX,
    SRGB,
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
_PLACEHOLDER_DPIS = (1, 72, 96)  # programs write these when they know no scale
_PARTIAL_DEPTHS = (9, 10, 12, 14)  # the depths between 8 and 16 for which FFmpeg has pixel formats


def video_from_pages(source: Pages, warn: Warn, rate: Fraction | None = None) -> Video:
    """Return the pages as a video. A `rate` overrides the frame durations of an animation."""
    first = next(source.pages)
    metadata: dict[str, object] = {"colour profile": first.icc_profile, "EXIF": first.exif, "XMP": first.xmp}
    metadata["no-data value"] = first.nodata is not None
    metadata["looping"] = first.milliseconds is not None and first.plays != 1
    metadata["resolution"] = first.dpi and round(first.dpi[0]) not in _PLACEHOLDER_DPIS
    warn_not_kept([*(name for name, present in metadata.items() if present), *first.native_names], warn)
    frame = _frame_from_page(first, source.name, warn)
    time_base = 1 / rate if rate else MILLISECOND
    properties = VideoProperties(
        frame.width,
        frame.height,
        frame.format.name,
        rate or 1 / (_milliseconds(first) * MILLISECOND),
        time_base,
        color_range=frame.color_range,
        colorspace=frame.colorspace,
        color_trc={"linear": LINEAR, "srgb": SRGB}.get(first.transfer or "", UNSPECIFIED),
    )

    def frames() -> Iterator[Item]:
        elapsed = 0
        for page in itertools.chain([first], source.pages):
            frame = _frame_from_page(page, source.name, warn)
            frame.pts = elapsed
            frame.duration = 1 if rate else _milliseconds(page)
            frame.time_base = time_base
            elapsed = elapsed + frame.duration
            frame.opaque, frame.color_trc = page.track, properties.color_trc
            if page.track:
                warn("the stack's channels take turns as the video's frames; a .tif keeps them apart")
            yield frame

    return Video(source.name, properties, frames(), source.count)


def pages_from_video(video: Video, frames: Iterator[av.VideoFrame], warn: Warn, *, timed: bool = False) -> Pages:
    """Return `frames`, which belong to `video`, as pages. Grey and RGB keep their values; YUV becomes RGB.

    With `timed`, the pages have the durations that an animation needs.
    """
    target = av.VideoFormat(video.properties.pixel_format)
    if len(target.components) > 2 and not target.is_rgb:
        target = av.VideoFormat(_PIXEL_FORMATS[3 + has_alpha(target)][bit_depth(target) > 8])
    convert = FrameConverter(video.properties, target.name, lambda _: None)
    bits = bit_depth(target)
    lost = [*map(describe_stream, other_streams(video)), *lost_metadata(video, None)]
    if video.properties.pixel_aspect not in (None, 1):
        lost.append("pixel aspect")
    if video.properties.color_trc in (PQ, HLG):
        lost.append("HDR")
    orientation = exif_orientation(video.properties.side_data.get("DISPLAYMATRIX"))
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
            is_wanted=frame.pts is not None,
            transfer="linear" if video.properties.color_trc == LINEAR else None,
        )

    def timed_pages() -> Iterator[Page]:
        previous = None
        for frame, following in itertools.pairwise(itertools.chain(frames, [None])):
            assert frame
            is_timed = following and None not in (frame.pts, following.pts)
            seconds = following.time - frame.time if following and is_timed else 1 / video.properties.rate
            yield replace(page(frame), milliseconds=1000 * float(seconds) if following or previous else None)
            previous = frame

    return Pages(video.name, video.frame_count, timed_pages() if timed else map(page, frames))


def exif_orientation(matrix: bytes | None) -> int | None:
    """Return the EXIF orientation that equals a display matrix, or None if it does not rotate by right angles."""
    # The matrix shows the pixel (x, y) at (a x + c y, b x + d y).
    a, b, _, c, d = np.sign(struct.unpack_from("5i", matrix)) if matrix else (1, 0, 0, 0, 1)
    steps = (False, d, a) if b == c == 0 else (True, b, c) if a == d == 0 else None
    return next((orientation for orientation, each in ORIENTATION_STEPS.items() if each == steps), None)


def _milliseconds(page: Page) -> int:
    """Return the page's duration in whole milliseconds, or that of a frame at the default rate."""
    return max(round(page.milliseconds or 1000 / DEFAULT_RATE), 1)


def _frame_from_page(page: Page, name: str, warn: Warn) -> av.VideoFrame:
    """Return the page as an upright video frame in grey, RGB or RGBA."""
    check_channels(page, name)
    page = apply_orientation(
        to_integer_samples(page, name, warn, keep_counts=page.bit_depth in _PARTIAL_DEPTHS and not page.has_alpha)
    )
    pixels = page.pixels[..., [0, 0, 0, 1]] if page.pixels.shape[2] == 2 else page.pixels
    height, width, channels = pixels.shape
    deep_format = page.bit_depth and f"{'gbrp' if channels > 1 else 'gray'}{page.bit_depth}le"
    frame = av.VideoFrame(width, height, deep_format or _PIXEL_FORMATS[channels][pixels.itemsize - 1])
    frame.color_range = FULL_RANGE
    frame.colorspace = RGB_MATRIX if channels > 1 else UNSPECIFIED
    for channel, view in enumerate(components(frame)):
        view[...] = pixels[..., channel]
    return frame
