"""Tests of estimating a noise model from one image."""

import numpy as np
import pytest
from skimage import data

from rtfilter import Additive, estimate_noise
from tests.pictures import noisy

CLEAN = data.camera().astype(float)
SMOOTH = np.linspace(30, 220, 300) * np.ones((300, 1))


def normal(shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("window", [3, 5, 7, 11])
def test_the_bias_of_the_mode_is_corrected(window):
    assert estimate_noise(100 + 10 * normal((600, 600)), window=window).sigma == pytest.approx(10, rel=0.03)


@pytest.mark.parametrize("sigma", [5, 10, 20])
def test_white_noise_on_a_photograph(sigma):
    assert estimate_noise(noisy(CLEAN, sigma)).sigma == pytest.approx(sigma, rel=0.05)


def test_signal_dependent_models():
    unit, counts = normal(CLEAN.shape), np.random.default_rng(0).poisson(CLEAN * 0.5)
    assert estimate_noise(CLEAN * (1 + 0.15 * unit), "multiplicative").sigma == pytest.approx(0.15, rel=0.1)
    assert estimate_noise(CLEAN + 2 * CLEAN ** (1 / 3) * unit, "film-grain").sigma == pytest.approx(2, rel=0.1)
    assert estimate_noise(counts / 0.5, "poisson").rate == pytest.approx(0.5, rel=0.1)
    both = estimate_noise(noisy(CLEAN * (1 + 0.08 * unit), 6, seed=1, dtype="float64"), "combined")
    assert (both.additive.sigma, both.multiplicative.sigma) == pytest.approx((6, 0.08), rel=0.1)


def test_a_model_for_each_colour_channel():
    image = np.dstack([noisy(SMOOTH, sigma, seed=sigma) for sigma in (6, 9, 12, 2)])
    assert [model.sigma for model in estimate_noise(image, alpha=True)] == pytest.approx([6, 9, 12], rel=0.05)


@pytest.mark.parametrize("scale", [None, 1 / 255])
@pytest.mark.parametrize("flaw", ["bars", "text", "highlights", "shadows"])
def test_flat_and_clipped_areas_do_not_pull_the_estimate_down(flaw, scale):
    image = noisy(SMOOTH + {"highlights": 130, "shadows": -130}.get(flaw, 0), 8)
    if flaw == "bars":
        image[:, :100] = image[:, -100:] = 16
    if flaw == "text":
        image[200:] = np.where(normal((25, 75)) > 1, 235, 16).repeat(4, 0).repeat(4, 1)
    estimate = estimate_noise(image * np.float32(scale) if scale else image)
    assert estimate.sigma == pytest.approx(8 * (scale or 1), rel=0.06)


def test_invalid_samples_are_left_out():
    image = noisy(SMOOTH, 8, dtype="float32")
    image[::37, ::23], image[:60] = np.inf, np.nan
    assert estimate_noise(image).sigma == pytest.approx(8, rel=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "image", [np.zeros((50, 50)), np.full((50, 50), np.nan), np.ones((1, 1)), data.horse().astype("uint8") * 255]
)
def test_an_image_with_nothing_to_measure_has_no_noise(image):
    assert estimate_noise(image) == Additive(0)
