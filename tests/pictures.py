"""Seeded test pictures, and the comparison with a reference."""

import numpy as np
from hypothesis import strategies as st

from tests.filters import reference

DTYPES = ["uint8", "uint16", "float32", "float64"]
WHITE = {"uint8": 255, "uint16": 65535, "float32": 1.0, "float64": 1.0}

shapes = st.tuples(st.integers(1, 40), st.sampled_from([1, 2, 3, 15, 16, 17, 31, 33, 48, 67]))
sizes = st.sampled_from([1, 3, 5, 7, 9, 17, 35])
windows = st.one_of(sizes, st.tuples(sizes, sizes))
seeds = st.integers(0, 2**16)


def patchwork(shape, dtype="uint8", seed=0):
    """Noisy blocks from black to white, with a bright last column."""
    rng = np.random.default_rng(seed)
    blocks = rng.uniform(-0.1, 1.1, (shape[0] // 9 + 1, shape[1] // 9 + 1, *shape[2:]))
    values = blocks.repeat(9, 0).repeat(9, 1)[: shape[0], : shape[1]] + rng.normal(0, 0.04, shape)
    values[:, -1] = 1
    return reference.as_dtype(values.clip(0, 1) * WHITE[dtype], dtype)


def noisy(clean, sigma, seed=0, dtype="uint8"):
    return reference.as_dtype(clean + np.random.default_rng(seed).normal(0, sigma, np.shape(clean)), dtype)


def rms(a, b):
    return float(np.sqrt(np.mean((np.asarray(a, float) - b) ** 2)))


def assert_matches(result, expected):
    """Integers must be the nearest level, or the other one beside a near tie; floats are scaled 0 to 1."""
    assert result.shape == expected.shape
    if result.dtype.kind == "u":
        np.testing.assert_allclose(result, expected.clip(0, np.iinfo(result.dtype).max), rtol=0, atol=0.55)
    else:
        np.testing.assert_allclose(result, expected, rtol=0, atol=1e-6 if result.dtype == np.float32 else 1e-10)


def hills(low=60, high=190, shape=(96, 128)):
    y, x = np.indices(shape)
    return low + (high - low) * (0.5 + np.sin(x / 23) / 4 + np.cos(y / 17) / 4)


def gain(clean, before, after):
    """In decibels."""
    return 20 * np.log10(rms(before, clean) / rms(after, clean))


def holes(shape=(96, 128)):
    """A border, a lake, a scan line and single pixels."""
    y, x = np.indices(shape)
    return (x + y < 30) | (np.hypot(y - 50, x - 70) < 18) | (y == 80) | ((y % 19 == 3) & (x % 23 == 5))


def around(mask):
    return np.any([np.roll(mask, step, axis) for step in (-1, 1) for axis in (0, 1)], axis=0) & ~mask
