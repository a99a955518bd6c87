"""Convert a live picture for an output that needs another form than the source's."""

import functools

import cv2
import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.brightening import brightened
from rtfilter.frames.yuv import ColourTags, Yuv
from rtfilter.live.frames import BgrImage, Frame, LiveImage, Size


def to_bgr(image: LiveImage) -> BgrImage:
    """Return an image as BGR. One that is BGR already is not copied."""
    if not isinstance(image, Yuv):
        return image
    luma, *chroma = image.planes
    whole = cv2.merge([luma, *(cv2.resize(plane, Size.of(image)) for plane in chroma)])
    return cv2.transform(whole, _matrix_between(image.tags, None)[:3])


def lit_alike(frame: Frame, stops: float) -> BgrImage:
    """Return a frame's original as BGR, with the stops of light that its filtered picture has been given."""
    return to_bgr(brightened(frame.original, stops) if stops else frame.original)


def to_yuv(image: LiveImage, tags: ColourTags) -> Yuv:
    """Return an image of any size as 4:2:0 with these tags. One that has them already is not copied."""
    if not isinstance(image, Yuv):
        to_luma, to_chroma, _ = np.split(tags.from_bgr(), [1, 3])
        width, height = Size.of(image)
        even = cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
        halved = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return Yuv((cv2.transform(image, to_luma), *cv2.split(cv2.transform(halved, to_chroma))), tags)
    if image.tags == tags:
        return image
    matrix = _matrix_between(image.tags, tags)
    if image.tags.matrix == tags.matrix:
        pairs = zip(image.planes, matrix.diagonal(), matrix[:, 3], strict=False)
        return Yuv(tuple(cv2.addWeighted(plane, gain, plane, 0, offset) for plane, gain, offset in pairs), tags)
    # Grey is grey in every matrix, so the new chroma needs nothing of the luma.
    luma, *chroma = image.planes
    added, *chroma = cv2.split(cv2.transform(cv2.merge(chroma).astype(np.float32), matrix[:3, 1:]))
    luma = cv2.addWeighted(luma, matrix[0, 0], cv2.resize(added, Size.of(image)), 1, 0, dtype=cv2.CV_8U)
    return Yuv((luma, *(np.rint(plane).clip(0, 255).astype(np.uint8) for plane in chroma)), tags)


@functools.cache
def _matrix_between(source: ColourTags, target: ColourTags | None) -> Image:
    """Return the 4x4 matrix from one kind of YUV to another, or to BGR if `target` is None."""
    to_colours = np.linalg.inv(source.from_bgr())
    return target.from_bgr() @ to_colours if target else to_colours
