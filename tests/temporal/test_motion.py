"""The vectors that `temporal` finds."""

import numpy as np
import pytest
from skimage import data

from rtfilter.temporal import motion
from rtfilter_kernels.temporal.matching import MATCH_FIELDS, MISMATCH
from tests.footage import SCENE, film, filter_states, grain, pan, play, to_bytes


def last_field(frames, **settings):
    *_, temporal = filter_states(frames, **settings)
    return temporal.planes[0].motion[:, 1:-2, 1:-2]


def settled_fields(frames):
    """Return the fields from the fifth frame on. Any one of them is partly chance."""
    return np.array([temporal.planes[0].motion[:, 1:-2, 1:-2].copy() for temporal in filter_states(frames)])[4:]


@pytest.mark.parametrize("speed", [0.3, 2.6, 11.2])
def test_a_known_shift_is_found(speed):
    for part, truth in zip(last_field(film(pan(data.gravel(), speed, 5), 2)), (speed, 0.4 * speed), strict=True):
        assert np.percentile(np.abs(part - truth), 90) < 0.1


def test_neighbours_steady_the_vectors_of_faint_detail():
    field = last_field(film(pan(data.gravel() * 0.3 + 80, 1.4, 6), 8))
    assert np.hypot(field[0] - 1.4, field[1] - 0.56).mean() < 0.13


def test_a_scroll_by_whole_pixels_is_not_interpolated():
    fields = settled_fields(film([data.gravel()[3 * t : 3 * t + 192, :256] for t in range(12)], 3))
    assert np.mean(fields[:, 1] == 3) > 0.9


def test_coarse_noise_does_not_stir_a_still_view():
    frames = [to_bytes(SCENE + grain(SCENE.shape, 8, seed, 1.2)) for seed in range(6)]
    assert last_field(frames).any(axis=0).mean() < 0.05


def test_tiles_whose_change_is_noise_are_not_searched():
    *_, temporal = filter_states(film([SCENE] * 6, 8))
    (stage,) = (stage for stage in temporal.stages if isinstance(stage, motion.MotionCompensation))
    assert (stage.estimator.matches[0][:, MISMATCH::MATCH_FIELDS] <= 0).mean() > 0.8


def test_a_slow_drift_that_no_one_tile_proves_is_followed_since_all_show_it():
    fields = settled_fields(film(pan(data.gravel() * 0.3 + 80, 0.2, 16), 8))
    assert fields[:, 0].mean() == pytest.approx(0.2, abs=0.025)


def test_a_tile_that_has_lost_its_way_takes_its_neighbours_vector():
    field = last_field(film(pan(data.brick() * 0.5 + 80, 6.3, 6), 8))
    assert np.mean(np.hypot(field[0] - 6.3, field[1] - 2.52) > 1) < 0.04


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("size", [(11, 9), (101, 133)])
def test_copying_tiles_along_or_back_gives_the_same(monkeypatch, dtype, size):
    scenes = [
        np.hstack([view[: size[0], : size[1]], SCENE[: size[0], : size[1] // 2]]) for view in pan(data.camera(), 1.3, 6)
    ]
    results = []
    for share in (-1, 1):
        monkeypatch.setattr(motion, "WARP_ALL_SHARE", share)
        results.append(play(film(scenes, 3, dtype)))
    np.testing.assert_array_equal(*results)
