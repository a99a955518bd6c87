"""Low counts keep their mean when they are rounded, by every route."""

import av
import numpy as np
import pytest
import tifffile

import rtfilter
from rtfilter.core.dither import Dither, dithered
from tests.footage import COFFEE, SCENE, film, grain, to_bytes

pytestmark = pytest.mark.filterwarnings("error")


def photons(rate, shape=(12, 64, 96), dtype="uint16"):
    return np.random.default_rng(0).poisson(rate, shape).astype(dtype)


def by_frames(stack):
    frames = (av.VideoFrame.from_ndarray(each.astype(np.uint8), "gray") for each in stack)
    return np.array([each.to_ndarray() for each in rtfilter.Denoiser().map(frames)])


ROUTES = {
    "denoise": lambda stack: rtfilter.denoise(stack, time_axis=0),
    "signed": lambda stack: rtfilter.denoise(stack.astype(">i4"), "temporal", time_axis=0),
    "narrowed": lambda stack: rtfilter.denoise(stack.astype(float), "temporal", time_axis=0, dtype="uint8"),
    "nodata": lambda stack: rtfilter.denoise(stack, "temporal", time_axis=0, nodata=65535),
    "colour": lambda stack: rtfilter.denoise(
        stack.reshape(4, 3, 64, 96).astype("u1"), "lee", time_axis=0, channel_axis=1
    ),
    "planes": lambda stack: np.array(list(rtfilter.Denoiser().map((each,) for each in stack))),
    "frames": by_frames,
    **{
        name: lambda stack, name=name: getattr(rtfilter, name)(np.vstack(stack))
        for name in ("lee", "kuan", "meer", "zed")
    },
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("rate", [0.05, 0.2, 1.3, 4.4])
def test_the_mean_is_kept_and_the_same_each_time(route, rate):
    before = photons(rate)
    with pytest.warns(UserWarning, match="dithered"):
        after, again = ROUTES[route](before), ROUTES[route](before)
    assert after.dtype.kind in "ui" and after.mean() == pytest.approx(before.mean(), rel=0.03)
    np.testing.assert_array_equal(after, again)


@pytest.mark.parametrize(("dtype", "nodata"), [("uint8", None), ("int16", None), ("uint16", 999)])
def test_a_file_keeps_a_faint_background_beside_a_bright_object(tmp_path, dtype, nodata):
    rates = np.full((64, 96), 0.2)
    rates[:, :32], rates[:, 80:] = 0.4, 60
    before = photons(rates, dtype=dtype)
    before[:, 0, 0] = nodata or 0
    tifffile.imwrite(tmp_path / "in.tif", before)
    assert "dithered" in rtfilter.denoise_file(tmp_path / "in.tif", tmp_path / "out.tif", nodata=nodata).notes[0]
    after = tifffile.imread(tmp_path / "out.tif")
    for columns in np.s_[2:28, 36:70, 84:]:
        assert after[..., columns].mean() == pytest.approx(before[..., columns].mean(), rel=0.05)
    assert after.dtype == dtype and (not nodata or (after[:, 0, 0] == nodata).all())


def test_the_pattern_evens_out_over_small_areas_and_over_frames():
    dither, planes = Dither(), [photons(0.2)[0]]
    frames = np.array([dithered(np.full((64, 96), 0.2), dither.next_phase(planes), unsigned=True) for _ in range(50)])
    assert np.abs(frames.mean(axis=0) - 0.2).max() < 0.05
    assert np.abs(frames[0].reshape(8, 8, 12, 8).mean(axis=(1, 3)) - 0.2).max() < 0.07


def test_undershoot_does_not_raise_the_mean():
    result = dithered(np.random.default_rng(0).normal(0.1, 0.2, (200, 200)), 0, unsigned=True)
    assert result.min() == 0 and result.mean() == pytest.approx(0.1, rel=0.05)


def test_counts_that_hover_about_the_limit_do_not_switch_back_and_forth():
    dither = Dither()
    phases = [dither.next_phase([photons(rate)[0]]) for rate in (14, 11, 14, 0, 60)]
    assert [phase is not None for phase in phases] == [False, True, True, True, False]


@pytest.mark.parametrize("rate", [0.2, 3.4, 9.4])
def test_bytes_are_dithered_after_a_blank_start_at_once_and_after_a_picture_soon(rate):
    dither, counts = Dither(), photons(rate, dtype="uint8")[0]
    assert dither.next_phase([0 * counts]) is None and dither.next_phase([counts]) is not None
    assert dither.next_phase(film([SCENE / 8], 3)) is None
    assert [dither.next_phase([counts]) is None for _ in range(16)] == [True] * 14 + [False] * 2


ORDINARY = {
    "grey": film([SCENE], 8)[0],
    "black": np.zeros((64, 96), np.uint8),
    "letterbox": np.pad(film([SCENE], 8)[0], ((200, 200), (0, 0))),
    "a covered lens": to_bytes(4 + grain((192, 256), 2, 0)),
    "a deep colour": film([COFFEE * (0, 1, 1)], 4)[0],
    "a dark picture": film([SCENE / 14], 3)[0],
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_pictures_are_rounded_to_nearest(name):
    assert Dither().next_phase(list(np.moveaxis(np.atleast_3d(ORDINARY[name]), 2, 0))) is None
