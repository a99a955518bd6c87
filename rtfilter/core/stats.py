"""Compute the local mean and variance, and prepare the arguments of every kernel that is built on them."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfilter.core.checks import WindowSize, check_choice, check_threads, check_window
from rtfilter.core.images import Image, approximate_median, as_rows, channel_count, colour_planes, with_alpha_entry
from rtfilter.core.rasters import ArrayFormat, Axis, Raster
from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.scratch import Scratch, scratch
from rtfilter_kernels.engine.wide import WIDE
from rtfilter_kernels.local.moments import SUM_ROWS, Window, all_moments, grid_moments, interpolate
from rtfilter_kernels.threads.pool import Job, Program, run_rows, split, strips_for, thread_count

FLOAT_STRIP = 64  # the most rows in a strip of floats, or four windows' height, so that starting one costs little


def local_stats(
    image: Image,
    window: WindowSize = 7,
    *,
    method: str = "exact",
    channel_axis: Axis | None = None,
    nodata: float | None = None,
    threads: int | None = None,
) -> tuple[Image, Image]:
    """Return the mean and the variance of the window around each pixel, as float64: Lee (1) and (2).

    The variance divides by the window's pixel count, and NaN and infinity are left out of every window.
    `method="blocks"` is Wallis's approximation: one value for each window-sized block, interpolated in between.

    >>> mean, variance = local_stats(np.array([[0, 3, 6]], np.uint8), (1, 3))
    >>> mean.tolist(), variance.tolist()
    ([[2.0, 3.0, 4.0]], [[2.0, 6.0, 2.0]])
    """
    raster = Raster.guessed(image, ArrayFormat(channel_axis, False, nodata))
    check_choice("method", method, ("exact", "blocks"))
    mean, variance = _stats(raster.image, check_window(window), method, check_threads(threads))
    return raster.masked(raster.channels_back(mean)), raster.masked(raster.channels_back(variance))


def _stats(image: Image, size: Window, method: str, threads: int | None) -> tuple[Image, Image]:
    """Return the local mean and variance of a plain image, all of whose channels count."""
    if channel_count(image) not in (1, 3):
        bands = [_stats(image[..., c], size, method, threads) for c in range(image.shape[2])]
        return np.dstack([mean for mean, _ in bands]), np.dstack([variance for _, variance in bands])
    source = as_rows(image)
    mean, variance = np.empty(source.shape), np.empty(source.shape)
    if method == "exact":
        run_windowed(
            all_moments, (source, mean, variance, size, *workspace(source, size, 2, dtype=float)), size, threads
        )
    else:
        _interpolate_blocks(source, size, (mean, variance), thread_count(threads, source.size))
    return mean.reshape(image.shape), variance.reshape(image.shape)


def stats_on_grid(source: Image, window: Window, ys: Image, xs: Image, threads: int) -> tuple[Image, Image]:
    """Return the local mean and variance at only those pixels that lie in the rows `ys` and the columns `xs`."""
    channels = channel_count(source)
    samples = (xs[:, None] * channels + np.arange(channels)).reshape(1, -1)
    mean, variance = np.empty((2, len(ys), len(xs), *source.shape[2:]))
    arguments = (source, (ys[None], samples), mean, variance, window, *workspace(source, window, 2))
    run_rows(grid_moments, arguments, len(ys), threads)
    return mean, variance


def _interpolate_blocks(source: Image, window: Window, results: tuple[Image, Image], threads: int) -> None:
    """Fill `results` with the mean and variance of window-sized blocks, interpolated between the blocks' centres."""
    centres, positions = [], []
    for length, block in zip(source.shape, window, strict=False):
        centres.append(np.minimum(np.arange(0, length, block) + block // 2, length - 1))
        positions.append(np.interp(np.arange(length), centres[-1], np.arange(len(centres[-1])))[None])
    for grid, out in zip(stats_on_grid(source, window, centres[0], centres[1], threads), results, strict=True):
        run_rows(interpolate, (grid, tuple(positions), out, scratch(2, out[0].size, float)), len(out), threads)


def working_dtype(source: Image) -> type:
    """Return the float type in which kernels compute for this image."""
    return np.float32 if source.dtype == np.uint8 else np.float64


def channel_table(parameters: Sequence[Sequence[float]], source: Image, dtype: type | None = None) -> Image:
    """Lay out each colour channel's parameters as the table that kernels read with `per_channel`."""
    return _table(tuple(map(tuple, with_alpha_entry(parameters, source))), source.ndim, dtype or working_dtype(source))


@functools.lru_cache(maxsize=64)
def _table(parameters: tuple[tuple[float, ...], ...], ndim: int, dtype: Any) -> Image:
    values = np.array(parameters, dtype).T
    return (values if ndim == 2 else values[:, None]).repeat(WIDE, axis=1)


def workspace(
    source: Image, window: Window, rows: int, *, windows: int = 1, dtype: type | None = None
) -> tuple[Image, Scratch, Scratch]:
    """Return the `offsets`, `sums` and `rows` arguments for a kernel that calls `row_moments`."""
    dtype = dtype or working_dtype(source)
    samples = source[0].size
    margin = max(window) * channel_count(source)
    offsets = [[approximate_median(plane) if source.dtype.kind == "f" else 0] for plane in colour_planes(source)]
    sums = scratch(SUM_ROWS * windows, samples, np.uint32 if source.dtype == np.uint8 else np.float64, margin)
    return channel_table(offsets, source, dtype), sums, scratch(rows, samples, dtype, margin)


def run_windowed(kernel: Kernel, arguments: tuple[Any, ...], window: Window, threads: int | None) -> None:
    """Run a local-statistics kernel, in parallel strips, over the image that is its first argument."""
    source = arguments[0]
    height = source.shape[0]
    threads = thread_count(threads, source.size)
    # Running float sums depend, in their last bits, on where a strip starts; so that must not depend on the threads.
    if source.dtype.kind == "f":
        strips = split(height, 2 * (height // (2 * max(FLOAT_STRIP, 4 * window.height)) + 1))
    else:
        strips = strips_for(height, threads, overlap=window.height)
    Program([Job(kernel, arguments, strips)], threads)()
