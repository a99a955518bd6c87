"""Tests of what holds for every filter: memory layouts, channels, extreme values and bad arguments."""

import re
import tracemalloc

import numpy as np
import pytest

import rtfilter
from rtfilter import Additive, FilmGrain, Multiplicative, Poisson, kuan, lee, meer, zed
from tests.filters import reference
from tests.pictures import DTYPES, assert_matches, noisy, patchwork

FILTERS = {
    "lee": lee,
    "weighted": lambda image, noise, **options: kuan(image, noise, variance="weighted", **options),
    "meer": meer,
    "zed": zed,
}
every_filter = pytest.mark.parametrize("filter_", FILTERS.values(), ids=FILTERS)


@every_filter
@pytest.mark.parametrize("channels", [1, 3, 4, 5])
def test_channels_are_filtered_separately_and_alpha_passes(filter_, channels):
    image = patchwork((21, 37, channels))
    levels = [6, 20, 11, 3, 9][: 3 if channels == 4 else channels]
    expected = image.copy()
    for channel, level in enumerate(levels):
        expected[..., channel] = filter_(image[..., channel], level)
    np.testing.assert_array_equal(filter_(image, levels), expected)


def test_grey_with_alpha_and_float_colour():
    image = patchwork((21, 37, 2))
    np.testing.assert_array_equal(lee(image, 9, alpha=True), np.dstack([lee(image[..., 0], 9), image[..., 1]]))
    image = patchwork((21, 37, 3), "float32")
    assert_matches(lee(image, 0.05), np.dstack([reference.lee(image[..., c], Additive(0.05), 7) for c in range(3)]))


def test_a_noise_map_serves_all_channels():
    image, variances = patchwork((21, 37, 3)), np.linspace(0, 400, 37) * np.ones((21, 1))
    assert_matches(kuan(image, variances), np.dstack([reference.kuan(image[..., c], variances, 5) for c in range(3)]))


@every_filter
@pytest.mark.parametrize("view", [np.transpose, np.flipud, np.fliplr, lambda a: a[::2, ::3], lambda a: a[3:, 5:-2]])
def test_any_memory_layout(filter_, view):
    image = view(patchwork((40, 50)))
    image.flags.writeable = False
    np.testing.assert_array_equal(filter_(image, 9), filter_(image.copy(), 9))


def test_foreign_byte_order():
    image = patchwork((20, 30), "uint16")
    swapped = image.astype(image.dtype.newbyteorder())
    assert lee(swapped, 3000).dtype == swapped.dtype
    np.testing.assert_array_equal(lee(swapped, 3000), lee(image, 3000))


@every_filter
def test_out_may_be_strided_or_the_input(filter_):
    image = patchwork((40, 50))
    expected, canvas = filter_(image, 9), np.full((40, 120), 7, np.uint8)
    for out in (canvas[:, 1:51], canvas[:, 1:101:2], image):
        assert filter_(image, 9, out=out) is out
        np.testing.assert_array_equal(out, expected)
    assert (canvas[:, 0] == 7).all() and (canvas[:, 100:] == 7).all()


@every_filter
@pytest.mark.parametrize("dtype", ["uint8", "float64"])
def test_threads_do_not_change_the_result(filter_, dtype):
    image, level = patchwork((203, 45), dtype), 10 if dtype == "uint8" else 0.04
    for threads in (2, 7):
        np.testing.assert_array_equal(filter_(image, level, threads=threads), filter_(image, level, threads=1))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_an_invalid_sample_stays_in_its_pixel(bad):
    image, model = patchwork((40, 50), "float64"), Additive(0.0431)
    image[0, 0] = image[17, 20] = image[30:38, 41:] = bad
    with np.errstate(invalid="ignore"):
        pairs = [
            (lee(image, model), reference.lee(image, model, 7)),
            (kuan(image, model, variance="weighted"), reference.kuan(image, model, 5, "weighted")),
            (meer(image, model), reference.meer(image, dict.fromkeys((3, 5, 7), model))[0]),
            (zed(image, 0.1), reference.zed(image, 0.1)),
        ]
    for result, expected in pairs:
        assert_matches(result, np.where(np.isfinite(image), expected, image))


def test_a_huge_sample_leaves_no_trace_outside_its_windows():
    image = patchwork((60, 70), "float32")
    image[10, 10] = -3e38
    assert_matches(lee(image, 0.05)[14:], reference.lee(image, Additive(0.05), 7)[14:])
    assert_matches(lee(image, 0.05)[:, 14:], reference.lee(image, Additive(0.05), 7)[:, 14:])


@pytest.mark.parametrize(("offset", "scale"), [(1e6, 1), (0, 1e-6), (0, 1e-25)])
def test_extreme_float_scales(offset, scale):
    image = noisy(np.full((50, 60), offset), scale, dtype="float32")
    expected = reference.lee(image, Additive(scale), 7)
    np.testing.assert_allclose(lee(image, scale), expected.astype("float32"), rtol=1e-7, atol=1e-6 * scale)
    assert rtfilter.estimate_noise(image).sigma == pytest.approx(scale, rel=0.1)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_the_largest_window_does_not_overflow(dtype):
    top = np.iinfo(dtype).max
    image = np.full((3, 20), top, dtype)
    assert [np.unique(part).tolist() for part in rtfilter.local_stats(image, 255)] == [[top], [0]]
    image[:, ::2] = 0
    assert_matches(lee(image, top / 4, window=255), reference.lee(image, Additive(top / 4), 255))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("level", [0, 77, 255])
def test_flat_frames_and_no_noise_change_nothing(dtype, level):
    flat, busy = np.full((20, 30), level, dtype), patchwork((20, 30), dtype)
    for result in (lee(flat), lee(flat, 5), lee(flat, "multiplicative"), lee(flat, "combined"), zed(flat)):
        np.testing.assert_array_equal(result, flat)
    np.testing.assert_array_equal(lee(busy, 0), busy)


@pytest.mark.parametrize("model", [Multiplicative(0.3), Poisson(2), FilmGrain(1)])
def test_zeros_under_signal_dependent_noise_stay_zero(model):
    image = patchwork((30, 30), "float64")
    image[:15] = 0
    result = kuan(image, model)
    assert np.isfinite(result).all()
    np.testing.assert_allclose(result[:12], 0, atol=1e-12)


def test_scratch_memory_follows_the_row_and_not_the_frame():
    image = patchwork((4000, 500))
    out = lee(image, 9)
    tracemalloc.start()
    lee(image, 9, out=out, threads=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 20


IMAGE = np.zeros((8, 8), np.uint8)


@pytest.mark.parametrize(
    ("call", "quoted"),
    [
        (lambda: lee(IMAGE, window=4), "odd size from 1 to 255, or (height, width) of such, not 4"),
        (lambda: lee(IMAGE, window=(3, 257)), "(3, 257)"),
        (lambda: lee(IMAGE, -2), "at least 0, not -2"),
        (lambda: lee(IMAGE, np.nan), "not nan"),
        (lambda: lee(IMAGE, Poisson(2)), "Poisson(rate=2); it supports additive, multiplicative, combined"),
        (lambda: lee(IMAGE, "speckle"), "'speckle'; choose from additive"),
        (lambda: lee(IMAGE, [1, 2]), "2 values for 1 channel"),
        (lambda: lee(IMAGE, iterations=0), "1 or more, not 0"),
        (lambda: lee(IMAGE, threads=0), "1 or more, not 0"),
        (lambda: lee(IMAGE.astype(bool)), "bool; convert it to integers"),
        (lambda: lee(IMAGE[0]), "shape (8,)"),
        (lambda: lee(IMAGE[:0]), "shape (0, 8)"),
        (lambda: lee(None), "not NoneType"),
        (lambda: lee(IMAGE, out=np.zeros((8, 8))), "out is float64"),
        (lambda: kuan(IMAGE, "combined"), "'combined'"),
        (lambda: kuan(IMAGE, variance="robust"), "sample, weighted, not 'robust'"),
        (lambda: kuan(IMAGE, np.ones((4, 4))), "shape (4, 4)"),
        (lambda: kuan(IMAGE, -np.ones((8, 8))), "holds -1.0"),
        (lambda: meer(IMAGE, "poisson"), "it supports additive, multiplicative"),
        (lambda: meer(IMAGE, max_window=6), "not 6"),
        (lambda: zed(IMAGE, 256), "from 0 to 255, not 256"),
        (lambda: zed(IMAGE, 2.5), "not 2.5"),
        (lambda: zed(IMAGE, 2, method="quick"), "not 'quick'"),
        (lambda: rtfilter.enhance(IMAGE, 2, rescale=3), "not 3"),
        (lambda: rtfilter.estimate_noise(IMAGE, window=1), "(1, 1) is too small"),
        (lambda: Poisson(0), "above 0, not 0"),
    ],
)
def test_errors_quote_the_value_and_say_what_is_allowed(call, quoted):
    with pytest.raises((ValueError, TypeError), match=re.escape(quoted)):
        call()
