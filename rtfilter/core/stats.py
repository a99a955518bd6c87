"""Local mean and variance."""

import numpy as np

from rtfilter.core.checks import WindowSize, check_choice, check_threads, check_window
from rtfilter.core.images import Image, as_rows, channel_count
from rtfilter.core.rasters import ArrayFormat, Axis, Raster
from rtfilter.core.windows import run_windowed, workspace
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.local.moments import Window
from rtfilter_kernels.local.stats import all_moments, grid_moments, interpolate
from rtfilter_kernels.threads.pool import run_rows, thread_count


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
    raster = Raster(image, ArrayFormat(channel_axis, False, nodata))
    check_choice("method", method, ("exact", "blocks"))
    raster.warn_if_ambiguous()
    mean, variance = _stats(raster.image, check_window(window), method, check_threads(threads))
    return raster.masked(raster.channels_back(mean)), raster.masked(raster.channels_back(variance))


def _stats(image: Image, size: Window, method: str, threads: int | None) -> tuple[Image, Image]:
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
    """The statistics at the pixels (ys x xs) alone."""
    channels = channel_count(source)
    samples = (xs[:, None] * channels + np.arange(channels)).reshape(1, -1)
    mean, variance = np.empty((2, len(ys), len(xs), *source.shape[2:]))
    arguments = (source, (ys[None], samples), mean, variance, window, *workspace(source, window, 2))
    run_rows(grid_moments, arguments, len(ys), threads)
    return mean, variance


def _interpolate_blocks(source: Image, window: Window, results: tuple[Image, Image], threads: int) -> None:
    centres, positions = [], []
    for length, block in zip(source.shape, window, strict=False):
        centres.append(np.minimum(np.arange(0, length, block) + block // 2, length - 1))
        positions.append(np.interp(np.arange(length), centres[-1], np.arange(len(centres[-1])))[None])
    for grid, out in zip(stats_on_grid(source, window, centres[0], centres[1], threads), results, strict=True):
        run_rows(interpolate, (grid, tuple(positions), out, scratch(2, out[0].size, float)), len(out), threads)
