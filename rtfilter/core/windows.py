"""Preparing the tables, scratch rows and strips that the local-statistics kernels need."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfilter.core.images import Image, channel_count, colour_planes, typical_level, with_alpha_entry
from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.scratch import Scratch, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.local.moments import SUM_ROWS, Window
from rtfilter_kernels.threads.pool import Job, Program, split, thread_count

FLOAT_STRIP = 64  # rows; with at least four windows' height, filling the first window costs little


def working_dtype(source: Image) -> type:
    return np.float32 if source.dtype == np.uint8 else np.float64


def channel_table(parameters: Sequence[Sequence[float]], source: Image, dtype: type | None = None) -> Image:
    """Lay out each colour channel's parameters for `per_channel`."""
    return _table(tuple(map(tuple, with_alpha_entry(parameters, source))), source.ndim, dtype or working_dtype(source))


@functools.lru_cache(maxsize=64)
def _table(parameters: tuple[tuple[float, ...], ...], ndim: int, dtype: Any) -> Image:
    values = np.array(parameters, dtype).T
    return (values if ndim == 2 else values[:, None]).repeat(LANES, axis=1)


def workspace(
    source: Image, window: Window, rows: int, *, windows: int = 1, dtype: type | None = None
) -> tuple[Image, Scratch, Scratch]:
    """The `pivots`, `sums` and `rows` arguments of a kernel that calls `row_moments`."""
    dtype = dtype or working_dtype(source)
    samples, margin = source[0].size, max(window) * channel_count(source)
    pivots = [[typical_level(plane) if source.dtype.kind == "f" else 0] for plane in colour_planes(source)]
    sums = scratch(SUM_ROWS * windows, samples, np.uint32 if source.dtype == np.uint8 else np.float64, margin)
    return channel_table(pivots, source, dtype), sums, scratch(rows, samples, dtype, margin)


def run_windowed(kernel: Kernel, arguments: tuple[Any, ...], window: Window, threads: int | None) -> None:
    """Run a kernel over the image that is its first argument."""
    source = arguments[0]
    height, threads = source.shape[0], thread_count(threads, source.size)
    # Running float sums depend, in their last bits, on where a strip starts; so that must not depend on the threads.
    count = 2 * (height // (2 * max(FLOAT_STRIP, 4 * window.height)) + 1) if source.dtype.kind == "f" else threads
    Program([Job(kernel, arguments, split(height, count))], threads)()
