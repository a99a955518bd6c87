"""Run the filters that are built on local statistics: choose a formula for the noise model, and a kernel for the
formula.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from rtfilter.core.checks import check_count, for_each_channel
from rtfilter.core.images import Image, channel_count, colour_count, transform
from rtfilter.core.stats import channel_table, run_windowed, workspace
from rtfilter.noise.estimate import estimate_channels
from rtfilter.noise.models import Additive, FilmGrain, Model, Multiplicative, Poisson, kind_of
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.local import filters, formulas, packed_sums
from rtfilter_kernels.local.formulas import Formula
from rtfilter_kernels.local.moments import Window

Recipe: TypeAlias = tuple[Formula, tuple[float, ...]]  # a formula and one channel's parameters for it
Statistics: TypeAlias = Callable[[Formula, Image, Image, Image, Window, int | None], None]

ESTIMATION_WINDOW = Window(7, 7)  # smaller windows give a broad mode, larger ones seldom hold noise alone
WEIGHT_SPREAD = 1 / 4  # Kuan's Gaussian weights have a standard deviation of this share of the window


def linear_mmse(model: Model) -> Recipe:
    """Return the formula and parameters of Kuan's filter (21) for a noise model. For additive noise it is Lee's."""
    match model:
        case Additive(sigma, mean):
            return formulas.additive, (sigma**2, mean)
        case Multiplicative(sigma, mean):
            relative = (sigma / mean) ** 2
            return formulas.kuan_multiplicative, (relative, 1 / (1 + relative), 1 / mean)
        case Poisson(rate):
            return formulas.poisson, (1 / rate,)
        case FilmGrain(sigma, exponent):
            return formulas.film_grain, (sigma**2, 2 * exponent)
    raise ValueError(f"no linear MMSE formula for {model!r}")


def sample_variance(
    formula: Formula, source: Image, target: Image, table: Image, window: Window, threads: int | None
) -> None:
    """Filter `source` into `target`, giving `formula` the plain mean and variance of each window."""
    if source.dtype == np.uint8 and max(window) <= packed_sums.MAX_SIDE:
        kernel = filters.with_narrow_window(formula, window.width)
        buffers: tuple[Any, ...] = (scratch(1, source[0].size, np.int32, window.width * channel_count(source)),)
    else:
        kernel, buffers = filters.with_sample_variance(formula), workspace(source, window, filters.SAMPLE_ROWS)
    run_windowed(kernel, (source, target, table, window, *buffers), window, threads)


def weighted_variance(
    formula: Formula, source: Image, target: Image, table: Image, window: Window, threads: int | None
) -> None:
    """Filter `source` into `target`, giving `formula` the mean and Kuan's weighted variance of each window."""
    rows = filters.WEIGHTED_ROWS + 2 * window.height
    arguments = (source, target, table, tuple(map(_gaussian, window)), window, *workspace(source, window, rows))
    run_windowed(filters.with_weighted_variance(formula), arguments, window, threads)


def _gaussian(size: int) -> Image:
    """Return one row of `size` Gaussian weights that sum to one."""
    weights: Image = np.exp(-0.5 * ((np.arange(size) - size // 2) / (WEIGHT_SPREAD * size)) ** 2)
    return (weights / weights.sum()).reshape(1, -1)


def apply_recipes(
    image: Image,
    recipes: Sequence[Recipe],
    window: Window,
    out: Image | None,
    threads: int | None,
    statistics: Statistics = sample_variance,
) -> Image:
    """Filter an image with a recipe (a formula and its parameters) for each colour channel, all of one formula."""

    def fill(source: Image, target: Image, channels: slice) -> None:
        table = channel_table([parameters for _, parameters in recipes[channels]], source)
        statistics(recipes[0][0], source, target, table, window, threads)

    return transform(image, out, fill)


def models_for(image: Image, noise: str | tuple[Model, ...], window: Window, threads: int | None) -> tuple[Model, ...]:
    """Return a noise model for each colour channel: those given, or estimates if `noise` is the name of a model."""
    if isinstance(noise, str):
        return estimate_channels(image, noise, window, threads)
    return for_each_channel("noise", noise, colour_count(image))


def denoise(
    image: Image,
    noise: str | tuple[Model, ...],
    recipe: Callable[[Model], Recipe],
    window: Window,
    iterations: int,
    out: Image | None,
    threads: int | None,
    statistics: Statistics = sample_variance,
) -> Image:
    """Filter a plain image `iterations` times. Each pass after the first estimates the noise that is left."""
    for remaining in reversed(range(check_count("iterations", iterations))):
        recipes = [recipe(model) for model in models_for(image, noise, ESTIMATION_WINDOW, threads)]
        image = apply_recipes(image, recipes, window, None if remaining else out, threads, statistics)
        noise = kind_of(noise)
    return image
