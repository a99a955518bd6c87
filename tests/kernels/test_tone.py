"""The brightening kernels against their plain reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.tone import Tone, lift_colour, lift_plane
from tests.kernels.reference import lift_factor
from tests.pictures import seeds, shapes

gains = st.floats(1, 12.5)


@pytest.mark.parametrize(
    ("source", "unit", "result"), [("int16", 64, "uint8"), ("float32", 1, "uint8"), ("f8", 1, "f8")]
)
@given(shape=shapes, seed=seeds, gain=gains, wider=st.sampled_from([1, 2]))
def test_lift_plane(source, unit, result, shape, seed, gain, wider):
    plane, guide, out = padded(shape, source), padded((shape[0], wider * shape[1]), source), np.empty(shape, result)
    for each in (plane, guide):
        each[...] = np.random.default_rng([seed, each is guide]).uniform(-5, 260, each.shape) * unit
    like = np.empty((0, 0), np.promote_types(source, np.float32))
    lift_plane(plane, out, guide, Tone(16.0, 219.0, 128.0, gain), like, 0, len(out))
    expected = (plane / unit - 128) * lift_factor((guide[:, wider - 1 :: wider] / unit - 16) / 219, gain) + 128
    np.testing.assert_allclose(out.clip(0, 255), expected.clip(0, 255), atol=0.51 if result == "uint8" else 1e-3)


@pytest.mark.parametrize("channels", [3, 4])
@given(shape=shapes, seed=seeds, gain=gains)
def test_lift_colour(channels, shape, seed, gain):
    image = np.random.default_rng(seed).uniform(0, 1, (*shape, channels)).astype(np.float32) ** 3 * 255
    out, expected = np.empty(image.shape, np.uint8), image.copy()
    lift_colour(image, out, Tone(0.0, 255.0, 0.0, gain), 0, len(out))
    expected[..., :3] *= lift_factor(image[..., :3].max(axis=2, keepdims=True) / 255, gain)
    np.testing.assert_allclose(out, expected, atol=0.51)
