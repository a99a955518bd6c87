"""What looking ahead gains, and what it must not mix."""

import gc
import tracemalloc

import numpy as np
import pytest
from skimage import data

from rtfilter import Denoiser
from rtfilter.temporal import averaging, wiener
from tests.footage import COFFEE, OTHER_SCENE, SCENE, film, grain, pan, play, to_bytes
from tests.pictures import rms

pytestmark = pytest.mark.filterwarnings("error")


def best(frames, **settings):
    return list(Denoiser("best", **settings).map(frames))


@pytest.mark.parametrize("speed", [0, 2.6])
def test_it_beats_motion_and_most_of_all_at_the_start(speed):
    scenes = pan(data.camera()[100:, 100:], speed, 10)
    frames = film(scenes, 10)
    ratios = np.divide(*([*map(rms, results, scenes)] for results in (best(frames), play(frames, "motion"))))
    assert ratios[0] < 0.75
    assert ratios.mean() < 0.9


@pytest.mark.parametrize("offset", [0, 10_000], ids=["the same blocks", "no draft"])
def test_a_draft_in_other_blocks_helps(monkeypatch, offset):
    frames = film([COFFEE], 12) * 2  # a repeat, so it is no single picture, but there is nothing to average
    error = rms(best(frames)[0], COFFEE)
    monkeypatch.setattr(wiener, "DRAFT_OFFSET", offset)
    assert error < 0.997 * rms(best(frames)[0], COFFEE)


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (3, 3), (9, 2), (6, 35)])
def test_the_smallest_pictures_keep_their_level(shape):
    assert rms(np.array(best(film([np.full(shape, 100.0)] * 9, 2))), 100) < 2.5


def test_nothing_is_mixed_across_a_cut():
    before, after = film([SCENE] * 4, 8), film([OTHER_SCENE] * 8, 8)[4:]
    results = best(before + after)
    np.testing.assert_array_equal(results[:4], best(before + film([OTHER_SCENE[::-1]] * 4, 20))[:4])
    assert rms(results[4], OTHER_SCENE) < 1.03 * rms(best(after)[0], OTHER_SCENE)


def test_a_long_still_view_keeps_what_the_first_pass_has_gathered():
    frames = film([SCENE] * 30, 8)
    assert rms(best(frames)[26], SCENE) < rms(play(frames, "motion")[26], SCENE)


def test_a_repeat_is_not_counted_twice():
    frames = film([SCENE] * 2, 10)
    denoiser = Denoiser("best")
    first, *_ = denoiser.map([frames[0]] * 2 + [frames[1]] * 2)
    assert rms(first, SCENE) < 1.03 * rms(best(frames)[0], SCENE)
    assert [frame.index for frame in denoiser._context.filter.history.around(0)[0]] == [0, 3]


def test_lasting_noise_is_not_taken_for_picture():
    noise, frames = grain(SCENE.shape, 8, 0, 0.3), []
    for seed in range(1, 9):
        noise = 0.7 * noise + grain(SCENE.shape, 8 * 0.51**0.5, seed, 0.3)
        frames.append(to_bytes(SCENE + noise))
    assert rms(best(frames, noise=8)[4], SCENE) < 0.9 * rms(play(frames, "motion", noise=8)[4], SCENE)


def test_a_thing_in_one_frame_leaves_no_ghost_in_the_others():
    scenes = [SCENE.copy() for _ in range(7)]
    scenes[3][60:90, 60:120] += 40 * np.sign(np.sin(np.arange(60)))
    results = best(film(scenes, 8))
    assert max(rms(result[60:90, 60:120], SCENE[60:90, 60:120]) for result in results[:3]) < 4
    assert rms(results[3][60:90, 60:120], scenes[3][60:90, 60:120]) < 8


@pytest.mark.parametrize("bad", [np.nan, -3e38])
def test_an_invalid_sample_stays_in_its_pixel_and_its_frame(bad):
    frames = film([SCENE] * 6, 8, "float32")
    frames[2][50:54, 60] = bad
    for frame, result in zip(frames, best(frames), strict=True):
        valid = np.abs(frame) < 1000
        np.testing.assert_array_equal(result[~valid], frame[~valid])
        assert rms(result[valid], SCENE[valid]) < 3.5


def test_memory_is_bounded():
    (luma,) = film([np.tile(SCENE, (4, 6))], 8)
    frames = [(np.roll(luma, t), luma[::2, ::2], luma[1::2, ::2]) for t in range(3)]
    best(frames)
    tracemalloc.start()
    sizes = []
    for index, _ in enumerate(Denoiser("best").map(frames * 9)):
        if index in (10, 22):
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < min(1.01 * sizes[0], 86 * 1.5 * luma.size)


def test_the_first_frames_of_faint_noise_gain_from_the_later_ones_though_their_pilots_keep_it(monkeypatch):
    frames = film([OTHER_SCENE] * 8, 1.5)
    error = rms(best(frames)[0], OTHER_SCENE)
    monkeypatch.setattr(averaging, "_half_weight_mismatch", lambda *_: np.float32(averaging.LEAST_MISMATCH))
    assert error < 0.9 * rms(best(frames)[0], OTHER_SCENE)
