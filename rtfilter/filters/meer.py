"""Implement Meer's filter, which chooses a window size for each pixel.

P. Meer, R.-H. Park and K. Cho, "Multiresolution adaptive image smoothing", 1994.
"""

from collections.abc import Sequence
from typing import Literal, overload

import numpy as np

from rtfilter.core.checks import MAX_WINDOW, check_threads
from rtfilter.core.dither import Dither
from rtfilter.core.images import Image, transform
from rtfilter.core.rasters import ArrayFormat, Axis, Raster
from rtfilter.core.stats import channel_table, run_windowed, workspace
from rtfilter.filters.local import linear_mmse, models_for
from rtfilter.noise.models import Additive, Model, Noise, parse_noise
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.local import filters
from rtfilter_kernels.local.moments import Window

MODELS = ("additive", "multiplicative")
DEFAULT_MAX_WINDOW = 7
TIE_MARGIN = 1 + 5e-7  # a variance equal to the threshold is flat, even after rounding to float32


@overload
def meer(
    image: Image,
    noise: Noise = ...,
    *,
    max_window: int = ...,
    return_windows: Literal[False] = ...,
    channel_axis: Axis | None = ...,
    alpha: bool | None = ...,
    nodata: float | None = ...,
    out: Image | None = ...,
    threads: int | None = ...,
) -> Image: ...
@overload
def meer(
    image: Image,
    noise: Noise = ...,
    *,
    max_window: int = ...,
    return_windows: Literal[True],
    channel_axis: Axis | None = ...,
    alpha: bool | None = ...,
    nodata: float | None = ...,
    out: Image | None = ...,
    threads: int | None = ...,
) -> tuple[Image, Image]: ...
def meer(
    image: Image,
    noise: Noise = "additive",
    *,
    max_window: int = DEFAULT_MAX_WINDOW,
    return_windows: bool = False,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    out: Image | None = None,
    threads: int | None = None,
) -> Image | tuple[Image, Image]:
    """Replace each pixel with the mean of the largest window around it that holds noise alone.

    A window is flat if its variance is at most the noise's, which is estimated for each window size. Where none is
    flat, the 3x3 adaptive filter applies: (13) for additive noise, (14) for multiplicative. `return_windows` also
    returns a uint8 map of the size that each pixel took, 0 for the adaptive filter.

    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> smooth, sizes = meer(noisy, return_windows=True)
    >>> np.unique(sizes).tolist()
    [0, 3, 5, 7]
    """
    raster = Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata), Dither(), noise)
    threads = check_threads(threads)
    windows = [Window(size, size) for size in range(3, check_max_window(max_window) + 1, 2)]
    maps = []

    def work(part: Image, part_noise: str | tuple[Model, ...], part_out: Image | None) -> Image:
        by_channel = list(zip(*(models_for(part, part_noise, window, threads) for window in windows), strict=True))

        def fill(source: Image, target: Image, channels: slice) -> None:
            maps.append(np.empty(source.shape if return_windows else (0, *source.shape[1:]), np.uint8))
            _smooth(source, target, maps[-1], by_channel[channels], windows, threads)

        return transform(part, part_out, fill)

    result = raster.filtered(work, parse_noise(noise, "meer", MODELS), out)
    if not return_windows:
        return result
    return result, maps[0] if raster.image.ndim == 2 else raster.channels_back(np.dstack(maps)[..., : raster.colours])


def check_max_window(size: object) -> int:
    """Return `size` as an int, or raise unless it is a valid largest window."""
    if not isinstance(size, int | np.integer) or size not in range(3, MAX_WINDOW + 1, 2):
        raise ValueError(f"max_window must be an odd size from 3 to {MAX_WINDOW}, not {size!r}")
    return int(size)


def _smooth(
    source: Image,
    target: Image,
    sizes: Image,
    by_channel: Sequence[Sequence[Model]],
    windows: Sequence[Window],
    threads: int | None,
) -> None:
    """Filter `source` into `target`, and write each pixel's window size to `sizes` unless that has no rows.

    `by_channel` holds, for each colour channel, a noise model for each of the `windows`.
    """
    recipes = [linear_mmse(models[0]) for models in by_channel]
    table = channel_table([parameters for _, parameters in recipes], source)
    margin = TIE_MARGIN if source.dtype == np.uint8 else 1
    limits = channel_table(
        [[margin * part for model in models for part in _flatness_limit(model)] for models in by_channel], source
    )
    buffers = workspace(source, windows[-1], filters.MEER_ROWS, windows=len(windows))
    arguments = (source, target, table, sizes, limits, *buffers, scratch(1, len(windows), float))
    run_windowed(filters.with_largest_flat_window(recipes[0][0]), arguments, windows[-1], threads)


def _flatness_limit(model: Model) -> tuple[float, float]:
    """Return the largest variance of a flat window, as a constant and a factor of the squared mean."""
    variance = linear_mmse(model)[1][0]
    return (variance, 0) if isinstance(model, Additive) else (0, variance)
