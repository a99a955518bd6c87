"""D. Kuan, A. Sawchuk, T. Strand and P. Chavel, "Adaptive noise smoothing filter for images with
signal-dependent noise", 1985."""

import numpy as np

from rtfilter.core.checks import WindowSize, check_choice, check_count, check_threads, check_window
from rtfilter.core.images import Image, as_rows, check_image, transform
from rtfilter.core.windows import working_dtype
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
    out: Image | None = None,
    threads: int | None = None,
) -> Image:
    """The local linear minimum mean square error filter (21), for noise that may depend on the signal.

    `noise` is as for `lee`, with additive, multiplicative (35), film-grain (36) or Poisson (46) models. It may also
    be an array of the noise's variance at each pixel, shaped (height, width) or like the image.
    `variance="weighted"` (25) measures each neighbour from its own mean, which smooths more beside edges.

    >>> photons = np.random.default_rng(0).poisson(50, (64, 64)).astype(np.uint8)
    >>> bool(kuan(photons, "poisson").std() < photons.std() / 2)
    True
    """
    image, size, threads = check_image(image), check_window(window), check_threads(threads)
    check_choice("variance", variance, VARIANCES)
    statistics = VARIANCES[variance]
    if isinstance(noise, np.ndarray) and noise.ndim >= 2:
        iterations = check_count("iterations", iterations) - 1
        image = _with_map(image, noise, size, None if iterations else out, threads, statistics)
        return (
            denoise(image, "additive", linear_mmse, size, iterations, out, threads, statistics) if iterations else image
        )
    parsed = parse_noise(noise, "kuan", MODELS)  # type: ignore[arg-type]
    return denoise(image, parsed, linear_mmse, size, iterations, out, threads, statistics)


def _with_map(
    image: Image, variances: Image, window: Window, out: Image | None, threads: int | None, statistics: Statistics
) -> Image:
    if variances.shape not in (image.shape, image.shape[:2]):
        raise ValueError(f"the noise map has shape {variances.shape}; it must be {image.shape[:2]} or the image's")
    if not variances.min() >= 0:
        raise ValueError(f"the noise map holds {variances.min()}; variances must be 0 or more")
    spread = np.broadcast_to(np.atleast_3d(variances), np.atleast_3d(image).shape)

    def fill(source: Image, target: Image, channels: slice) -> None:
        table = as_rows(spread[..., channels].astype(working_dtype(source), copy=False))
        statistics(formulas.mapped, source, target, table, window, threads)

    return transform(image, out, fill)
