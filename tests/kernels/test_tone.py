"""The brightening kernels against their plain reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.tone import Tone, lift_colour, lift_planes
from tests.kernels.reference import lift_factor
from tests.pictures import seeds, shapes

gains = st.just(1.0) | st.floats(1, 12.5)


@pytest.mark.parametrize(
    ("source", "unit", "result"), [("int16", 64, "uint8"), ("float32", 1, "uint8"), ("f8", 1, "f8")]
)
@pytest.mark.parametrize("count", [1, 2])
@given(shape=shapes, seed=seeds, gain=gains, wider=st.sampled_from([1, 2]))
def test_lift_planes(source, unit, result, count, shape, seed, gain, wider):
    planes, outs = tuple(padded(shape, source) for _ in range(count)), tuple(np.empty((count, *shape), result))
    guide, random = padded((shape[0], wider * shape[1]), source), np.random.default_rng(seed)
    for each in (*planes, guide):
        each[...] = random.uniform(-5, 260, each.shape) * unit
    like = np.empty((0, 0), np.promote_types(source, np.float32))
    lift_planes(planes, outs, guide, Tone(16.0, 219.0, 128.0, gain), like, 0, shape[0])
    factor = lift_factor((guide[:, wider - 1 :: wider] / unit - 16) / 219, gain)
    expected = (np.array(planes) / unit - 128) * factor + 128
    np.testing.assert_allclose(np.clip(outs, 0, 255), expected.clip(0, 255), atol=0.51 if result == "uint8" else 1e-3)


@pytest.mark.parametrize("channels", [3, 4])
@given(shape=shapes, seed=seeds, gain=gains)
def test_lift_colour(channels, shape, seed, gain):
    image = np.random.default_rng(seed).uniform(0, 1, (*shape, channels)).astype(np.float32) ** 3 * 255
    out, expected = np.empty(image.shape, np.uint8), image.copy()
    lift_colour(image, out, Tone(0.0, 255.0, 0.0, gain), 0, len(out))
    expected[..., :3] *= lift_factor(image[..., :3].max(axis=2, keepdims=True) / 255, gain)
    np.testing.assert_allclose(out, expected, atol=0.51)
