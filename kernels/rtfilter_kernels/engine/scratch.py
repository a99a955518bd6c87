"""Rows with room around them, for kernels to work in."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtfilter_kernels.engine.vector import LANES

CACHE_LINE = 64


class Scratch(NamedTuple):
    """As a kernel's argument: zeroed rows that last for one call. Make one with `scratch`."""

    height: int
    samples: int
    stride: int  # in bytes, as is the margin
    margin: int
    dtype: np.dtype[Any]


@functools.lru_cache(maxsize=256)
def scratch(height: int, samples: int, dtype: Any, margin: int = 0) -> Scratch:
    """Rows that start on cache lines, with at least `margin` samples and two vectors to spare on each side."""
    dtype = np.dtype(dtype)
    side, row = (-(-count * dtype.itemsize // CACHE_LINE) for count in (margin + 2 * LANES, samples))
    # With an odd number of lines to a row, the rows do not compete for the same cache sets.
    return Scratch(height, samples, ((row + 2 * side) | 1) * CACHE_LINE, side * CACHE_LINE, dtype)


def padded(shape: tuple[int, ...], dtype: Any, margin: int = 0) -> NDArray[Any]:
    """The same layout as an array that lasts."""
    layout = scratch(shape[0], shape[1], dtype, margin)
    memory = np.zeros(layout.height * layout.stride + CACHE_LINE, np.uint8)
    first = -memory.ctypes.data % CACHE_LINE + layout.margin
    return np.ndarray(shape, layout.dtype, memory, first, (layout.stride, layout.dtype.itemsize))


def aligned(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Zeros that start on a cache line, with no margins."""
    memory = np.zeros(4 * math.prod(shape) + CACHE_LINE, np.uint8)
    return np.ndarray(shape, np.float32, memory, -memory.ctypes.data % CACHE_LINE)
