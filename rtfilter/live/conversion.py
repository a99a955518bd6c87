"""Convert pictures to the pipeline's one form, which is 8-bit 4:2:0 with tags, and from it."""

import functools
from fractions import Fraction

import av
import numpy as np
from av.video.reformatter import Colorspace, Interpolation, VideoReformatter

from rtfilter.core.images import Image
from rtfilter.frames.av_frames import SCALER_THREADS, components, fill
from rtfilter.frames.yuv import MATRIX_CODES, ColourTags, Size, Yuv
from rtfilter.live.frames import Frame
from rtfilter.live.opencv import load_opencv
from rtfilter.media.video.stream import FULL_RANGE, LIMITED_RANGE, UNSPECIFIED
from rtfilter.media.video.writing.conversion import SWS_ACCURATE_RND
from rtfilter.video.brightened import brightened

SCALING = int(Interpolation.BILINEAR) | SWS_ACCURATE_RND  # The fast paths round down.


def from_av(frame: av.VideoFrame, aspect: Fraction | None = None, scaler: VideoReformatter | None = None) -> Yuv:
    """Return a decoded frame with square pixels, in its own range and matrix if it has those."""
    width = frame.width if (aspect or 1) == 1 else max(2, 2 * round(frame.width * (aspect or 1) / 2))
    name, is_grey = frame.format.name, len(frame.format.components) < 3 and not frame.format.has_palette
    matrix = next((name for name, codes in MATRIX_CODES.items() if frame.colorspace in codes), None)
    is_full = name.startswith("yuvj") or frame.color_range == FULL_RANGE or (is_grey and not frame.color_range)
    tags = ColourTags(is_full, matrix or "bt601", frame.color_trc or UNSPECIFIED, frame.color_primaries or UNSPECIFIED)
    if width == frame.width and name in ("yuv420p", "yuvj420p"):
        return Yuv(tuple(components(frame)), tags, frame.interlaced_frame)
    if width == frame.width and name in ("yuv422p", "yuvj422p") and frame.height % 2 == 0:  # as webcams' JPEGs are
        luma, *chroma = components(frame)
        return Yuv((luma, *map(_mean_of_row_pairs, chroma)), tags, frame.interlaced_frame)
    if is_rgb := frame.format.is_rgb or frame.format.has_palette:
        tags = tags._replace(full_range=False, matrix="bt601")
    converted = (scaler or VideoReformatter()).reformat(
        frame,
        width,
        frame.height,
        "yuv420p",
        dst_colorspace=Colorspace.ITU601 if is_rgb else None,
        src_color_range=FULL_RANGE if is_full or is_rgb else LIMITED_RANGE,
        dst_color_range=FULL_RANGE if tags.full_range else LIMITED_RANGE,
        interpolation=SCALING,
        threads=SCALER_THREADS,
    )
    return Yuv(tuple(components(converted)), tags, frame.interlaced_frame)


def _mean_of_row_pairs(plane: Image) -> Image:
    """Return an 8-bit plane at half its height, without the 16 bits that a sum would need. The scaler is slower."""
    upper, lower = plane[::2].copy(), plane[1::2].copy()  # NumPy is quicker on contiguous rows
    differing = upper ^ lower
    upper &= lower
    upper += differing // 2
    upper |= differing & 1  # A half goes to the odd level, so that no tint builds up.
    return upper


def to_av(picture: Yuv) -> av.VideoFrame:
    """Return a new PyAV frame with the picture's samples and tags."""
    frame, tags = av.VideoFrame(*picture.size, "yuv420p"), picture.tags
    fill(frame, picture.planes)
    frame.color_range, frame.colorspace = FULL_RANGE if tags.full_range else LIMITED_RANGE, MATRIX_CODES[tags.matrix][0]
    frame.color_trc, frame.color_primaries = tags.curve, tags.primaries
    return frame


def from_bgr(image: Image) -> Yuv:
    return from_av(av.VideoFrame.from_ndarray(np.ascontiguousarray(image), "bgr24"))


def to_bgr(picture: Yuv) -> Image:
    """Return a picture as a new BGR image."""
    frame = to_av(picture).reformat(format="bgr24", interpolation=SCALING, threads=SCALER_THREADS)
    return np.ascontiguousarray(frame.to_ndarray())


def lit_alike(frame: Frame) -> Image:
    """Return a frame's original as BGR, with the light that its filtered picture has been given."""
    return to_bgr(brightened(frame.original, frame.stops) if frame.stops else frame.original)


def black(size: Size) -> Yuv:
    half = (size.height + 1) // 2, (size.width + 1) // 2
    shapes = zip((size[::-1], half, half), ColourTags().black, strict=True)
    return Yuv(tuple(np.full(shape, level, np.uint8) for shape, level in shapes))


def with_tags(picture: Yuv, tags: ColourTags) -> Yuv:
    """Return a picture in the range and the matrix of `tags`. One that has those already is not copied."""
    if (picture.tags.full_range, picture.tags.matrix) == (tags.full_range, tags.matrix):
        return picture._replace(tags=tags)
    cv2, matrix = load_opencv(), _matrix_between(picture.tags, tags)  # FFmpeg's scaler takes several times as long
    if picture.tags.matrix == tags.matrix:
        pairs = zip(picture.planes, matrix.diagonal(), matrix[:, 3], strict=False)
        return Yuv(tuple(cv2.addWeighted(plane, gain, plane, 0, offset) for plane, gain, offset in pairs), tags)
    # Grey is grey in every matrix, so the new chroma needs nothing of the luma.
    luma, *chroma = picture.planes
    added, *chroma = cv2.split(cv2.transform(cv2.merge(chroma).astype(np.float32), matrix[:3, 1:]))
    luma = cv2.addWeighted(luma, matrix[0, 0], cv2.resize(added, picture.size), 1, 0, dtype=cv2.CV_8U)
    return Yuv((luma, *(np.rint(plane).clip(0, 255).astype(np.uint8) for plane in chroma)), tags)


@functools.cache
def _matrix_between(source: ColourTags, target: ColourTags) -> Image:
    return target.from_bgr() @ np.linalg.inv(source.from_bgr())
