"""The border that a container hides. PyAV cannot write one, so it is cut off."""

import struct

import av

from rtfilter.frames.av_frames import through_filters
from rtfilter.media.request import Warn
from rtfilter.media.video import matroska
from rtfilter.media.video.description import header_for
from rtfilter.media.video.encoders import chroma_steps

_APERTURE = struct.Struct(">8i")  # width, height and the centre's offsets, each as a fraction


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
