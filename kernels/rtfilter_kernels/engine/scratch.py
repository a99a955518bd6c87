"""Allocate aligned and padded rows, so that kernels can load and store whole vectors past a row's ends."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtfilter_kernels.engine.vector import LANES

CACHE_LINE = 64  # bytes


class Scratch(NamedTuple):
    """A kernel argument that asks for zeroed working rows, which last for one call. Make one with `scratch`."""

    height: int
    samples: int
    stride: int  # in bytes, as is the margin
    margin: int
    dtype: np.dtype[Any]


@functools.lru_cache(maxsize=256)
def scratch(height: int, samples: int, dtype: Any, margin: int = 0) -> Scratch:
    """Describe working rows that start on cache lines, padded by `margin` samples and two vectors on each side."""
    dtype = np.dtype(dtype)
    margin_lines = math.ceil((margin + 2 * LANES) * dtype.itemsize / CACHE_LINE)
    row_lines = math.ceil(samples * dtype.itemsize / CACHE_LINE)
    # With an odd number of lines to a row, the rows do not compete for the same cache sets.
    return Scratch(height, samples, ((row_lines + 2 * margin_lines) | 1) * CACHE_LINE, margin_lines * CACHE_LINE, dtype)


def padded(shape: tuple[int, ...], dtype: Any, margin: int = 0) -> NDArray[Any]:
    """Return an array of zeros whose rows are aligned and padded like those of `scratch`."""
    layout = scratch(shape[0], shape[1], dtype, margin)
    memory = np.zeros(layout.height * layout.stride + CACHE_LINE, np.uint8)
    first = -memory.ctypes.data % CACHE_LINE + layout.margin
    return np.ndarray(shape, layout.dtype, memory, first, (layout.stride, layout.dtype.itemsize))


def aligned(shape: tuple[int, ...]) -> NDArray[np.float32]:
    """Return a contiguous float32 array of zeros that starts on a cache line and has no padding."""
    memory = np.zeros(4 * math.prod(shape) + CACHE_LINE, np.uint8)
    return np.ndarray(shape, np.float32, memory, -memory.ctypes.data % CACHE_LINE)
