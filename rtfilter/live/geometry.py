"""Bringing a picture to a fixed size, and turning it."""

from typing import NamedTuple

import cv2

from rtfilter.live.frames import BgrImage, Size


def fit(picture: BgrImage, size: Size) -> BgrImage:
    """Scale to `size` keeping the proportions, with black bars where they differ."""
    own = Size.of(picture)
    if own == size:
        return picture
    scale = min(size.width / own.width, size.height / own.height)
    width, height = max(1, round(own.width * scale)), max(1, round(own.height * scale))
    scaled = cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)
    top, left = (size.height - height) // 2, (size.width - width) // 2
    bottom, right = size.height - height - top, size.width - width - left
    return cv2.copyMakeBorder(scaled, top, bottom, left, right, cv2.BORDER_CONSTANT, value=(0, 0, 0))


def turned(picture: BgrImage, degrees: int, *, mirror: bool) -> BgrImage:
    """Turned clockwise, and then mirrored from left to right."""
    if degrees:
        picture = cv2.rotate(
            picture, {90: cv2.ROTATE_90_CLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_COUNTERCLOCKWISE}[degrees]
        )
    return cv2.flip(picture, 1) if mirror else picture


class Shaping(NamedTuple):
    """What is done to each picture of a source."""

    size: Size | None = None  # before turning
    rotate: int = 0
    mirror: bool = False

    def __call__(self, picture: BgrImage) -> BgrImage:
        return turned(fit(picture, self.size) if self.size else picture, self.rotate, mirror=self.mirror)
