"""Tests that every function that takes an image treats dtypes, axes, alpha and missing data alike."""

import warnings

import numpy as np
import pytest
from PIL import Image

import rtfilter
from rtfilter.core.rasters import as_dtype
from tests.pictures import around, gain, hills, holes, noisy

pytestmark = pytest.mark.filterwarnings("error")


def by_denoiser(method):
    """Return a function that runs a `Denoiser` method with the signature of the single-image filters."""
    return lambda image, out=None, **array_format: rtfilter.Denoiser(method, **array_format)(image, out=out)


FILTERS = {name: getattr(rtfilter, name) for name in ("lee", "kuan", "meer", "zed")}
FILTERS |= {f"Denoiser {method}": by_denoiser(method) for method in ("temporal", "best", "lee")}
every_filter = pytest.mark.parametrize("denoise", FILTERS.values(), ids=FILTERS)


def colour(channels):
    """Return a clean and a noisy image with this many channels."""
    clean = np.dstack([hills(40 + 10 * channel, 160 + 10 * channel) for channel in range(channels)])
    return clean, noisy(clean, 10)


@every_filter
@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [("int16", -1000, 1000), (">i2", -900, -100), ("int8", -60, 60), ("uint32", 1e6, 3e6), ("float16", 0.2, 0.8)],
)
def test_any_type_comes_back_denoised_in_its_own_units(denoise, dtype, low, high):
    clean = hills(low, high)
    before = np.random.default_rng(0).normal(clean, (high - low) / 15).astype(dtype)
    after = denoise(before)
    assert after.dtype == dtype
    assert gain(clean, before, after) > 3


@every_filter
@pytest.mark.parametrize(
    ("dtype", "nodata"), [("uint16", 0), ("int16", -9999), ("float32", -3.4028235e38), ("u1", None)]
)
def test_gaps_stay_and_their_neighbours_are_denoised_but_not_pulled(denoise, dtype, nodata):
    clean, mask = hills(), holes()
    before = noisy(clean, 10).astype(dtype)
    before[mask] = 255 if nodata is None else nodata
    after = denoise(np.ma.array(before, mask=mask, fill_value=7)) if nodata is None else denoise(before, nodata=nodata)
    if nodata is None:
        np.testing.assert_array_equal(after.mask, mask)
        assert after.fill_value == 7
    after, ring = np.ma.getdata(after), around(mask)
    np.testing.assert_array_equal(after[mask], before[mask])
    assert abs(np.mean(after[ring] - before[ring].astype(float))) < 2
    assert gain(clean[ring], before[ring], after[ring]) > 2


def test_gaps_do_not_lower_the_noise_estimate():
    clean, mask = hills(), holes()
    before = noisy(clean, 10)
    whole, holed = rtfilter.denoise(before), rtfilter.denoise(np.where(mask, 0, before), nodata=0)
    assert gain(clean[~mask], whole[~mask], holed[~mask]) > -2


def test_a_valid_sample_never_becomes_a_gap():
    before = np.random.default_rng(0).choice(np.array([-1, 1], np.int16), (40, 40))
    with pytest.warns(UserWarning, match="dithered"):
        assert rtfilter.lee(before, 5, nodata=0).all()


@every_filter
def test_channels_may_be_on_any_axis(denoise):
    image = colour(3)[1]
    for axis in (0, 1):
        moved, out = np.moveaxis(image, 2, axis), np.moveaxis(np.empty_like(image), 2, axis)
        assert denoise(moved, channel_axis=axis, out=out) is out
        np.testing.assert_array_equal(np.moveaxis(out, axis, 2), denoise(image))


@every_filter
@pytest.mark.parametrize(("channels", "alpha"), [(2, False), (4, False), (4, True), (3, True), (5, True)])
def test_alpha_says_whether_the_last_channel_is_filtered(denoise, channels, alpha):
    clean, before = colour(channels)
    after = denoise(before, alpha=alpha)
    gains = [gain(clean[..., each], before[..., each], after[..., each]) for each in range(channels)]
    assert min(gains[:-1]) > 3
    assert (after[..., -1] == before[..., -1]).all() if alpha else gains[-1] > 3


@pytest.mark.parametrize("denoise", [rtfilter.lee, by_denoiser("lee"), rtfilter.estimate_noise])
def test_what_can_be_read_in_two_ways_gets_a_warning_that_names_the_argument(denoise):
    image = colour(4)[1]
    with pytest.warns(UserWarning, match="alpha=False") as caught:
        denoise(image)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="channel_axis=0"):
        denoise(np.moveaxis(image[:20, :24, :3], 2, 0))
    image[..., 3] = hills(0, 255)
    denoise(image)


@pytest.mark.parametrize("denoise", [rtfilter.lee, rtfilter.denoise, by_denoiser("temporal")])
@pytest.mark.parametrize(("dtype", "scale"), [("uint8", 1), ("int16", 20), ("float32", 1 / 255)])
@pytest.mark.parametrize("channels", [2, 4])
def test_a_noisy_last_band_is_filtered_unasked(denoise, dtype, scale, channels):
    clean, before = (each * float(scale) for each in colour(channels))
    with pytest.warns(UserWarning, match="filtered too"):
        after = denoise(before.astype(dtype))
    assert gain(clean[..., -1], before[..., -1], after[..., -1]) > 3


ROWS, COLUMNS = np.mgrid[:96, :128]
MATTES = {
    "opaque": np.full((96, 128), 255),
    "slope": 1.37 * COLUMNS + 0.61 * ROWS,
    "waves": 128 + 120 * np.sin(ROWS / 3) * np.cos(COLUMNS / 3),
    "disc": (255 - 40 * (np.hypot(ROWS - 48, COLUMNS - 64) - 30)).clip(0, 255),
    "stipple": 255 * np.random.default_rng(0).integers(0, 2, (96, 128)),
}


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("sigma", [0, 1, 10])
@pytest.mark.parametrize("matte", MATTES)
def test_real_alpha_stays_unasked(matte, sigma, dtype):
    before = np.dstack([noisy(colour(3)[0], sigma), MATTES[matte]]).astype(dtype)
    np.testing.assert_array_equal(rtfilter.lee(before, 10)[..., 3], before[..., 3])


@pytest.mark.parametrize("denoise", [rtfilter.lee, rtfilter.denoise, by_denoiser("lee")])
def test_alpha_that_is_declared_stays_however_noisy(denoise):
    before = colour(4)[1]
    np.testing.assert_array_equal(denoise(Image.fromarray(before))[..., 3], before[..., 3])


def test_a_video_is_judged_once_by_its_first_frame_that_shows_anything():
    denoiser, (clean, before) = rtfilter.Denoiser("lee"), colour(4)
    denoiser(np.zeros_like(before))
    with pytest.warns(UserWarning, match="filtered too"):
        denoiser(before)
    assert gain(clean[..., 3], before[..., 3], denoiser(before)[..., 3]) > 3


@pytest.mark.parametrize("denoise", [rtfilter.lee, by_denoiser("temporal")])
def test_a_few_channels_in_front_are_filtered_as_channels(denoise):
    image = colour(3)[1]
    with pytest.warns(UserWarning, match="3 channels, first"):
        np.testing.assert_array_equal(denoise(np.moveaxis(image, 2, 0)), np.moveaxis(denoise(image), 2, 0))


def test_a_palette_is_filtered_as_its_colours():
    picture = Image.fromarray(colour(3)[1]).quantize()
    np.testing.assert_array_equal(rtfilter.lee(picture), rtfilter.lee(picture.convert("RGB")))


def test_the_black_channel_of_cmyk_is_not_taken_for_alpha():
    clean, before = colour(4)
    after = rtfilter.lee(Image.frombytes("CMYK", before.shape[1::-1], before.tobytes()))
    assert gain(clean[..., 3], before[..., 3], after[..., 3]) > 3


def test_measurements_leave_gaps_out():
    image = np.where(holes(), -9999, noisy(np.full((96, 128), 100), 10).astype(np.int16))
    assert rtfilter.estimate_noise(image, nodata=-9999).sigma == pytest.approx(10, rel=0.1)
    mean, _ = rtfilter.local_stats(np.ma.masked_equal(image, -9999))
    np.testing.assert_array_equal(mean.mask, holes())
    assert mean.min() > 85


@pytest.mark.parametrize("dtype", ["int8", "uint16", "int64", "uint64"])
def test_integers_round_and_saturate(dtype):
    with warnings.catch_warnings(action="error"):
        low, near, high = as_dtype(np.array([-1e30, 2.6, 1e30]), np.dtype(dtype))
    assert (low, near) == (np.iinfo(dtype).min, 3)
    assert high >= 0.999999 * np.iinfo(dtype).max


@pytest.mark.parametrize(
    ("array_format", "error"),
    [
        ({"channel_axis": 0}, ValueError),
        ({"alpha": True}, ValueError),
        ({"alpha": 1.5}, TypeError),
        ({"nodata": "0"}, TypeError),
    ],
)
def test_an_array_format_that_does_not_fit_is_refused_by_name(array_format, error):
    with pytest.raises(error, match=next(iter(array_format))):
        rtfilter.lee(np.zeros((9, 9), np.uint8), **array_format)
