"""Turn the bytes of a camera's own formats into planes."""

from collections.abc import Callable

import cv2
import imagecodecs
import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.yuv import ColourTags, Size, Yuv


def _from_jpeg(data: Image, size: Size) -> Yuv:
    try:
        decoded = imagecodecs.jpeg8_decode(data.tobytes(), outcolorspace="YCbCr")
    except imagecodecs.Jpeg8Error as error:
        raise ValueError(str(error)) from error
    if decoded.shape != (size.height, size.width, 3):
        raise ValueError(f"a JPEG of the shape {decoded.shape} came for a frame of {size}")
    luma, *chroma = cv2.split(decoded)
    return Yuv((luma, *(_shrunk(plane, size) for plane in chroma)), ColourTags(full_range=True))


def _from_yuyv(data: Image, size: Size) -> Yuv:
    _, first, _, second = cv2.split(data.reshape(size.height, size.width // 2, 4))
    return Yuv(
        (cv2.extractChannel(data.reshape(size.height, size.width, 2), 0), _shrunk(first, size), _shrunk(second, size))
    )


def _from_nv12(data: Image, size: Size) -> Yuv:
    luma, chroma = np.split(data.reshape(size.height * 3 // 2, size.width), [size.height])
    return Yuv((luma, *cv2.split(chroma.reshape(size.height // 2, size.width // 2, 2))))


def _shrunk(chroma: Image, size: Size) -> Image:
    return cv2.resize(chroma, (size.width // 2, size.height // 2), interpolation=cv2.INTER_AREA)


# By four-letter code. Each takes a frame of an even size, and raises ValueError if the bytes do not make one.
UNPACKERS: dict[str, Callable[[Image, Size], Yuv]] = {
    "MJPG": _from_jpeg,
    "YUYV": _from_yuyv,
    "YUY2": _from_yuyv,
    "NV12": _from_nv12,
}
