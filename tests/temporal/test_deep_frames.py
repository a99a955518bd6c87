"""16-bit frames, which are filtered in int16 where their noise hides its rounding."""

import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.temporal import filter as temporal
from tests.footage import COFFEE, SCENE, film, play
from tests.pictures import rms


def state_of(denoiser):
    return denoiser._context.filter.planes[0].dtype


@pytest.mark.parametrize("scene", [SCENE * 257, COFFEE * 250.0], ids=["grey", "colour"])
def test_a_noisy_camera_is_filtered_in_int16_as_well_as_in_floats(monkeypatch, scene):
    frames, denoiser = film([scene] * 12, 600, "uint16"), Denoiser()
    results = list(denoiser.map(frames))
    assert state_of(denoiser) == np.int16
    np.testing.assert_array_equal(Denoiser(noise=0)(frames[0]), frames[0])
    monkeypatch.setattr(temporal, "INT16_NOISE", np.inf)
    assert rms(results[-1], scene) < 1.01 * rms(play(frames)[-1], scene)


def test_floats_take_over_when_the_noise_becomes_faint():
    scene, denoiser = np.linspace(2000, 60000, 256) * np.ones((96, 1)), Denoiser()
    results = list(denoiser.map(film([scene] * 3, 600, "uint16") + (faint := film([scene] * 12, 20, "uint16"))))
    assert state_of(denoiser) == np.float32
    np.testing.assert_array_equal(results[3:], play(faint))


def test_frames_that_fill_only_a_part_of_their_range_stay_in_floats():
    denoiser = Denoiser()
    denoiser(film([SCENE * 16], 100, "uint16")[0])
    assert state_of(denoiser) == np.float32
