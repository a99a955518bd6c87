"""Implement Lee's noise filter and his two contrast filters.

J.-S. Lee, "Digital image enhancement and noise filtering by use of local statistics", 1980.
"""

from rtfilter.core.checks import WindowSize, check_number, check_threads, check_window
from rtfilter.core.dither import Dither
from rtfilter.core.images import Image, colour_count
from rtfilter.core.rasters import ArrayFormat, Axis, Raster
from rtfilter.filters.local import Recipe, apply_recipes, denoise, linear_mmse
from rtfilter.noise.models import Additive, Combined, Model, Multiplicative, Noise, parse_noise
from rtfilter_kernels.local import formulas

MODELS = ("additive", "multiplicative", "combined")


def lee(
    image: Image,
    noise: Noise = "additive",
    *,
    window: WindowSize = 7,
    iterations: int = 1,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    out: Image | None = None,
    threads: int | None = None,
) -> Image:
    """Apply Lee's filter for additive (9), multiplicative (18) or combined (22) noise.

    For additive noise the result is mean + k (pixel - mean), with k = 1 - sigma^2 / variance, or 0 if that is less:
    flat areas are averaged and edges are left alone. `noise` is a model, an additive sigma, one of these for each
    channel, or the name of a model to estimate. Each of the `iterations` after the first estimates afresh.

    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64))
    >>> bool(lee(noisy).std() < 3)
    True
    """
    raster = Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata), Dither(), noise)
    parsed = parse_noise(noise, "lee", MODELS)
    size = check_window(window)
    threads = check_threads(threads)
    return raster.filtered(
        lambda part, part_noise, part_out: denoise(part, part_noise, _recipe, size, iterations, part_out, threads),
        parsed,
        out,
    )


def _recipe(model: Model) -> Recipe:
    """Return Lee's formula and its parameters for a noise model."""
    match model:
        case Multiplicative():
            return _recipe(Combined(Additive(0.0), model))
        case Combined(w, u):
            relative = (u.sigma / u.mean) ** 2
            return formulas.lee_combined, (w.sigma**2, w.mean, relative, 1 / (1 + relative), 1 / u.mean)
    return linear_mmse(model)


def enhance(
    image: Image,
    gain: float,
    *,
    window: WindowSize = 5,
    rescale: tuple[float, float] | None = None,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    out: Image | None = None,
    threads: int | None = None,
) -> Image:
    """Scale local contrast: g(mean) + gain (pixel - mean), Lee (4) and (5).

    A gain above 1 sharpens and one below 1 blurs. `rescale=(a, b)` is the grey-level map g(x) = a x + b.

    >>> import numpy as np
    >>> enhance(np.array([[10, 10, 40, 40]], np.uint8), 2, window=3).tolist()
    [[10, 0, 50, 40]]
    """
    if rescale is not None and not (isinstance(rescale, tuple | list) and len(rescale) == 2):
        raise ValueError(f"rescale must be (a, b), for the map a * x + b, not {rescale!r}")
    line = (check_number("rescale", value) for value in rescale or (1, 0))
    recipe = formulas.enhance, (check_number("gain", gain, at_least=0), *line)
    return _apply(Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata)), recipe, window, out, threads)


def wallis(
    image: Image,
    mean: float,
    sigma: float,
    *,
    window: WindowSize = 5,
    max_gain: float = 10.0,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    out: Image | None = None,
    threads: int | None = None,
) -> Image:
    """Give every neighbourhood this mean and standard deviation: Wallis's filter, Lee (3).

    The gain is capped at `max_gain`, or flat areas would be all noise.

    >>> import numpy as np
    >>> wallis(np.array([[10, 20, 10, 20]], np.uint8), 100, 14, window=3).tolist()
    [[80, 120, 80, 120]]
    """
    parameters = (
        check_number("mean", mean),
        check_number("sigma", sigma, at_least=0),
        check_number("max_gain", max_gain, above=0),
    )
    return _apply(
        Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata)),
        (formulas.wallis, parameters),
        window,
        out,
        threads,
    )


def _apply(raster: Raster, recipe: Recipe, window: WindowSize, out: Image | None, threads: int | None) -> Image:
    """Filter every colour channel with the same formula and parameters."""
    size = check_window(window)
    threads = check_threads(threads)
    return raster.filtered(
        lambda part, _, part_out: apply_recipes(part, [recipe] * colour_count(part), size, part_out, threads), None, out
    )
