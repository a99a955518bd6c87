"""Implement Kuan's filter for noise that depends on the signal.

D. Kuan, A. Sawchuk, T. Strand and P. Chavel, "Adaptive noise smoothing filter for images with signal-dependent noise",
1985.
"""

from typing import Any

import numpy as np

from rtfilter.core.checks import WindowSize, check_choice, check_count, check_threads, check_window
from rtfilter.core.dither import Dither
from rtfilter.core.images import Image, as_rows, transform, with_alpha_entry
from rtfilter.core.rasters import ArrayFormat, Axis, Raster
from rtfilter.core.stats import working_dtype
from rtfilter.filters.local import Statistics, denoise, linear_mmse, sample_variance, weighted_variance
from rtfilter.noise.models import Noise, parse_noise
from rtfilter_kernels.local import formulas
from rtfilter_kernels.local.moments import Window

MODELS = ("additive", "multiplicative", "poisson", "film-grain")
VARIANCES = {"sample": sample_variance, "weighted": weighted_variance}


def kuan(
    image: Image,
    noise: Noise | Image = "additive",
    *,
    window: WindowSize = 5,
    variance: str = "sample",
    iterations: int = 1,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    out: Image | None = None,
    threads: int | None = None,
) -> Image:
    """Apply the local linear minimum mean square error filter (21), for noise that may depend on the signal.

    `noise` is as for `lee`, with additive, multiplicative (35), film-grain (36) or Poisson (46) models. It may also
    be an array of the noise's variance at each pixel, shaped (height, width) or like the image.
    `variance="weighted"` (25) measures each neighbour from its own mean, which smooths more beside edges.

    >>> photons = np.random.default_rng(0).poisson(50, (64, 64)).astype(np.uint8)
    >>> bool(kuan(photons, "poisson").std() < photons.std() / 2)
    True
    """
    raster = Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata), Dither(), noise)
    size = check_window(window)
    threads = check_threads(threads)
    check_choice("variance", variance, VARIANCES)
    statistics = VARIANCES[variance]
    iterations = check_count("iterations", iterations)

    def by_model(part: Image, models: Any, part_out: Image | None, passes: int = iterations) -> Image:
        return denoise(part, models, linear_mmse, size, passes, part_out, threads, statistics)

    def by_map(part: Image, maps: tuple[Image, ...], part_out: Image | None) -> Image:
        first = _with_map(part, maps, size, None if iterations > 1 else part_out, threads, statistics)
        return by_model(first, "additive", part_out, iterations - 1) if iterations > 1 else first

    if isinstance(noise, np.ndarray) and noise.ndim >= 2:
        return raster.filtered(by_map, _channel_maps(raster, noise), out)
    return raster.filtered(by_model, parse_noise(noise, "kuan", MODELS), out)  # type: ignore[arg-type]


def _channel_maps(raster: Raster, variances: Image) -> tuple[Image, ...]:
    """Check a map of noise variances against the image, and return a two-dimensional map for each colour channel."""
    size = raster.image.shape[:2]
    if variances.shape not in (raster.shape, size):
        raise ValueError(f"the noise map has shape {variances.shape}; it must be {size} or the image's")
    variances = np.ma.filled(variances, 0)
    if not variances.min() >= 0:
        raise ValueError(f"the noise map holds {variances.min()}; variances must be 0 or more")
    if variances.ndim == 2:
        return (variances,) * raster.colours
    return tuple(raster.channels_last(variances)[..., channel] for channel in range(raster.colours))


def _with_map(
    image: Image,
    maps: tuple[Image, ...],
    window: Window,
    out: Image | None,
    threads: int | None,
    statistics: Statistics,
) -> Image:
    """Filter a plain image once, with a map of noise variances for each colour channel."""

    def fill(source: Image, target: Image, channels: slice) -> None:
        table = np.dstack(with_alpha_entry(maps[channels], source)) if source.ndim == 3 else maps[channels][0]
        statistics(
            formulas.mapped, source, target, as_rows(table.astype(working_dtype(source), copy=False)), window, threads
        )

    return transform(image, out, fill)
