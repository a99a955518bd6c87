"""Join each frame of a video with its result, so that a player shows before on the left and after on the right."""

from dataclasses import replace

import av

from rtfilter.frames.av_frames import SCALER_THREADS, fill, samples
from rtfilter.media.images.page import UPRIGHT, across_and_step, beside
from rtfilter.media.video.pages import exif_orientation
from rtfilter.media.video.stream import VideoProperties, chroma_steps


def doubled(video: VideoProperties) -> VideoProperties:
    """Return the properties of a video of such joined frames."""
    height, width = _joined_shape(video, video.height, video.width, av.VideoFormat(video.pixel_format))
    return replace(video, width=width, height=height)


def joined(pair: tuple[av.VideoFrame, av.VideoFrame], video: VideoProperties) -> av.VideoFrame:
    """Return one frame that holds both, with the result's time and tags."""
    before, after = pair
    height, width = _joined_shape(video, after.height, after.width, after.format)
    both = after.reformat(width, height, interpolation="POINT", threads=SCALER_THREADS)
    planes = zip(samples(before), samples(after), samples(both), strict=True)
    fill(both, [beside(a, b, _orientation(video), like.shape) for a, b, like in planes])
    return both


def _orientation(video: VideoProperties) -> int:
    return exif_orientation(video.side_data.get("DISPLAYMATRIX")) or UPRIGHT


def _joined_shape(video: VideoProperties, height: int, width: int, pixel_format: av.VideoFormat) -> list[int]:
    """Return the size of both. The first loses what does not fill a sample of chroma, so the second starts on one."""
    shape, (axis, _) = [height, width], across_and_step(_orientation(video))
    shape[axis] += shape[axis] - shape[axis] % chroma_steps(pixel_format)[1 - axis]
    return shape
