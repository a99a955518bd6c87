"""Lifting a dark picture."""

import pickle

import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.denoiser import METHODS
from rtfilter.frames.yuv import ColourTags, Yuv
from rtfilter.media import srgb
from rtfilter.video.brightened import brightened
from tests.footage import COFFEE, SCENE, film, play, to_bytes


def lit(level, stops, white=255):
    """Return a level with so many stops more light, by sRGB's curve."""
    return srgb.from_linear(srgb.to_linear(np.divide(level, white)) * 2**stops) * white


@pytest.mark.parametrize("method", METHODS)
def test_a_dark_ramp_is_lifted_without_bands(method):
    ramp = np.linspace(12, 22, 256) * np.ones((64, 1))
    result = play(film([ramp] * 12, 1.5), method, brighten=4)[-1]
    assert result.mean() == pytest.approx(lit(17, 4), rel=0.03)
    assert set(range(72, 95)) <= set(np.unique(result))


@pytest.mark.parametrize(("dtype", "white"), [("uint8", 255), ("uint16", 65535), ("float32", 1), ("float64", 1)])
def test_each_colour_gets_the_light_and_highlights_roll_off(dtype, white):
    levels = np.linspace(0.05, 1, 64)[:, None, None]
    image = (np.dstack([levels * [0.3, 0.6, 1] * np.ones((64, 40, 1)), np.full((64, 40), 0.5)]) * white).astype(dtype)
    result = Denoiser(noise=0, brighten=2)(image)
    assert result.dtype == dtype
    np.testing.assert_array_equal(result[..., 3], image[..., 3])
    np.testing.assert_allclose(result[8:20, :, :3], lit(image[8:20, :, :3], 2, white), atol=0.005 * white)
    assert result[-1, 0, 2] == pytest.approx(white, rel=1e-3)
    assert result[-16, 0, 2] < 0.98 * white


@pytest.mark.parametrize("black", [16, 0])
def test_planes_keep_their_black_and_their_grey(black):
    luma, chroma = np.full((32, 32), black, np.uint8), np.full((16, 16), 128, np.uint8)
    luma[16:] += 30
    y, u, v = Denoiser(strength=0, brighten=2)((luma, chroma, chroma + np.uint8(8) * (luma[::2, ::2] > black)))
    assert (y[0, 0], u[-1, 0]) == (black, 128)
    assert (y[-1, 0] - black, v[-1, 0] - 128) == pytest.approx(
        (lit(30, 2, 219 if black else 255), 8 * 4 ** (1 / 2.4)), abs=1
    )


@pytest.mark.parametrize("v_shape", [(16, 16), (32, 32), (8, 11)])
def test_float_chroma_is_centred_on_zero_if_either_plane_is_negative(v_shape):
    frame = np.full((32, 32), 0.1), np.full((16, 16), -0.02), np.full(v_shape, 0.03)  # a warm colour all over
    expected = lit(frame[0], 2, 1), *(plane * 4 ** (1 / 2.4) for plane in frame[1:])
    for result, plane in zip(brightened(frame, 2), expected, strict=True):
        np.testing.assert_allclose(result, plane, rtol=1e-3)


@pytest.mark.parametrize("settings", [{"strength": 0}, {"noise": 0}])
@pytest.mark.parametrize("method", ["temporal", "lee"])
@pytest.mark.parametrize("channels", [2, 5])
def test_channels_that_are_not_colour_are_lifted_each_on_its_own(settings, method, channels):
    image = np.dstack([to_bytes(SCENE[:20, :35] / (index + 1)) for index in range(channels)])
    expected = np.dstack([brightened(image[..., index], 2) for index in range(channels)])
    if channels == 2:
        expected[..., 1] = image[..., 1]  # alpha
    np.testing.assert_array_equal(Denoiser(method, brighten=2, alpha=channels == 2, **settings)(image), expected)


def test_auto_lifts_a_dark_scene_by_up_to_four_stops_and_leaves_a_bright_one():
    def lifted(scene):
        return Denoiser(strength=0, brighten="auto")(to_bytes(scene))

    assert 80 < lifted(COFFEE * (35 / COFFEE.mean())).mean() < 110
    assert lifted(np.full((20, 20), 10))[0, 0] == round(lit(10, 4))
    np.testing.assert_array_equal(lifted(SCENE + 20), to_bytes(SCENE + 20))


def test_auto_glides_and_does_not_pump():
    def stops(levels):
        return stops_for(np.full((20, 20), 255 * level) for level in levels)

    assert np.ptp(stops(0.15 + 0.006 * np.sin(np.arange(60) / 3))) < 0.03
    steps = np.diff(stops(np.repeat([0.4, 0.12], [2, 100])))
    assert 0 <= steps.min() <= steps.max() < 0.17
    assert steps.sum() > 3.3


def test_it_is_checked_pickled_and_may_be_changed():
    denoiser, frame = pickle.loads(pickle.dumps(Denoiser(brighten=1))), film([SCENE * 0.2], 2)[0]
    assert denoiser(frame).mean() > 1.3 * frame.mean()
    denoiser.brighten = 0
    assert denoiser(frame).mean() == pytest.approx(frame.mean(), abs=0.1)
    for bad in (-1, 9, "more"):
        with pytest.raises(ValueError, match=repr(bad)):
            Denoiser(brighten=bad)


def stops_for(scenes):
    denoiser, stops = Denoiser("lee", strength=0, brighten="auto"), []
    for scene in scenes:
        denoiser(to_bytes(scene))
        stops.append(denoiser.stops_added)
    return np.array(stops)


def room(wall, person, left=55, window=0):
    scene = np.full((120, 160), wall)
    scene[:, :window] = 255
    scene[30:, left : left + 50] = person
    return scene


def test_auto_lifts_a_face_before_a_window_as_if_that_were_not_there():
    assert stops_for([room(40, 55, window=48)]) == pytest.approx(stops_for([room(40, 55)]), abs=0.15)
    assert stops_for([room(40, 55)]) > 2


def test_auto_meters_the_middle_most():
    assert stops_for([room(30, 110, left=0)]) > stops_for([room(30, 110)]) + 0.5


def test_auto_leaves_dark_text_on_a_white_page():
    assert stops_for([np.where(np.random.default_rng(0).random((120, 160)) < 0.12, 20, 250)]) == 0


def test_auto_does_not_pump_as_someone_sways_before_a_window():
    lefts = (55 + 50 * np.sin(np.arange(240) / 8)).astype(int)
    assert np.ptp(stops_for([room(60, 25, left, window=48) for left in lefts])[60:]) < 0.15


@pytest.mark.parametrize("tiles", [1, 4], ids=["full chroma", "4:2:0"])
def test_colour_is_brightened_before_it_is_rounded(tiles):
    frames = film([np.tile(COFFEE * 0.3, (tiles, tiles, 1))] * 3, 3)
    result = play(frames, brighten=3)[-1]
    error = np.abs(result - brightened(play(frames)[-1], 3).astype(int))
    assert error.mean() < 1.2 and np.percentile(error, 99) <= (3 if tiles == 1 else 8)  # finer colour is not lifted
    assert len(np.unique(result[..., 1][result[..., 1] < 60])) > 50  # rounding first would leave gaps


@pytest.mark.parametrize("settings", [{"noise": 0}, {"strength": 0}, {"method": "motion", "noise": 0}])
@pytest.mark.parametrize("shape", [(32, 48), (33, 47)])
def test_planes_that_are_not_filtered_are_still_brightened(settings, shape):
    luma = to_bytes(SCENE[: shape[0], : shape[1]] * 0.4)
    frame = luma, luma[::2, ::2] // 4 + 120, luma[::2, ::2] // 8 + 120
    for result, expected in zip(Denoiser(brighten=2, **settings)(frame), brightened(frame, 2), strict=True):
        np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize(("full_range", "lifted"), [(True, lit(14, 2)), (False, 14)])
def test_the_range_that_planes_state_is_not_guessed(full_range, lifted):
    planes = np.full((32, 32), 14, np.uint8), *np.full((2, 16, 16), 128, np.uint8)
    result = Denoiser(brighten=2)(Yuv(planes, ColourTags(full_range)))
    assert (result.planes[0][0, 0], result.tags.full_range) == (round(lifted), full_range)
