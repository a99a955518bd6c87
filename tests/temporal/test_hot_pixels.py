"""Hot pixels and specks go; small true things stay."""

import numpy as np
import pytest
from skimage import data

from rtfilter.temporal.hot_pixels import _Despeckler
from tests.footage import SCENE, film, pan, play, to_bytes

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
def test_specks_go_from_every_frame_but_the_first(method, dtype):
    assert share_kept(method, np.array([dots(seed) * (seed > 0) for seed in range(8)]), dtype=dtype) < 0.1


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_hot_pixels_go_once_the_picture_has_moved_and_stay_away_when_it_rests(method, dtype):
    views, marks = pan(data.gravel() * 0.3 + 20, 2.5, 6), dots(0)
    views += views[-1:] * 4
    results = play(film([view + marks for view in views], 5, dtype), method)
    assert max((results[t] - views[t])[marks > 0].mean() for t in (5, 9)) < 0.15 * marks.max()


def test_a_dot_that_appears_and_stays_is_held_back_for_one_frame_only(method):
    marks = dots(0)
    results = play(film([NIGHT] * 6 + [NIGHT + marks] * 4, 5), method)
    kept = [np.median((result - NIGHT)[marks > 0]) / marks.max() for result in results[6:]]
    assert kept[0] < 0.1 and kept[1] > 0.4 and kept[3] > 0.75


@pytest.mark.parametrize(
    ("size", "speed"), [((0.7, 0.7), 0), ((1.2, 1.2), 9), ((4, 0.35), 15)], ids=["stars", "ball", "rain"]
)
def test_small_true_things_stay(method, size, speed):
    things = [sum(spot(20 + 19 * i, 20 + 11 * i + speed * t, *size) for i in range(8)) for t in range(8)]
    assert share_kept(method, np.array(things)) > 0.75


def test_the_dots_of_a_drawing_stay(method):
    page = (40 + dots(0)).astype(np.uint8)
    assert play([page], method)[0][page > 40].min() > 120


def test_dots_that_appear_in_a_clean_picture_stay(method):
    marks = dots(0)
    result = play([to_bytes(NIGHT)] * 6 + [to_bytes(NIGHT + marks)], method)[-1]
    assert np.median((result - NIGHT)[marks > 0]) > 70


def test_the_dots_of_a_new_scene_stay(method):
    marks = dots(0)
    result = play(film([data.gravel()[:192, :256]] * 3 + [NIGHT + marks], 5), method)[-1]
    assert (result - NIGHT)[marks > 0].mean() > marks.max() / 2


def test_the_tremble_of_one_pixel_on_a_sharp_edge_is_not_taken_for_a_speck(method, monkeypatch):
    repaired, repair = [], _Despeckler.repair
    monkeypatch.setattr(_Despeckler, "repair", lambda self: (repair(self), repaired.append(self._repaired.array.size)))
    for line, expected in ((140, True), (45, False)):
        scenes = np.full((6, 64, 64), 140.0)
        scenes[:, 30] = line
        scenes[5, 30, 30] -= 27
        play(film(scenes, 1.5), method)
        assert bool(repaired[-1]) == expected
