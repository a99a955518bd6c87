"""Scale, rotate and mirror pictures."""

from typing import NamedTuple

import cv2

from rtfilter.core.images import Image
from rtfilter.frames.yuv import Yuv
from rtfilter.live.conversion import to_bgr
from rtfilter.live.frames import LiveImage, Size

ROTATIONS = {90: cv2.ROTATE_90_CLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_COUNTERCLOCKWISE}


def fit(picture: LiveImage, size: Size) -> LiveImage:
    """Scale a picture to `size` without changing its proportions, adding black bars where they differ."""
    if Size.of(picture) == size:
        return picture
    if not (isinstance(picture, Yuv) and size.is_even):
        return _boxed(to_bgr(picture), size, _scaled_size(Size.of(picture), size), 0)
    half = Size(size.width // 2, size.height // 2)
    scaled = _scaled_size(Size.of(picture.planes[1]), half)
    planes = zip(picture.planes, picture.tags.black, (2, 1, 1), strict=True)
    return picture._replace(planes=tuple(_boxed(plane, half, scaled, black, unit) for plane, black, unit in planes))


def _scaled_size(own: Size, size: Size) -> Size:
    """Return the largest size within `size` that has the proportions of `own`."""
    scale = min(size.width / own.width, size.height / own.height)
    return Size(max(1, round(own.width * scale)), max(1, round(own.height * scale)))


def _boxed(image: Image, size: Size, scaled: Size, black: int, unit: int = 1) -> Image:
    """Return an image that is `scaled`, in the middle of a black one of `size`. Both count in so many samples."""
    interpolation = cv2.INTER_AREA if unit * scaled.width < image.shape[1] else cv2.INTER_LINEAR
    image = cv2.resize(image, (unit * scaled.width, unit * scaled.height), interpolation=interpolation)
    top, left = (size.height - scaled.height) // 2, (size.width - scaled.width) // 2
    bottom, right = size.height - scaled.height - top, size.width - scaled.width - left
    return cv2.copyMakeBorder(
        image, unit * top, unit * bottom, unit * left, unit * right, cv2.BORDER_CONSTANT, value=(black,) * 3
    )


class Transform(NamedTuple):
    """The change made to each of a source's pictures: scaling, then rotation, then mirroring from left to right."""

    size: Size | None = None  # before rotating
    rotate: int = 0  # degrees clockwise
    mirror: bool = False

    def __call__(self, picture: LiveImage) -> LiveImage:
        if self.size:
            picture = fit(picture, self.size)
        if isinstance(picture, Yuv):
            return picture._replace(planes=tuple(map(self._turned, picture.planes)))
        return self._turned(picture)

    def _turned(self, image: Image) -> Image:
        if self.rotate:
            image = cv2.rotate(image, ROTATIONS[self.rotate])
        return cv2.flip(image, 1) if self.mirror else image
