"""Hot pixels and specks go; small true things stay."""

import numpy as np
import pytest
from skimage import data

from tests.footage import SCENE, film, play, to_bytes

pytestmark = pytest.mark.parametrize("method", ["temporal", "motion", "best"])
NIGHT = SCENE * 0.4 + 20


def share_kept(method, things, sigma=5, dtype="uint8"):
    with_them, without = (
        np.array(play(film(s, sigma, dtype), method), float) for s in (NIGHT + things, NIGHT + 0 * things)
    )
    return np.sum((with_them - without) * things) / np.sum(things**2)


def dots(seed):
    return 90.0 * (np.random.default_rng(seed).random(SCENE.shape) < 1e-3)


def spot(y, x, height, width):
    down, across = np.indices(SCENE.shape)
    return 70 * np.exp(-0.5 * (((down - y) / height) ** 2 + ((across - x) / width) ** 2))


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("seeds", [[0] * 8, range(8)], ids=["hot pixels", "specks"])
def test_hot_pixels_and_specks_go(method, seeds, dtype):
    assert share_kept(method, np.array([dots(seed) for seed in seeds]), dtype=dtype) < 0.1


@pytest.mark.parametrize(
    ("size", "speed"), [((0.7, 0.7), 0), ((1.2, 1.2), 9), ((4, 0.35), 15)], ids=["stars", "ball", "rain"]
)
def test_small_true_things_stay(method, size, speed):
    things = [sum(spot(20 + 19 * i, 20 + 11 * i + speed * t, *size) for i in range(8)) for t in range(8)]
    assert share_kept(method, np.array(things)) > 0.75


def test_the_dots_of_a_drawing_stay(method):
    page = (40 + dots(0)).astype(np.uint8)
    assert play([page], method)[0][page > 40].min() > 70


def test_dots_that_appear_in_a_clean_picture_stay(method):
    marks = dots(0)
    result = play([to_bytes(NIGHT)] * 6 + [to_bytes(NIGHT + marks)], method)[-1]
    assert np.median((result - NIGHT)[marks > 0]) > 70


def test_the_scene_before_a_cut_hides_no_hot_pixels(method):
    marks = dots(0)
    result = play(film([data.gravel()[:192, :256]] * 3 + [NIGHT + marks], 5), method)[-1]
    assert (result - NIGHT)[marks > 0].mean() < 15
