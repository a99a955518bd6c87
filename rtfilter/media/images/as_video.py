"""Pages as video and video as pages, for when one end of a job is an image file and the other is not."""

import itertools
from collections.abc import Iterator
from fractions import Fraction

import av
import numpy as np

from rtfilter.media.images.page import UPRIGHT, Page, Pages
from rtfilter.media.images.writing import plain, upright
from rtfilter.media.request import Warn
from rtfilter.media.video.conversion import Conversion
from rtfilter.media.video.description import FULL_RANGE, RGB_MATRIX, UNSPECIFIED, Description, Item, Video
from rtfilter.media.video.encoders import bit_depth, has_alpha
from rtfilter.media.video.hdr import HLG, PQ
from rtfilter.media.video.losses import lost_labels, warn_of
from rtfilter.media.video.side_streams import name_of, side_streams
from rtfilter.media.y4m.stream import DEFAULT_RATE
from rtfilter.video.av_frames import components

MILLISECOND = Fraction(1, 1000)
_PIXEL_FORMATS = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le"), 4: ("rgba", "rgba64le")}  # by channel count
_ORIENTATIONS = {-90: 6, 90: 8, 180: 3, -180: 3}  # EXIF's, by degrees counter-clockwise


def video_from_pages(source: Pages, warn: Warn) -> Video:
    first = next(source.pages)
    metadata = {"colour profile": first.icc_profile, "EXIF": first.exif, "XMP": first.xmp}
    warn_of([name for name, present in metadata.items() if present], warn)
    frame = _frame(first, source.name)
    description = Description(
        frame.width,
        frame.height,
        frame.format.name,
        1 / (_milliseconds(first) * MILLISECOND),
        MILLISECOND,
        color_range=frame.color_range,
        colorspace=frame.colorspace,
    )
    return Video(source.name, description, _frames(itertools.chain([first], source.pages), source.name), source.count)


def pages_from_video(video: Video, frames: Iterator[av.VideoFrame], warn: Warn) -> Pages:
    source = av.VideoFormat(video.description.pixel_format)
    channels = 4 if has_alpha(source) else 3 if len(source.components) > 1 else 1
    convert = Conversion(video.description, _PIXEL_FORMATS[channels][bit_depth(source) > 8], lambda _: None)
    lost = [*map(name_of, side_streams(video)), *lost_labels(video, None)]
    if video.description.pixel_aspect not in (None, 1):
        lost.append("pixel aspect")
    if video.description.color_trc in (PQ, HLG):
        lost.append("HDR")
    warn_of(lost, warn)
    profile = video.description.side_data.get("ICC_PROFILE")

    def page(frame: av.VideoFrame) -> Page:
        pixels = np.dstack(components(convert(frame)))
        return Page(pixels, "rgb" if channels > 1 else "grey", _ORIENTATIONS.get(frame.rotation, UPRIGHT), profile)

    return Pages(video.name, video.frame_count, map(page, frames))


def _frames(pages: Iterator[Page], name: str) -> Iterator[Item]:
    elapsed = 0
    for page in pages:
        frame = _frame(page, name)
        frame.pts, frame.duration, frame.time_base = elapsed, _milliseconds(page), MILLISECOND
        elapsed += frame.duration
        yield frame


def _milliseconds(page: Page) -> int:
    return max(round(page.milliseconds or 1000 / DEFAULT_RATE), 1)


def _frame(page: Page, name: str) -> av.VideoFrame:
    pixels = upright(plain(page, name)).pixels
    if pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    height, width, channels = pixels.shape
    frame = av.VideoFrame(width, height, _PIXEL_FORMATS[channels][pixels.itemsize - 1])
    frame.color_range, frame.colorspace = FULL_RANGE, RGB_MATRIX if channels > 1 else UNSPECIFIED
    for channel, view in enumerate(components(frame)):
        view[...] = pixels[..., channel]
    return frame
