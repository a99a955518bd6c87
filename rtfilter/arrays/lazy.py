"""Denoise a Dask array lazily, in blocks that overlap in time and, for very large frames, in space."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtfilter.arrays.axes import Axes
from rtfilter.core.images import Image

LEAD_IN = 32  # frames before a block, in which the filter settles and the background begins to show
MARGIN = 64  # pixels around a tile: twice the coarsest scale of noise, and whole regions of the noise map
BLOCK_BYTES = 64 * 2**20  # a block with its lead-in and its result then fits a small worker several times
LARGEST_FRAME = 2048 * 2048 * 3  # samples; `best` needs a gigabyte for such a frame, so larger ones go in tiles
TILE = 1024  # pixels a side; the margins then add about a quarter to the work


def map_overlapping_blocks(
    array: Any, work: Callable[[Image], Image], axes: Axes, delay: int | None, dtype: np.dtype[Any], *, may_tile: bool
) -> Any:
    """Return a lazy array, chunked like `array`, that applies `work` to overlapping blocks of it.

    `delay` is the number of frames that the method looks ahead, or None if it filters each frame on its own.
    """
    sizes = dict(enumerate(array.shape))
    depths: dict[int, Any] = dict.fromkeys(sizes, 0)
    if may_tile and math.prod(size for axis, size in sizes.items() if axis != axes.time) > LARGEST_FRAME:
        for axis in sizes.keys() - set(axes):
            if sizes[axis] > TILE + MARGIN:
                sizes[axis] = TILE
                depths[axis] = MARGIN
    if axes.time is not None:
        frame_bytes = math.prod(size for axis, size in sizes.items() if axis != axes.time) * dtype.itemsize
        length = max(BLOCK_BYTES // frame_bytes, 1 if delay is None else LEAD_IN)
        if sizes[axes.time] >= length + LEAD_IN:
            sizes[axes.time] = length
            depths[axes.time] = 0 if delay is None else (LEAD_IN, delay)
    blocks = array.rechunk(tuple(_chunks(array.shape[axis], sizes[axis], depths[axis]) for axis in sizes))
    result = blocks.map_overlap(work, depth=depths, boundary="none", meta=array._meta.astype(dtype))
    return result.rechunk(array.chunks)


def _chunks(length: int, size: int, depth: int | tuple[int, int]) -> tuple[int, ...]:
    """Return the chunk sizes along one axis. A last chunk that is shorter than the overlap joins the one before it."""
    whole, rest = divmod(length, size)
    if rest >= max(np.max(depth), 1):
        return (size,) * whole + (rest,)
    return (size,) * (whole - 1) + (size + rest,)
