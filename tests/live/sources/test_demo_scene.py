"""Tests of the demo's scene and its noise."""

import numpy as np
import pytest

from rtfilter.live.sources.demo import add_camera_noise, draw_scene


@pytest.mark.parametrize(("width", "height"), [(1, 1), (33, 71), (160, 90)])
def test_the_scene_and_its_noise_come_at_any_size(width, height):
    noisy = add_camera_noise(draw_scene(5, width, height), 10)
    assert (noisy.shape, noisy.dtype) == ((height, width, 3), np.uint8)


def test_the_scene_depends_on_index_and_seed_alone_and_only_part_of_it_moves():
    first, later, other = draw_scene(0, 160, 90), draw_scene(9, 160, 90), draw_scene(0, 160, 90, seed=1)
    assert np.array_equal(first, draw_scene(0, 160, 90))
    assert 0.01 < (first != later).mean() < 0.2
    assert (first != other).mean() > 0.3


def test_the_noise_depends_on_its_seed():
    clean = draw_scene(0, 64, 48)
    assert np.array_equal(add_camera_noise(clean, 5, seed=1), add_camera_noise(clean, 5, seed=1))
    assert not np.array_equal(add_camera_noise(clean, 5, seed=1), add_camera_noise(clean, 5, seed=2))
    assert np.array_equal(add_camera_noise(clean, 0), clean)


@pytest.mark.parametrize(("level", "sigma"), [(48, 8.3), (128, 10), (200, 11.3)])
def test_luma_noise_is_unbiased_and_grows_with_brightness(level, sigma):
    luma = add_camera_noise(np.full((200, 200, 3), level, np.uint8), 10) @ [0.114, 0.587, 0.299]
    assert luma.mean() == pytest.approx(level, abs=0.2)
    assert luma.std() == pytest.approx(sigma, rel=0.02)
