"""Tests that compare every filter with its NumPy reference, borders included."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given

import rtfilter
from rtfilter import Additive, Combined, FilmGrain, Multiplicative, Poisson
from tests.filters import reference
from tests.pictures import DTYPES, WHITE, assert_matches, noisy, patchwork, seeds, shapes, windows

MODELS = {
    "additive": lambda white: Additive(0.05 * white, 0.01 * white),
    "multiplicative": lambda white: Multiplicative(0.1, 0.85),
    "combined": lambda white: Combined(Additive(0.03 * white, 0.02 * white), Multiplicative(0.08, 0.85)),
    "poisson": lambda white: Poisson(150 / white),
    "film-grain": lambda white: FilmGrain(0.06 * white ** (2 / 3)),
}
# The types other than uint8 share one code path, which the additive cases try in each.
every_dtype = pytest.mark.parametrize("dtype", DTYPES)
both_paths = pytest.mark.parametrize("dtype", ["uint8", "float64"])


@every_dtype
@given(shape=shapes, window=windows, seed=seeds)
def test_local_stats(dtype, shape, window, seed):
    image = patchwork(shape, dtype, seed)
    for ours, plain in zip(rtfilter.local_stats(image, window), reference.local_stats(image, window), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("channels", [(), (3,)])
def test_block_statistics_are_exact_at_block_centres_and_linear_between(channels):
    image = patchwork((43, 50, *channels))
    for blocks, exact in zip(
        rtfilter.local_stats(image, 5, method="blocks"), rtfilter.local_stats(image, 5), strict=True
    ):
        np.testing.assert_allclose(blocks[2::5, 2::5], exact[2::5, 2::5], rtol=1e-4)
        np.testing.assert_allclose(blocks[4, 2::5], 0.6 * blocks[2, 2::5] + 0.4 * blocks[7, 2::5])
        np.testing.assert_allclose(blocks[:, 3], 0.8 * blocks[:, 2] + 0.2 * blocks[:, 7])
        np.testing.assert_allclose(blocks[0], blocks[2])


@every_dtype
@pytest.mark.parametrize("name", ["additive", "multiplicative", "combined"])
@given(shape=shapes, window=windows, seed=seeds)
def test_lee(dtype, name, shape, window, seed):
    image, model = patchwork(shape, dtype, seed), MODELS[name](WHITE[dtype])
    assert_matches(rtfilter.lee(image, model, window=window), reference.lee(image, model, window))


@pytest.mark.parametrize("window", [3, 5, 7, 9, (7, 3), (9, 3), (9, 7), (7, 9), (11, 3)])
def test_the_sums_of_small_windows_have_room_for_black_and_white(window):
    image = np.zeros((40, 45), np.uint8)
    image[:20, 20:] = image[33, 8] = 255
    assert_matches(rtfilter.lee(image, 60, window=window), reference.lee(image, Additive(60), window))


def test_additive_lee_is_scipys_wiener_inside_the_border():
    image = noisy(patchwork((60, 70), "float64"), 0.01, dtype="float64")
    expected = scipy.signal.wiener(image, 7, 0.05**2)
    np.testing.assert_allclose(rtfilter.lee(image, 0.05)[3:-3, 3:-3], expected[3:-3, 3:-3], atol=1e-12)


@both_paths
@pytest.mark.parametrize("variance", ["sample", "weighted"])
@pytest.mark.parametrize("name", ["additive", "multiplicative", "poisson", "film-grain", "map"])
@given(shape=shapes, window=windows, seed=seeds)
def test_kuan(dtype, variance, name, shape, window, seed):
    image, white = patchwork(shape, dtype, seed), WHITE[dtype]
    model = np.random.default_rng(seed).uniform(0, 0.1 * white, shape) ** 2 if name == "map" else MODELS[name](white)
    result = rtfilter.kuan(image, model, window=window, variance=variance)
    assert_matches(result, reference.kuan(image, model, window, variance))


@both_paths
@pytest.mark.parametrize("kind", [Additive, Multiplicative])
@given(shape=shapes, seed=seeds)
def test_meer(dtype, kind, shape, seed):
    image, model = patchwork(shape, dtype, seed), kind(0.0431 * WHITE[dtype] if kind is Additive else 0.0931)
    image = np.maximum(image, image.dtype.type(WHITE[dtype] / 100))  # at black, flat or not is a tie
    result, taken = rtfilter.meer(image, model, max_window=9, return_windows=True)
    expected, expected_taken = reference.meer(image, dict.fromkeys((3, 5, 7, 9), model))
    np.testing.assert_array_equal(taken, expected_taken)
    assert_matches(result, expected)


def test_meer_takes_a_mode_for_each_window_size():
    image = patchwork((90, 90), "float64")
    models = {size: rtfilter.estimate_noise(image, window=size) for size in (3, 5, 7)}
    assert len(set(models.values())) == 3
    assert_matches(rtfilter.meer(image), reference.meer(image, models)[0])


@both_paths
@given(shape=shapes, window=windows, seed=seeds)
def test_enhance_and_wallis(dtype, shape, window, seed):
    image, white = patchwork(shape, dtype, seed), WHITE[dtype]
    line = (0.9, 0.05 * white)
    assert_matches(rtfilter.enhance(image, 2, window=window, rescale=line), reference.enhance(image, 2, window, line))
    assert_matches(
        rtfilter.wallis(image, white / 2, white / 5, window=window),
        reference.wallis(image, white / 2, white / 5, window),
    )


@every_dtype
@pytest.mark.parametrize("method", ["table", "direct"])
@given(shape=shapes, seed=seeds)
def test_zed(dtype, method, shape, seed):
    image = patchwork(shape, dtype, seed)
    for level in (0, 1, seed % 40, 255):
        p = level * WHITE[dtype] / 255
        result, expected = rtfilter.zed(image, p, method=method), reference.zed(image, p)
        if image.dtype.kind == "u":
            np.testing.assert_array_equal(result, reference.as_dtype(expected, dtype))
        else:
            assert_matches(result, expected)


@pytest.mark.parametrize(
    ("shape", "sigma"), [((40, 37), 5), ((33, 64), 12), ((20, 17), 40), ((1, 9), 8), ((30, 30), 0)]
)
def test_tune_zed_is_the_literal_procedure(shape, sigma):
    image = noisy(np.linspace(40, 200, shape[1]) * np.ones(shape), sigma)
    passes = rtfilter.tune_zed(image)
    assert passes == reference.tune_zed(image)
    expected = image
    for p in passes:
        expected = reference.as_dtype(reference.zed(expected, p), "uint8")
    np.testing.assert_array_equal(rtfilter.zed(image), expected)
    np.testing.assert_array_equal(rtfilter.zed(image, passes), expected)


@pytest.mark.parametrize(
    ("dtype", "scale"), [("uint16", 257), ("uint16", 1023 / 255), ("float32", 1 / 255), ("float64", 1)]
)
def test_tune_zed_scales_with_the_depth(dtype, scale):
    image = noisy(np.linspace(40, 200, 128) * np.ones((128, 1)), 9)
    first = rtfilter.tune_zed(reference.as_dtype(image * float(scale), dtype))[0]
    assert first == pytest.approx(rtfilter.tune_zed(image)[0] * scale, rel=0.01)


@pytest.mark.parametrize("filter_", [rtfilter.lee, rtfilter.kuan])
def test_iterations_estimate_afresh(filter_):
    image = noisy(np.full((80, 80), 100), 15)
    np.testing.assert_array_equal(filter_(image, 10, iterations=3), filter_(filter_(filter_(image, 10))))


@pytest.mark.parametrize(("dtype", "offset"), [("uint16", 30000), ("float32", -128), ("float64", 1e6)])
def test_tune_zed_is_blind_to_an_offset(dtype, offset):
    image = noisy(np.linspace(40, 200, 128) * np.ones((128, 1)), 9)
    assert rtfilter.tune_zed(image.astype(dtype) + offset)[0] == rtfilter.tune_zed(image)[0]
