"""Bring a picture to a fixed size."""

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
