"""Save a result of each kind of kernel to a file, or compare with that file if it exists.

This needs only NumPy and Numba, so that it runs under emulation.
"""

import platform
import sys
from pathlib import Path

import numpy as np

import rtfilter


def frames(height, width, count):
    """Yield noisy colour frames of a pattern that moves sideways."""
    y, x = np.indices((height, width))
    for t in range(count):
        scene = 120 + 50 * np.sin((x + 1.3 * t) / 5) * np.cos(y / 7)
        yield np.random.default_rng(t).normal(scene[..., None] * (0.8, 1, 1.1), 8).round().astype(np.uint8)


small = list(frames(70, 101, 5))
results = {
    "lee": rtfilter.lee(small[0][..., 0], 8),
    "zed": rtfilter.zed(small[0][..., 0], 16),
    "temporal": list(rtfilter.Denoiser().map(frames(601, 851, 3)))[-1],
    "best": list(rtfilter.Denoiser("best").map(small))[2],
    "best, one picture": rtfilter.denoise(small[0]),
}
saved = Path(sys.argv[1])
if saved.exists():
    for name, expected in np.load(saved).items():
        difference = np.abs(results[name].astype(int) - expected)
        print(
            f"{platform.machine()}, {name}: at most {difference.max()} levels apart, {difference.mean():.4f} on average"
        )
        assert difference.mean() < 0.05
else:
    np.savez(saved, **results)
