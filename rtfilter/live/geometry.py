"""Scale, rotate and mirror pictures."""

import numpy as np

from rtfilter.frames.yuv import Size, Yuv
from rtfilter.live.opencv import load_opencv


def fit(picture: Yuv, size: Size) -> Yuv:
    """Scale a picture to `size` without changing its proportions, adding black bars where they differ."""
    if (own := picture.size) == size:
        return picture
    cv2, scale = load_opencv(), min(size.width / own.width, size.height / own.height)
    scaled = [max(1, round(side * scale)) for side in own]
    left, top = ((outer - inner) // 4 * 2 for outer, inner in zip(size, scaled, strict=True))  # whole chroma samples
    planes = []
    for plane, black, step in zip(picture.planes, picture.tags.black, (1, 2, 2), strict=True):
        width, height, outer_width, outer_height = (-(-side // step) for side in (*scaled, *size))
        plane = cv2.resize(plane, (width, height), interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_LINEAR)
        y, x = top // step, left // step
        bars = y, outer_height - height - y, x, outer_width - width - x
        planes.append(cv2.copyMakeBorder(plane, *bars, cv2.BORDER_CONSTANT, value=black))
    return Yuv(tuple(planes), picture.tags)


def with_even_sides(picture: Yuv) -> Yuv:
    """Return a picture whose last row and column are repeated, if 4:2:0 encoders need that."""
    (width, height), (luma, *chroma) = picture.size, picture.planes
    if width % 2 or height % 2:
        luma = np.pad(luma, ((0, height % 2), (0, width % 2)), "edge")
    return picture._replace(planes=(luma, *chroma))


def turned(picture: Yuv, degrees: int, mirror: bool = False) -> Yuv:
    """Return a picture that is turned clockwise, and then mirrored from left to right."""
    planes = picture.planes
    if degrees % 360:
        cv2 = load_opencv()
        turn = {90: cv2.ROTATE_90_CLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_COUNTERCLOCKWISE}[degrees % 360]
        planes = tuple(cv2.rotate(plane, turn) for plane in planes)
    planes = tuple(load_opencv().flip(plane, 1) for plane in planes) if mirror else planes
    return Yuv(planes, picture.tags, picture.is_interlaced and not degrees % 180)
