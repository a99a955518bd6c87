"""The kernels of the look, and that which subtracts a sensor's offsets, against their plain references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtfilter.frames.curves import BT709, SRGB, curve_for
from rtfilter.frames.offsets import OffsetRemover
from rtfilter_kernels import look
from rtfilter_kernels.engine.arguments import Record
from rtfilter_kernels.engine.scratch import padded, scratch
from tests.kernels import reference
from tests.pictures import DTYPES, WHITE, patchwork, seeds, shapes

BLACK, LEVEL = 1024, 64
TOP = 235 * LEVEL
gains, curves = st.just(1.0) | st.floats(1, 16), st.sampled_from([SRGB, BT709])
steps = st.sampled_from([(1, 1), (1, 2), (2, 2), (1, 4)])


def plane_of(shape, dtype, seed, low=0, high=255):
    plane = padded(shape, dtype)
    plane[...] = np.rint((low + patchwork(shape, "float64", seed) * (high - low)) * LEVEL)
    return plane


def lift_of(curve, gain, dtype):
    return Record(curve.lift(gain, BLACK, TOP, is_fixed_point=dtype == "int16"))


@pytest.mark.parametrize(("dtype", "out_type"), [("int16", "uint8"), ("int16", "int16"), ("float32", "float32")])
@given(shapes, seeds, steps, curves, gains, st.just(0.0) | st.floats(0, 4), st.just(0.0) | st.floats(0, 1))
def test_finish_plane(dtype, out_type, shape, seed, step, curve, gain, sharpen, grain):
    result, unit = plane_of(shape, dtype, seed), LEVEL if out_type == "uint8" else 1
    frame, out = (plane_of(shape, "float64", seed + 1) // unit).astype(out_type), np.empty(shape, out_type)
    tint = plane_of([-(-length // each) for length, each in zip(shape, step, strict=True)], dtype, seed, -5, 5)
    texture, ranges = look.Texture(sharpen, grain), np.full((2, 3), 300, np.float32)
    arguments = Record(texture), ranges, lift_of(curve, gain, dtype), tint, scratch(look.SCRATCH_ROWS, shape[1], dtype)
    look.finish_plane(result, frame, out, *arguments, 0, shape[0])
    lift, most = curve.lift(gain, BLACK, TOP, is_fixed_point=False), look.MOST_DETAIL if dtype == "int16" else np.inf
    expected = reference.finish_plane(result, frame * float(unit), texture, 300, lift, tint, most) / unit
    tolerance = 0.1 if dtype == "float32" else 8 + gain * (3 + 2 * sharpen)  # int16 rounds each step
    np.testing.assert_allclose(out, expected.clip(0, 255) if unit > 1 else expected, atol=0.5 + tolerance / unit)


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@given(shapes, seeds, steps, curves, st.tuples(gains, gains, gains, gains))
def test_finish_chroma(dtype, shape, seed, step, curve, gains):
    small = tuple(-(-length // each) for length, each in zip(shape, step, strict=True))
    planes = plane_of(shape, dtype, seed), *(plane_of(small, dtype, seed + each, 16, 240) for each in (1, 2))
    outs, tint = tuple(np.empty((2, *small), dtype)), padded(small, dtype)
    gains = gains if max(gains[:3]) > 1.001 else (1.0,) * 4
    colours, lifts = look.Colours(8192, 1.54, 1.81, 0.2126, 0.0722), tuple(lift_of(curve, g, dtype) for g in gains)
    rows = scratch(look.SCRATCH_ROWS, shape[1], dtype)
    look.finish_chroma(planes, outs, tint, Record(colours), lifts, rows, 0, small[0])
    lifts = [curve.lift(gain, BLACK, TOP, is_fixed_point=False) for gain in gains]
    expected = reference.finish_chroma(planes, small, colours, lifts)
    np.testing.assert_allclose((tint, *outs), expected, atol=0.2 if dtype == "float32" else 16 + 3 * max(gains))


@pytest.mark.parametrize("code", [1, 2, 4, 8, 16, 18])
@pytest.mark.parametrize("stops", [0.01, 0.5, 1, 2, 3, 4, 8])
def test_a_lift_rises_without_a_step_from_black_to_white(code, stops):
    signal = np.linspace(-0.1, 1.1, 120_001)
    result = reference.lifted(signal, curve_for(code).lift(2**stops, 0, 1, is_fixed_point=False))
    assert np.diff(result).min() >= -1e-12 and np.diff(result).max() < 2e-5 * 2**stops
    assert (result >= signal - 1e-9).all()


@pytest.mark.parametrize(("curve", "levels"), [(SRGB, 3.5), (BT709, 5.5)])
@pytest.mark.parametrize("stops", [0.5, 1, 2, 3, 4])
def test_a_lift_scales_the_light_below_its_knee(curve, stops, levels):
    signal = np.linspace(0, 1, 4001)
    exact = np.interp(curve.light(signal) * 2**stops, curve.light(signal), signal)
    result = reference.lifted(signal, curve.lift(2**stops, 0, 1, is_fixed_point=False))
    assert abs(result - exact)[exact < 0.75].max() < levels / 255


@pytest.mark.parametrize("dtype", DTYPES)
@given(shapes, seeds, st.sampled_from([(), (2,), (3,), (4,), (5,)]), st.booleans())
def test_subtract_offsets(dtype, shape, seed, channels, repeats):
    image, random, white = patchwork((*shape, *channels), dtype, seed), np.random.default_rng(seed), WHITE[dtype]
    remove = OffsetRemover(image, None, 1 if repeats else shape[0])
    for offsets in (remove.pattern, remove.rows):
        offsets[...] = random.normal(0, white / 50, offsets.shape)
    expected = np.atleast_3d(image).astype(float)
    colours = expected[..., : remove.rows.shape[1]]
    raw = colours.copy()
    colours -= remove.pattern + remove.rows[:, None]
    if white > 1:
        colours[...] = colours.clip(0, white)
        for y, x, colour in np.argwhere((raw == 0) | (raw == white)):
            around = np.s_[y, max(x - 1, 0) : x + 2, colour]
            extreme = np.max if raw[y, x, colour] else np.min
            colours[y, x, colour] = extreme(colours[around] if np.ptp(raw[around]) else raw[around])
    np.testing.assert_allclose(remove(image), expected.reshape(image.shape), atol=0.51 if white > 1 else 1e-6)
