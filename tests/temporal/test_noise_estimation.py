"""The noise map: where it finds noise, and what holds whatever the model says."""

import numpy as np
import pytest
from skimage import data

from rtfilter import Denoiser
from rtfilter.temporal.network import PlaneWeights, Weights, load_weights
from tests.footage import COFFEE, OTHER_SCENE, SCENE, film, grain, pan, play, to_bytes, without_background
from tests.pictures import gain, hills, noisy, rms


def measured(frames, **settings):
    denoiser = Denoiser(**settings)
    return [denoiser(frame) for frame in frames][-1], denoiser


@pytest.mark.parametrize("tiles", [1, 2, 4])
def test_a_noisy_inset_is_filtered_and_the_clean_rest_is_not(tiles):
    scene = np.rint(np.tile(SCENE, (tiles, tiles)))
    inset, clear = np.s_[64:160, 96:224], np.s_[:, :64]
    frames = [to_bytes(scene) for _ in range(12)]
    for seed, frame in enumerate(frames):
        frame[inset] = noisy(scene[inset], 10, seed)
    result, denoiser = measured(frames)
    assert rms(result[inset], scene[inset]) < 4.5
    assert rms(result[clear], scene[clear]) < 0.6
    (sigmas,) = denoiser.sigma_maps
    assert sigmas[:, 0].max() < 1.5 < 7 < sigmas.max() < 13


@pytest.mark.parametrize("method", ["temporal", "motion"])
@without_background()
def test_grey_is_filtered_alike_however_it_is_stored(method):
    frames = film([SCENE * 0.5 + 60] * 6, 20)
    plain = np.array(play(frames, method), float)
    in_colour = np.array(play([np.dstack([frame] * 3) for frame in frames], method))
    assert np.abs(in_colour - plain[..., None]).mean() < 0.1


def test_a_swaying_camera_does_not_raise_the_estimate():
    scenes = [
        data.camera()[100 + dy : 292 + dy, 150 + dx : 406 + dx] for dy, dx in [(0, 0), (3, 1), (5, 4), (2, 6)] * 3
    ]
    assert measured(film(scenes, 3))[1].sigma == pytest.approx(3, rel=0.25)


def test_coarse_colour_blotches_go():
    frames = [
        (noisy(SCENE, 3, t), *(to_bytes(128 + grain((96, 128), 4, 2 * t + i, 5)) for i in (0, 1))) for t in range(16)
    ]
    assert rms(play(frames)[-1][1], 128) < 1.8


@pytest.mark.parametrize("sigma", [2, 4, 8])
@pytest.mark.parametrize(
    "shading", [hills(40, 220, (192, 256)), 140 + grain((192, 256), 40, 1, 24)], ids=["hills", "folds"]
)
def test_soft_strong_colour_in_a_still_is_not_taken_for_blotches(shading, sigma):
    clean = (shading[..., None] * [0.25, 1, 0.5]).clip(0, 255)
    before = noisy(clean, sigma)
    assert gain(clean, before, play([before])[0]) > 6


@pytest.mark.parametrize("method", ["temporal", "motion"])
@pytest.mark.parametrize("name", ["grass", "gravel", "text"])
def test_clean_texture_comes_through(method, name):
    picture = getattr(data, name)()
    assert rms(play([picture], method)[0], picture) < 3
    frames = [to_bytes(frame) for frame in pan(picture, 1.3, 5)]
    assert rms(play(frames, method)[-1], frames[-1]) < 2


@without_background()
def test_a_first_frame_has_a_model_of_its_own_and_so_has_one_after_a_cut(monkeypatch):
    frames = film([SCENE] * 4 + [OTHER_SCENE] * 4, 8)
    expected = play(frames)
    monkeypatch.setattr(
        "rtfilter.temporal.filter.load_weights",
        lambda: Weights(*(each._replace(still=each.video) for each in load_weights())),
    )
    differences = np.array([*map(rms, play(frames), expected)])
    assert differences[[0, 4]].min() > 3 * differences[3]


def with_model(monkeypatch, change):
    def changed(arrays):
        return {name: a if "bands" in name or "thresholds" in name else change(a) for name, a in arrays.items()}

    models = [PlaneWeights(*map(changed, each)) for each in load_weights()]
    monkeypatch.setattr("rtfilter.temporal.filter.load_weights", lambda: Weights(*models))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", [1e4, -1e30, np.nan])
@pytest.mark.parametrize("strength", [1, 1e12])
def test_whatever_the_model_says_the_result_is_finite_and_near(monkeypatch, factor, strength):
    with_model(monkeypatch, lambda array: array * np.float32(factor))
    result, denoiser = measured(film([COFFEE] * 4, 5, "float32"), method="motion", strength=strength)
    assert rms(result, COFFEE) < 60  # such a network may smooth away every band, which leaves an error of about 50
    assert 0 < denoiser.sigma <= 255


def test_given_noise_bypasses_the_model(monkeypatch):
    frames = film([COFFEE] * 3, 8)
    expected = play(frames, noise=8)
    with_model(monkeypatch, np.negative)
    np.testing.assert_array_equal(play(frames, noise=8), expected)
    assert measured(film([SCENE], 2), noise=8)[1].sigma == pytest.approx(8)
