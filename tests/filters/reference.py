"""Compute the papers' formulas in slow, obvious NumPy, for grey images. Results are float64, not yet rounded."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtfilter import Additive, Combined, FilmGrain, Multiplicative, Poisson


def neighbourhoods(image, window):
    """Return the window around each pixel, mirrored at the borders and with non-finite samples masked."""
    height, width = np.broadcast_to(window, 2)
    padded = np.pad(image.astype(float), ((height // 2,) * 2, (width // 2,) * 2), mode="reflect")
    return np.ma.masked_invalid(sliding_window_view(padded, (height, width)))


def local_stats(image, window):
    around = neighbourhoods(image, window).reshape(*image.shape, -1)
    return around.mean(axis=2).filled(np.nan), around.var(axis=2).filled(np.nan)


def weighted_variance(image, window):
    """Return Kuan's weighted variance (25)."""
    squares = neighbourhoods((image - local_stats(image, window)[0]) ** 2, window)
    down, across = (np.exp(-0.5 * ((np.arange(n) - n // 2) / (n / 4)) ** 2) for n in squares.shape[2:])
    weights = np.outer(down, across) * ~np.ma.getmaskarray(squares)
    return ratio((squares.filled(0) * weights).sum(axis=(2, 3)), weights.sum(axis=(2, 3)), 0)


def ratio(top, bottom, if_undefined):
    """Return `top / bottom`, or `if_undefined` where `bottom` is not positive."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), if_undefined)


def lee(z, model, window):
    """Filter by Lee (21) to (23), of which (9) and (18) are special cases."""
    if not isinstance(model, Combined):
        model = Combined(model, Multiplicative(0)) if isinstance(model, Additive) else Combined(Additive(0), model)
    w, u = model.additive, model.multiplicative
    mean, variance = local_stats(z, window)
    prior = (mean - w.mean) / u.mean
    q = np.maximum((variance + (mean - w.mean) ** 2 - w.sigma**2) / (u.sigma**2 + u.mean**2) - prior**2, 0)
    gain = ratio(u.mean * q, prior**2 * u.sigma**2 + u.mean**2 * q + w.sigma**2, 1 / u.mean)
    return prior + gain * (z - u.mean * prior - w.mean)


def kuan(g, model, window, variance="sample"):
    """Filter by Kuan (21). `model` may be a map of noise variances."""
    g = g.astype(float)
    if isinstance(model, Additive):
        g = g - model.mean
    elif isinstance(model, Multiplicative):
        g = g / model.mean
    mean, spread = local_stats(g, window)
    if variance == "weighted":
        spread = weighted_variance(g, window)
    match model:
        case Multiplicative(sigma, u):
            signal = np.maximum((spread - sigma**2 * mean**2 / u**2) / (1 + sigma**2 / u**2), 0)
            noise = sigma**2 * (mean**2 + signal) / u**2
            return mean + ratio(signal, signal + noise, 1) * (g - mean)
        case Additive(sigma):
            noise = sigma**2
        case Poisson(rate):
            noise = np.maximum(mean, 0) / rate
        case FilmGrain(sigma, exponent):
            noise = sigma**2 * np.maximum(mean, 0) ** (2 * exponent)
        case _:
            noise = model
    signal = np.maximum(spread - noise, 0)
    return mean + ratio(signal, signal + noise, 1) * (g - mean)


def meer(g, models):
    """Filter by Meer (12) to (14), given a model for each window size. Also return the window size that each pixel
    took.
    """
    result, taken = None, np.zeros(g.shape, np.uint8)
    for size, model in sorted(models.items()):
        mean, gamma = local_stats(g, size)
        mode, damping = model.sigma**2, 1
        if isinstance(model, Multiplicative):
            gamma, damping = ratio(gamma, mean**2, 0), 1 + mode
        if size == 3:
            result = mean + ratio(gamma - mode, gamma * damping, 0) * (g - mean)
        result = np.where(gamma <= mode, mean, result)
        taken[gamma <= mode] = size
    return result, taken


def enhance(x, gain, window, rescale=(1, 0)):
    mean, _ = local_stats(x, window)
    return rescale[0] * mean + rescale[1] + gain * (x - mean)


def wallis(x, level, sigma, window, max_gain=10):
    mean, variance = local_stats(x, window)
    return level + np.minimum(ratio(sigma, np.sqrt(variance), max_gain), max_gain) * (x - mean)


def zed_correction(x, p):
    """Return what Russo (1) adds to each pixel."""
    d = (neighbourhoods(x, 3) - x[..., None, None]).filled(0)
    zeta = np.select([abs(d) <= p, abs(d) <= 3 * p], [d, (3 * p - abs(d)) / 2 * np.sign(d)], 0)
    return zeta.sum(axis=(2, 3)) / 8


def zed(x, p):
    return x + zed_correction(x, p)


def tune_zed(x):
    """Return the p of each pass for a uint8 image, following Russo's procedure literally."""

    def steepest(image):
        outputs = {k: np.trunc(zed_correction(image, k)) for k in range(1, 65)}
        return max(range(2, 65), key=lambda k: np.sum((outputs[k] - outputs[k - 1]) ** 2))

    first = steepest(x)
    second = steepest(as_dtype(zed(x, 2 * (first - 2)), x.dtype))
    return (2 * (first - 2), 2 * (second - 2)) if 2 < second < first else (2 * (first - 2),)


def as_dtype(values, dtype):
    if np.dtype(dtype).kind == "u":
        values = np.clip(np.rint(values), 0, np.iinfo(dtype).max)
    return values.astype(dtype)
