"""Measure `rtfilter.denoise` on single pictures: its PSNR, blind and told, and its time and memory."""

import statistics
import tracemalloc

import numpy as np

import rtfilter
from bench.material import photograph, to_uint8
from bench.pipelines import timed

NAMES, SIGMAS = ("astronaut", "coffee", "chelsea"), (10, 25)
LARGE_SHAPE = (2000, 3000)


def measure(_, quick):
    """Return the mean PSNR for each sigma, and the cost for each dtype."""
    pictures = [np.float32(photograph(name)[..., ::-1]) for name in NAMES]
    pictures = [picture[:64, :64] for picture in pictures] if quick else pictures
    scores = [
        {"sigma": sigma} | {way: _psnr(pictures, sigma, noise) for way, noise in (("blind", None), ("told", sigma))}
        for sigma in SIGMAS
    ]
    large = pictures[0]
    if not quick:
        large = np.pad(large, [*((0, side - len(large)) for side in LARGE_SHAPE), (0, 0)], "symmetric")
    large = to_uint8(_noisy(large, SIGMAS[0]))
    return {"scores": scores, "costs": [_cost(large.astype(dtype), quick) for dtype in ("uint8", "float32")]}


def _noisy(picture, sigma):
    return picture + sigma * np.random.default_rng(0).standard_normal(picture.shape, np.float32)


def _psnr(pictures, sigma, noise):
    errors = [
        np.square(rtfilter.denoise(_noisy(each, sigma), noise=noise).clip(0, 255) - each).mean() for each in pictures
    ]
    return float(np.mean(10 * np.log10(255**2 / np.array(errors))))


def _cost(picture, quick):
    def denoise():
        rtfilter.denoise(picture, threads=2)

    rtfilter.denoise(picture[:64, :64])  # compiles
    tracemalloc.start()
    denoise()
    peak, pixels = tracemalloc.get_traced_memory()[1], picture.size / 3
    tracemalloc.stop()
    seconds = statistics.median(timed(denoise) for _ in range(1 if quick else 3))
    return {"dtype": picture.dtype.name, "seconds": seconds / pixels * 1e6, "bytes": peak / pixels}
