"""Scale, rotate and mirror pictures."""

from typing import NamedTuple

import cv2

from rtfilter.live.frames import BgrImage, Size

ROTATIONS = {90: cv2.ROTATE_90_CLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_COUNTERCLOCKWISE}


def fit(picture: BgrImage, size: Size) -> BgrImage:
    """Scale a picture to `size` without changing its proportions, adding black bars where they differ."""
    own = Size.of(picture)
    if own == size:
        return picture
    scale = min(size.width / own.width, size.height / own.height)
    width, height = max(1, round(own.width * scale)), max(1, round(own.height * scale))
    scaled = cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)
    top, left = (size.height - height) // 2, (size.width - width) // 2
    bottom, right = size.height - height - top, size.width - width - left
    return cv2.copyMakeBorder(scaled, top, bottom, left, right, cv2.BORDER_CONSTANT, value=(0, 0, 0))


class Transform(NamedTuple):
    """The change made to each of a source's pictures: scaling, then rotation, then mirroring from left to right."""

    size: Size | None = None  # before rotating
    rotate: int = 0  # degrees clockwise
    mirror: bool = False

    def __call__(self, picture: BgrImage) -> BgrImage:
        if self.size:
            picture = fit(picture, self.size)
        if self.rotate:
            picture = cv2.rotate(picture, ROTATIONS[self.rotate])
        return cv2.flip(picture, 1) if self.mirror else picture
