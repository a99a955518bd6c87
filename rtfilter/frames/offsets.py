"""Take a sensor's offsets out of each frame before it is filtered: a dark frame's pattern, or stripes."""

import math
from collections.abc import Sequence

import numpy as np

from rtfilter.core.dither import FRAME_STEP
from rtfilter.core.images import Image, as_rows, channel_count, colour_count, has_alpha
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.offsets import subtract_offsets

DITHER_SPAN = 0.98  # under a whole level, so that a sample without an offset keeps its value


class OffsetRemover:
    """Subtract offsets from one image of each frame, into a buffer of its own.

    Fill `pattern` by row, column and colour, and `rows` by row and colour. Integers are rounded at another threshold
    in each frame, or the rounding's error would be a fixed pattern too.
    """

    def __init__(self, first: Image, bit_depth: int | None, pattern_rows: int) -> None:
        first, channels, colours = as_rows(first), channel_count(first), colour_count(np.atleast_3d(first))
        dtype, self._is_rounded = np.promote_types(first.dtype, np.float32), first.dtype.kind == "u"
        self._out, self._source, self._count = np.empty(first.shape, first.dtype), Slot(first), 0
        pattern = np.zeros((pattern_rows, first.shape[1], channels), dtype)
        self._by_row = np.zeros((len(first), LANES // channels + 2, channels), dtype)
        self.pattern, self.rows = pattern[..., :colours], np.zeros((len(first), colours), dtype)
        most = 2.0 ** (bit_depth if bit_depth and first.itemsize > 1 else 8 * first.itemsize) - 1
        planes = (each.reshape(len(each), -1) for each in (pattern, self._by_row))
        self._subtract = subtract_offsets.bind(self._source, self._out, *planes, most if self._is_rounded else math.inf)

    def __call__(self, image: Image) -> Image:
        """Return the image without the offsets. It is valid until the next call."""
        dither = self._is_rounded * DITHER_SPAN * ((self._count * FRAME_STEP + 0.5) % 1 - 0.5)
        self._by_row[..., : self.rows.shape[1]] = self.rows[:, None] + dither
        self._count += 1
        self._source.hold(as_rows(image))
        self._subtract(0, len(image))
        self._source.release()
        if has_alpha(image):
            self._out[..., -1] = image[..., -1]
        return self._out.reshape(image.shape).astype(image.dtype, copy=False)


def layout_of(images: Sequence[Image]) -> list[tuple[tuple[int, ...], np.dtype[np.generic]]]:
    """Return the shape and the dtype of each of a frame's images."""
    return [(image.shape, image.dtype) for image in images]
