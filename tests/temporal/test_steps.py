"""`fast`, sleeping tiles, and stepping from one method to another: the ways in which the filter does less."""

import numpy as np
import pytest
from skimage import data

from rtfilter import Denoiser
from rtfilter.comparison import noises
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.scenes import walkers
from rtfilter.denoiser import step_to
from rtfilter.temporal import background
from rtfilter.temporal.config import STEPS
from rtfilter.temporal.stage import Event
from tests.footage import OTHER_SCENE, SCENE, film, filter_states, pan, play
from tests.pictures import rms

PICTURE = data.camera().astype(float) * 0.8 + 25
BODY = np.s_[80:130, 100:130]


def with_body(scene, contrast=-25):
    scene = scene.copy()
    scene[BODY] = scene[BODY].mean() + contrast
    return scene


def covered_share(plane):
    top, bottom, left, right = plane.areas[1 : 1 + plane.areas[0, 0]].T
    return ((bottom - top) * (right - left)).sum() / plane.frame.array.size


@pytest.mark.parametrize("speed", [0, 2.5])
def test_fast_removes_most_of_the_noise(speed):
    scenes = pan(PICTURE, speed, 20)
    assert rms(play(film(scenes, 8), "fast")[-1], scenes[-1]) < 0.5 * 8


@pytest.mark.parametrize("speed", [0.5, 2, 5, 11])
@pytest.mark.parametrize("name", ["brick", "gravel", "grass"])
def test_fast_does_not_take_a_texture_that_moves_for_noise(name, speed):
    scenes = pan(getattr(data, name)() * 0.7 + 30, speed, 20)
    assert rms(np.array(play(film(scenes, 5), "fast")[3:]), np.array(scenes[3:])) < 1.05 * 5


def test_fast_takes_a_cut_for_one_and_a_quick_pan_not():
    scenes = [np.roll(OTHER_SCENE, 4 * t + t % 3, 1) for t in range(12)] + [SCENE] * 12 + [OTHER_SCENE]
    frames = [each.last_frame for each in filter_states(film(scenes, 5), method="fast")]
    assert [index for index, frame in enumerate(frames[2:12]) if frame.event is Event.CUT] == []
    assert frames[8].camera_moves and frames[-1].event is Event.CUT


@pytest.mark.parametrize("speed", [0, 1.5])
@pytest.mark.parametrize("order", ["motion temporal fast temporal motion", "temporal fast temporal"])
def test_a_step_keeps_the_history_and_makes_no_jump(order, speed):
    methods = [order.split()[0]] * 40 + [method for method in order.split() for _ in range(6)]
    scenes = pan(PICTURE, speed, len(methods))
    frames, denoiser, results = film(scenes, 8), Denoiser(methods[0]), []
    for method, frame in zip(methods, frames, strict=True):
        step_to(denoiser, method)
        results.append(denoiser(frame))
    errors, lightest = (np.subtract(each, scenes)[40:] for each in (results, play(frames, "fast")))
    for measure in (lambda each: each, lambda each: np.diff(each, axis=0)):
        assert measure(errors).std(axis=(1, 2)).max() < 1.1 * measure(lightest).std(axis=(1, 2)).max()
    assert errors[-1].std() < 1.1 * (play(frames, methods[0])[-1] - scenes[-1]).std()


@pytest.mark.parametrize("method", STEPS)
def test_a_quiet_view_sleeps_and_wakes_where_something_comes(method):
    frames = film([SCENE] * 55 + [with_body(SCENE)], 6)
    *_, quiet, woken = (covered_share(each.planes[0]) for each in filter_states(frames, method=method))
    assert quiet < 0.1 and 0.03 < woken - quiet < 0.25
    assert abs(np.mean(play(frames, method)[-1][BODY] - with_body(SCENE)[BODY])) < 1


@pytest.mark.parametrize("scene", [SCENE, np.full(SCENE.shape, 90.0)])
def test_sleep_costs_little_of_the_picture(monkeypatch, scene):
    frames = film([scene] * 120, 8, "float32")
    asleep = play(frames)[-1]
    monkeypatch.setattr(background.Background, "_may_sleep", property(lambda _: False, lambda *_: None), raising=False)
    awake = play(frames)[-1]
    assert rms(asleep, awake) > 0 and rms(asleep, scene) < 1.05 * rms(awake, scene) + 0.01 * 8


@pytest.mark.parametrize("method", STEPS)
def test_the_result_does_not_depend_on_what_its_memory_held_or_on_the_threads(method):
    frames = film([PICTURE] * 40 + [with_body(PICTURE, -step) for step in range(12)], 6)
    results = []
    for threads, old in ((1, 0), (3, 255)):
        denoiser = Denoiser(method, threads=threads)
        results.append([denoiser(frame, out=np.full_like(frame, old)) for frame in frames])
    np.testing.assert_array_equal(*results)


def test_the_estimate_of_sleeping_tiles_follows_the_light():
    scenes = [SCENE * (0.6 + t / 700) for t in range(2 * background.REFRESH_PERIOD + 70)]
    *_, temporal = filter_states(film(scenes, 4))
    assert rms(temporal.planes[0].finest.front_arrays()[0] / 64, scenes[-1]) < 4


def test_a_camera_that_wobbles_spends_no_time_on_backgrounds_that_it_would_lose():
    scenes = [np.roll(SCENE, t // 16 * 5 + min(t % 16, 5), 1) for t in range(48)] + [np.roll(SCENE, 15, 1)] * 45
    resting = [not each.last_frame.show_background for each in filter_states(film(scenes, 5))]
    assert all(resting[3:48]) and not resting[-1]


def test_a_sleeping_view_measures_a_jump_in_its_noise_only_twice_and_still_follows_it():
    frames = film([SCENE] * 70, 5) + film([SCENE] * 25, 10)
    states = [(each.last_frame, each.sigma) for each in filter_states(frames)][70:]
    assert states[0][0].event is Event.NOISE_JUMP and sum(bool(frame.remapped) for frame, _ in states) == 2
    assert states[-1][1] > 8


def test_a_key_frame_with_a_near_walker_is_not_a_move_of_the_camera():
    clip = noises.stream(Clip([(walkers(t),) for t in range(90)]), np.random.default_rng(0))
    seen = [
        each.last_frame for each in filter_states([image[..., 1].copy() for (image,) in clip.frames], method="fast")
    ]
    jumps = [frame for frame in seen if frame.event is Event.NOISE_JUMP]
    assert len(jumps) > 10 and not any(frame.camera_moves for frame in jumps)
