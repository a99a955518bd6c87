"""Estimate a noise model from one image, by the mode of its local statistics (Aja-Fernandez et al., 2009)."""

import math

import numpy as np

from rtfilter.core.checks import WindowSize, check_threads, check_window
from rtfilter.core.images import (
    MAX_INTERLEAVED,
    Image,
    as_rows,
    channel_count,
    colour_count,
    colour_planes,
    erode,
    subsample,
)
from rtfilter.core.rasters import ArrayFormat, Axis, Raster
from rtfilter.core.stats import stats_on_grid
from rtfilter.noise.mode import noise_variance
from rtfilter.noise.models import MODEL_NAMES, Additive, Combined, FilmGrain, Model, Multiplicative, Poisson, name_of
from rtfilter_kernels.local.moments import Window
from rtfilter_kernels.threads.pool import thread_count

GRID = (96, 160)  # windows sampled down and across; so many pin sigma to about half a percent
MIN_WINDOW_PIXELS = 5  # below this the variances' mode is at zero
MIN_WINDOWS = 16  # fewer usable windows have no mode to speak of
OUTLIER_RATIO = 50  # one sample in this many, at each end, is left out of the contrast, which hot pixels would inflate
ROUNDING_VARIANCE = 1 / 12  # an integer window that varies less than this is flat
FLOAT_FLATNESS = 1e-12  # The share of the picture's own variance that running sums may leave behind in a flat area.
CLIPPING_DISTANCE = 1.5  # A window within so many standard deviations of black or white has lost part of its noise.
MIN_USABLE_SHARE = 0.02  # with fewer textured windows than this, they are the edges of a drawing and not noise
SUMS_PER_FILTERED_SAMPLE = 4  # summing a sample is cheaper than filtering it, so it takes more to justify a thread
BRIGHTNESS_GROUPS = 6  # for the combined model's fit of variance against brightness

# The noise's variance grows with this power of the brightness.
POWERS = {"additive": 0.0, "film-grain": 2 * FilmGrain.exponent, "poisson": 1.0, "multiplicative": 2.0}


def estimate_noise(
    image: Image,
    model: str = "additive",
    *,
    window: WindowSize = 7,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    threads: int | None = None,
) -> Model | tuple[Model, ...]:
    """Estimate the parameters of the named model: a model for a grey image, a tuple of them for several channels.

    Most windows of most pictures hold noise alone, so the commonest local variance is the noise's. For a
    signal-dependent model the variance is first divided by the power of the local mean that the model predicts.
    Flat and clipped areas are left out; an image with nothing else has no noise.

    >>> noisy = np.random.default_rng(0).normal(100, 8, (256, 256))
    >>> round(estimate_noise(noisy).sigma)
    8
    """
    if not isinstance(model, str):
        raise TypeError(f"model must be one of {', '.join(MODEL_NAMES)}, not {model!r}")
    raster = Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata))
    size = check_window(window)
    threads = check_threads(threads)
    models = tuple(each for part in raster.parts for each in estimate_channels(part, name_of(model), size, threads))
    return models[0] if len(models) == 1 else models


def estimate_channels(image: Image, name: str, window: Window, threads: int | None) -> tuple[Model, ...]:
    """Estimate the named model for each colour channel. A channel in which no noise can be measured gets `no_noise`."""
    return tuple(model or no_noise(name) for model in try_estimate(image, name, window, threads))


def no_noise(name: str) -> Model:
    """Return the named model with parameters that mean no noise at all."""
    return _from_variance(name, 0.0)


def try_estimate(
    image: Image, name: str, window: Window, threads: int | None, grid: tuple[int, int] = GRID
) -> list[Model | None]:
    """Estimate the named model for each colour channel, or give None for one in which no noise can be measured."""
    count = window.height * window.width
    if count < MIN_WINDOW_PIXELS:
        raise ValueError(f"window {tuple(window)} is too small to estimate noise; it needs {MIN_WINDOW_PIXELS} pixels")
    if channel_count(image) > MAX_INTERLEAVED:
        return [try_estimate(plane, name, window, threads, grid)[0] for plane in colour_planes(image)]
    source = as_rows(image)
    ys, xs = (_centres(*axis) for axis in zip(source.shape, window, grid, strict=False))
    sampled = len(ys) * window.height * source[0].size
    threads = thread_count(threads, sampled // SUMS_PER_FILTERED_SAMPLE)
    means, variances = map(np.atleast_3d, stats_on_grid(source, window, ys, xs, threads))
    sample = np.atleast_3d(subsample(source))
    return [_fit(name, means[..., c], variances[..., c], sample[..., c], count) for c in range(colour_count(source))]


def _centres(length: int, size: int, most: int) -> Image:
    """Return at most `most` evenly spaced window centres along an axis, inside the border if there is space."""
    edge = size // 2 if length > size else 0
    return np.arange(edge, length - edge, -(-(length - 2 * edge) // most))


def _fit(name: str, mean: Image, variance: Image, sample: Image, count: int) -> Model | None:
    """Fit the named model to one channel's local statistics, from windows of `count` pixels, or return None if too few
    are usable.
    """
    usable = _usable_windows(mean, variance, sample, signal_dependent=name != "additive")
    if np.count_nonzero(usable) < max(MIN_WINDOWS, MIN_USABLE_SHARE * usable.size):
        return None
    mean, variance = mean[usable], variance[usable]
    if name == "combined":
        return _fit_combined(mean, variance, count)
    return _from_variance(name, noise_variance(variance / mean ** POWERS[name] if POWERS[name] else variance, count))


def _usable_windows(mean: Image, variance: Image, sample: Image, *, signal_dependent: bool) -> Image:
    """Return a mask of the windows that are neither flat nor clipped.

    Bars, text and clipped areas would pull the estimate toward zero.
    """
    if sample.dtype.kind == "f":
        sample = sample[np.isfinite(sample)].astype(float)
        if sample.size == 0:
            return np.zeros(mean.shape, bool)
        outliers = sample.size // OUTLIER_RATIO
        ranks = [outliers, -1 - outliers]
        low, high = np.partition(sample, ranks)[ranks]
        varied = (variance > FLOAT_FLATNESS * (high - low) ** 2) & np.isfinite(variance)
    else:
        varied = variance >= ROUNDING_VARIANCE
    varied = erode(varied)  # a window beside a flat one is likely to be partly flat too
    headroom = sample.max() - mean
    if signal_dependent:  # such noise fades toward black by nature
        varied &= mean > 0
    else:
        headroom = np.minimum(headroom, mean - sample.min())
    unclipped = varied & (headroom > CLIPPING_DISTANCE * np.sqrt(variance))
    return unclipped if np.count_nonzero(unclipped) >= 2 * MIN_USABLE_SHARE * varied.size else varied


def _fit_combined(mean: Image, variance: Image, count: int) -> Combined:
    """Fit variance = a + b mean^2 to the modes of groups of like brightness, by least relative error."""
    groups = np.array_split(np.argsort(mean), BRIGHTNESS_GROUPS)
    modes = np.array([noise_variance(variance[group], count) for group in groups])
    terms = np.array([(1, np.median(mean[group]) ** 2) for group in groups]) / modes[:, None]
    scale = terms.mean(axis=0)
    parts = np.linalg.lstsq(terms / scale, np.ones(len(groups)))[0] / scale
    if parts.min() < 0:
        parts = np.where(parts > 0, terms.sum(axis=0) / (terms**2).sum(axis=0), 0)
    return Combined(Additive(math.sqrt(parts[0])), Multiplicative(math.sqrt(parts[1])))


def _from_variance(name: str, variance: float) -> Model:
    """Return the named model whose noise has this variance at a brightness of 1."""
    if name == "poisson":
        return Poisson(1 / variance if variance else math.inf)
    if name == "combined":
        return Combined(Additive(math.sqrt(variance)), Multiplicative(0.0))
    model: Model = MODEL_NAMES[name](math.sqrt(variance))
    return model
