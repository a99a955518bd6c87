"""Tests of `denoise` on arrays in memory."""

from importlib.metadata import version

import numpy as np
import pytest
import xarray as xr
from astropy.nddata import CCDData

import rtfilter
from rtfilter import Denoiser, denoise
from tests.pictures import gain, hills, holes, noisy

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = np.stack([hills()] * 6)
STACK = noisy(CLEAN, 10)


def test_a_still_is_filtered_by_best_as_rgb():
    image = np.moveaxis(STACK[:3], 0, 2)
    np.testing.assert_array_equal(denoise(image), Denoiser("best", channel_order="rgb")(image))


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_time_may_be_on_any_axis(axis):
    result = denoise(np.moveaxis(STACK, 0, axis), time_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result, axis, 0), list(Denoiser("best").map(STACK)))


def test_time_and_channels_may_be_in_any_order():
    video = noisy(np.stack([CLEAN] * 3, -1), 10)
    result = denoise(video.transpose(3, 1, 0, 2), "lee", time_axis=2, channel_axis=0)
    np.testing.assert_array_equal(result.transpose(2, 1, 3, 0), denoise(video, "lee"))


def test_a_stack_without_a_stated_time_axis_gets_a_warning():
    with pytest.warns(UserWarning, match="time_axis=0"):
        np.testing.assert_array_equal(denoise(list(STACK), "lee"), denoise(STACK, "lee", time_axis=0))


def test_floats_keep_the_mean_of_few_photons():
    photons = np.random.default_rng(0).poisson(0.2, (12, 64, 96)).astype(np.uint8)
    result = denoise(photons, time_axis=0, dtype="float32")
    assert result.mean() == pytest.approx(photons.mean(), rel=0.05)
    assert gain(0.2, photons, result) > 6


def test_a_masked_stack_keeps_its_mask_and_what_lies_under_it():
    stack = np.ma.array(STACK, mask=[np.roll(holes(), 3 * step, 1) for step in range(6)], fill_value=9)
    result = denoise(stack, time_axis=0)
    np.testing.assert_array_equal(result.mask, stack.mask)
    np.testing.assert_array_equal(result.data[stack.mask], STACK[stack.mask])
    assert result.fill_value == 9
    assert gain(CLEAN[~stack.mask], stack.compressed(), result.compressed()) > 8


@pytest.mark.parametrize("call", [denoise, rtfilter.lee])
def test_an_astropy_image_keeps_its_mask(call):
    result = call(CCDData(STACK[0], mask=holes(), unit="adu"))
    np.testing.assert_array_equal(result.mask, holes())
    np.testing.assert_array_equal(result.data, call(np.ma.array(STACK[0], mask=holes())).data)


def test_an_xarray_keeps_its_labels_and_tells_its_axes_and_gaps():
    values = np.where(holes(), -1, STACK.astype(np.int16)).transpose(1, 2, 0)
    labels = {"dims": ("y", "x", "time"), "coords": {"time": np.arange(6) * 0.5}, "name": "counts"}
    array = xr.DataArray(values, attrs={"units": "e", "_FillValue": -1}, **labels)
    expected = array.copy(data=denoise(values, time_axis=2, nodata=-1))
    xr.testing.assert_identical(denoise(array), expected)
    xr.testing.assert_identical(denoise(array.rename(time="z"), time_axis="z"), expected.rename(time="z"))
    with pytest.raises(ValueError, match="'y', 'x', 'time'"):
        denoise(array, time_axis="t")


@pytest.mark.parametrize(
    ("images", "arguments", "error", "words"),
    [
        ("a.png", {}, TypeError, "denoise_file"),
        (STACK[0] * 1j, {}, TypeError, "magnitude"),
        (STACK[None, None], {}, ValueError, "loop over"),
        (xr.Dataset(), {}, TypeError, "dataset.map"),
        (np.stack([STACK] * 2), {"time_axis": 0}, ValueError, "pass channel_axis"),
        (STACK[0] * 1.0, {"nodata": -9999, "dtype": "float16"}, ValueError, "cannot hold nodata"),
        (STACK[:0], {"time_axis": 0}, ValueError, "empty"),
        (STACK, {"time_axis": 0, "channel_axis": -3}, ValueError, "same axis"),
        (STACK[0] * 1.0, {"nodata": -1, "dtype": "uint8"}, ValueError, "cannot hold nodata"),
        (np.where(holes(), np.nan, STACK[0]), {"dtype": "uint8"}, ValueError, "NaN"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(images, arguments, error, words):
    with pytest.raises(error, match=words):
        denoise(images, "lee", **arguments)


def test_the_version_is_that_of_the_package():
    assert rtfilter.__version__ == version("rtfilter")
