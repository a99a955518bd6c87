"""What is really there stays: dots, stars, rain, faint patterns, and the moment at which something changes."""

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import rtfilter
from rtfilter import Denoiser
from tests.footage import OTHER_SCENE, SCENE, film, grain, to_bytes
from tests.goals import missed
from tests.pictures import gain, hills, rms

every_method = pytest.mark.parametrize("method", ["temporal", "motion", "best"])
Y, X = np.indices(SCENE.shape)


def through(frames, method, **settings):
    return np.array(list(Denoiser(method, **settings).map(frames)), float)


def price_list(size, ink=0, paper=255):
    page, random = Image.new("L", (256, 192), paper), np.random.default_rng(size)
    for top in range(0, 192 - size, size + 4):
        line = "   ".join(f"{price:.2f}" for price in random.uniform(0, 100, 10))
        ImageDraw.Draw(page).text((4, top), line, font=ImageFont.load_default(size), fill=ink)
    return np.array(page)


def spots(places, width, length=None):
    """Return Gaussian spots of height 1, with this standard deviation across and `length` down."""
    down = np.exp(-0.5 * ((Y[:, :1] - places[:, 0]) / (length or width)) ** 2)
    return down @ np.exp(-0.5 * ((X[:1].T - places[:, 1]) / width) ** 2).T


def share_kept(method, scene, things, sigma):
    """Return how much of `things` the last ten frames show, against a run with the same noise and without them."""
    with_them, without = (through(film(scene + each, sigma), method)[-10:] for each in (things, 0 * things))
    return np.sum((with_them - without) * things[-10:]) / np.sum(things[-10:] ** 2)


@every_method
@pytest.mark.parametrize("scroll", [0, 7])
@pytest.mark.parametrize("page", [price_list(10), price_list(13, 230, 30)], ids=["black", "white"])
def test_a_shared_screen_keeps_its_decimal_points_in_every_frame(method, scroll, page):
    frames = [np.roll(page, scroll * t, axis=0) for t in range(6)]
    assert np.abs(through(frames, method) - frames).max() <= 32


@every_method
@pytest.mark.parametrize("sigma", [1, 4])
def test_small_print_before_a_camera_keeps_its_dots(method, sigma):
    page = price_list(10, 40, 200)
    assert np.abs(through(film([page] * 8, sigma), method) - page).max() < 20 + 5 * sigma


@every_method
def test_a_caption_over_a_moving_picture_keeps_its_dots(method):
    caption = np.zeros(SCENE.shape)
    caption[84:98] = price_list(10, 140, 0)[84:98]
    scenes = [np.roll(OTHER_SCENE * 0.5, 3 * t, axis=1) + caption for t in range(10)]
    assert (through(film(scenes, 3), method) - scenes)[:, caption > 70].min() > -45


@every_method
@pytest.mark.parametrize("width", [0.2, 0.5], ids=["one pixel", "1.2 pixels"])
def test_still_stars_keep_their_peaks(method, width):
    places = np.mgrid[10:190:15, 10:250:15].reshape(2, -1).T
    stars = 150 * spots(places + np.random.default_rng(0).uniform(-width, width, places.shape), width)
    kept = (through(film([20 + stars] * 8, 3), method) - 20)[:, *places.T] / stars[*places.T]
    assert kept.min() > 0.5


@every_method
@pytest.mark.parametrize("sigma", [3, 8])
@pytest.mark.parametrize("scene", [SCENE, OTHER_SCENE], ids=["portrait", "wall"])
def test_a_small_fast_ball_keeps_its_contrast(method, scene, sigma):
    ball = np.array([8 * sigma * spots(np.array([[40 + 3 * t, 10 + 9 * t]]), 1.2) for t in range(25)])
    assert share_kept(method, scene * 0.5 + 30, ball, sigma) > 0.75


@pytest.mark.parametrize(
    ("method", "least"),
    [("temporal", 0.8), ("motion", 0.8), ("best", 0.7), pytest.param("best", 0.8, marks=missed("0.77"))],
)
def test_moving_stripes_as_faint_as_the_noise_keep_their_contrast(method, least):
    fingers = [
        (abs(Y - 90) < 30) * (abs(X - 3 * t - 50) < 25) * np.sign(np.sin((X - 3 * t) / 2 + 0.2)) for t in range(25)
    ]
    assert share_kept(method, SCENE * 0.5 + 30, 6.0 * np.array(fingers), 6) > least


@every_method
@pytest.mark.parametrize("sigma", [1.5, 3])
@pytest.mark.parametrize(("width", "length", "fall"), [(0.5, 5, 25), (0.7, 0.7, 4)], ids=["rain", "snow"])
def test_rain_and_snow_do_not_come_out_worse_than_they_went_in(method, sigma, width, length, fall):
    random = np.random.default_rng(0)
    starts, speeds = random.uniform(0, SCENE.shape, (200, 2)), random.normal((fall, 0), fall / 4, (200, 2))
    scenes = np.array([SCENE * 0.6 + 50 * spots((starts + speeds * t) % SCENE.shape, width, length) for t in range(12)])
    frames = film(scenes, sigma)
    assert gain(scenes, frames, through(frames, method)) > 0


@pytest.mark.parametrize("rate", [0.02, 0.08])
def test_a_stack_with_less_than_a_tenth_of_a_photon_a_pixel_gains(rate):
    light = hills(0.3 * rate, 1.7 * rate) * np.ones((24, 1, 1))
    counts = np.random.default_rng(0).poisson(light).astype(np.uint16)
    result = rtfilter.denoise(counts, time_axis=0, dtype="float32")
    assert gain(light, counts, result) > 6
    assert result.mean() == pytest.approx(counts.mean(), rel=0.05)


@pytest.mark.parametrize(("area", "most"), [(np.s_[:, :], 1), (np.s_[60:108, 100:148], 2)], ids=["all", "a patch"])
def test_best_does_not_show_a_change_of_light_early(area, most):
    scenes = np.array([SCENE * 0.6 + 30] * 20)
    scenes[12:, *area] += 10
    frames = film(scenes, 15)
    assert np.abs((through(frames, "best") - frames)[:12, *area].mean(axis=(1, 2))).max() < most


@every_method
@pytest.mark.parametrize(("level", "sigma"), [(90, 0), (195, 0), (90, 8)], ids=["box", "paper-coloured box", "card"])
def test_covered_text_does_not_show_through(method, level, sigma):
    text = Image.new("L", (256, 192), 0)
    ImageDraw.Draw(text).text((50, 70), "Code 8265", font=ImageFont.load_default(30), fill=40)
    scene, box, inside = SCENE.copy(), np.s_[50:130, 40:210], np.s_[58:122, 48:202]
    scene[box] = 200 - np.array(text)[box]
    frames = np.array(film([scene] * 26, 8))
    frames[20:, *box] = film([np.full(scene[box].shape, level)] * 6, sigma)
    left = through(frames, method)[21:, *inside] - level
    ink = np.array(text)[inside] > 20
    assert np.abs(left[:, ink].mean(axis=1) - left[:, ~ink].mean(axis=1)).max() < 1.5
    assert sigma or np.abs(left).max() <= 3


@every_method
def test_a_still_edge_is_averaged_through_time_though_the_camera_leaves_more_noise_on_it(method):
    scene = cv2.GaussianBlur(np.where((X // 40 + Y // 40) % 2, 170.0, 70.0), (0, 0), 1)
    on_edge = np.hypot(*np.gradient(scene)) > 8
    sigmas = np.where(on_edge, 4, 1.6)
    frames = [to_bytes(scene + sigmas * grain(scene.shape, 1, seed, 0.5)) for seed in range(30)]
    assert rms(through(frames, method)[-1][on_edge], scene[on_edge]) < 0.35 * 4
