"""What a camera that stands still gains from the background, and the ways in which a long memory could go wrong."""

import cv2
import numpy as np
import pytest
from skimage import data

from rtfilter import Denoiser
from rtfilter.comparison.noises import through_stream
from rtfilter.temporal import allowance
from rtfilter.temporal.background import ForegroundDetection
from rtfilter.temporal.scene import SceneDetection
from tests.footage import OTHER_SCENE, SCENE, film, filter_states, grain, to_bytes, without_background
from tests.pictures import rms

VIEW = SCENE[32:160, 32:224] * 0.7 + 30
Y, X = np.indices(VIEW.shape, np.float32)
BOX, INSIDE = np.s_[32:96, 48:144], np.s_[40:88, 56:136]
GRASS = data.grass()[:128, :192] * 0.4 + 60
FACE = data.astronaut()[50:178, 130:322].mean(axis=2) * 0.6 + 40
SIGMA = 6

every_method = pytest.mark.parametrize("method", ["temporal", "motion", "best"])
every_format = pytest.mark.parametrize("kind", ["grey", "bgr", "uint16"])


def filmed(scenes, kind, sigma=SIGMA):
    """Return noisy frames of grey scenes. In colour, the luma has about the same noise."""
    if kind == "bgr":
        return film([np.dstack([scene] * 3) for scene in scenes], np.dstack([sigma * 1.5]))
    if kind == "uint16":  # 12 bits on a pedestal, which are filtered in floats
        return [np.rint(frame * 16 + 300).astype(np.uint16) for frame in film(scenes, sigma, "float32")]
    return film(scenes, sigma)


def through(frames, method="temporal", **settings):
    """Return the results as grey, in 8-bit levels."""
    results = np.array(list(Denoiser(method, **settings).map(frames)), float)
    if frames[0].dtype == np.uint16:
        return (results - 300) / 16
    return results @ [0.114, 0.587, 0.299] if results.ndim == 4 else results


def with_and_without(frames, method="temporal", **settings):
    """Return the results with the background, and those of the short memory alone."""
    with without_background():
        short = through(frames, method, **settings)
    return through(frames, method, **settings), short


def decibels_gained(scenes, frames, part, method="temporal"):
    """Return what the background gains over the short memory, in a part of a clip."""
    long, short = with_and_without(frames, method)
    return 20 * np.log10(rms(short[part], np.array(scenes)[part]) / rms(long[part], np.array(scenes)[part]))


def background_of(temporal):
    return next(stage.background for stage in temporal.stages if isinstance(stage, ForegroundDetection))


def in_box(picture):
    scene = VIEW.copy()
    scene[BOX] = picture[BOX]
    return scene


def shifted(picture, dx, dy=0):
    places = (np.float32(each) for each in (X + dx, Y + dy))
    return cv2.remap(picture, *places, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)


def share_of(thing, pictures):
    """Return how much of a thing each picture holds."""
    return np.tensordot(pictures, thing) / np.sum(thing**2)


@every_method
@every_format
def test_a_still_view_goes_on_getting_cleaner(method, kind):
    scenes = [VIEW] * 130
    assert decibels_gained(scenes, filmed(scenes, kind), np.s_[110:120], method) > (1.5 if method == "best" else 3)


@every_method
@every_format
def test_a_faint_walker_is_kept_solid_and_leaves_no_trail(method, kind):
    covers = np.array([(abs(X - 3 * (t - 42)) < 5) & (abs(Y - 64) < 22) for t in range(100)])
    texture, smooth = GRASS - cv2.GaussianBlur(GRASS, (0, 0), 1.5), cv2.GaussianBlur(GRASS, (0, 0), 8)
    view = smooth + texture / 3
    scenes = np.where(covers, smooth - 8, view)
    errors = (through(filmed(scenes, kind), method) - scenes)[50:]
    assert errors[covers[50:]].mean() < 0.1 * 8
    assert np.sum(errors * covers[50:] * texture) / np.sum(covers[50:] * texture**2 / 3) < 0.25
    assert abs(errors[covers[45:-5] & ~covers[50:]].mean()) < 0.02 * 8


@every_method
@every_format
def test_a_brief_flash_keeps_its_height_and_comes_no_sooner(method, kind):
    flash = (np.hypot(Y - 47.5, X % 48 - 21) < 5) * 1.4 * SIGMA  # twelve sigmas of each spot's mean
    frames, times = filmed([VIEW + flash * (t > 20 and t % 10 == 0) for t in range(76)], kind), np.arange(30, 80, 10)
    heights, raw = (share_of(flash, through(frames, method, strength=each) - VIEW) for each in (1, 0))
    assert heights[times].mean() > 0.85 * raw[times].mean()
    assert abs(heights[times - 1]).max() < 0.06


SLOW_CHANGES = {
    "a face that sways by less than a pixel": lambda t: in_box(
        shifted(FACE, 0.4 * np.sin(t / 12), 0.3 * np.sin(t / 17))
    ),
    "a face that creeps": lambda t: in_box(shifted(FACE, 0.01 * t)),
    "leaves": lambda t: in_box(shifted(GRASS, *(grain(VIEW.shape, 0.3, n, 6) * np.sin(t / (4 + n)) for n in (0, 1)))),
    "water": lambda t: in_box(110 + sum(grain(VIEW.shape, 4, n, 1.5) * np.sin(t / 5 + 2 * n) for n in range(3))),
    "a fading screen": lambda t: in_box(100 + (GRASS - 100) * (1 - t / 150)),
    "a wobbling laptop": lambda t: shifted(VIEW, 0.15 * np.sin(t / 3), 0.1 * np.sin(t / 5)),
    "a sagging mount": lambda t: shifted(VIEW, 0.01 * t),
}


@every_format
@pytest.mark.parametrize("change", SLOW_CHANGES)
def test_a_slow_change_is_followed_about_as_well_as_by_the_short_memory(change, kind):
    scenes = list(map(SLOW_CHANGES[change], range(100)))
    assert decibels_gained(scenes, filmed(scenes, kind), np.s_[50:, *BOX]) > -1.5


@every_format
@pytest.mark.parametrize(
    "light",
    [lambda t: 1 + t / 1000, lambda t: 1 + 0.04 * np.sin(t / 20 + X / 60), lambda t: 1 + 0.1 * (t // 25 % 2)],
    ids=["dawn", "clouds", "exposure"],
)
def test_the_background_follows_the_light_and_keeps_its_detail(light, kind):
    scenes = np.array([GRASS * light(t) for t in range(120)])
    long, short = (each[80:] - scenes[80:] for each in with_and_without(filmed(scenes, kind)))
    coarse = np.array([cv2.GaussianBlur(error, (0, 0), 8) for error in long])
    assert rms(coarse, 0) < 1
    assert rms(long, coarse) < 0.85 * rms(short, 0)


@every_method
@every_format
def test_a_knock_leaves_no_double_image_and_the_gain_returns(method, kind):
    scenes = [VIEW] * 40 + [shifted(VIEW, 2.5, -1)] * 90
    long, short = with_and_without(filmed(scenes, kind), method)
    assert all(rms(long[t], scenes[t]) < 1.1 * rms(short[t], scenes[t]) for t in range(40, 70))
    assert rms(long[120], scenes[120]) < 0.9 * rms(short[120], scenes[120])


@every_format
def test_what_is_put_down_stays_and_what_is_taken_away_goes(kind):
    parcel = in_box(VIEW + 4 + (GRASS - GRASS.mean()) / 4) - VIEW
    frames = filmed([VIEW + parcel * (60 <= t < 700) for t in range(740)], kind)  # past the longest count
    results = through(frames)
    shares = share_of(parcel, results - VIEW)
    assert shares[66:700].min() > 0.9
    assert abs(shares[706:]).max() < 0.1
    assert rms(results[699][INSIDE], (VIEW + parcel)[INSIDE]) < 0.12 * SIGMA


@every_method
def test_nothing_of_a_scene_shows_after_a_cut_even_in_plain_calls(method):
    faint = VIEW + (OTHER_SCENE[:128, :192] - 120) / 20
    denoiser = Denoiser(method)
    results = [
        denoiser(frame) for frame in (*film([faint] * 30, SIGMA), np.uint8(VIEW * 0), *film([VIEW] * 34, SIGMA)[30:])
    ]
    assert abs(share_of(faint - VIEW, np.array(results[31:]) - VIEW)).max() < 0.3


@every_method
def test_a_change_of_colour_alone_is_shown(method):
    lumas, chromas = film([VIEW] * 50, SIGMA), film([np.full((64, 96), 128.0)] * 50, 3)
    chromas[40:] = [each + np.uint8(6 * (abs(X - 4 * t - 60) < 16))[::2, ::2] for t, each in enumerate(chromas[40:])]
    _, result, _ = list(Denoiser(method).map(zip(lumas, chromas, chromas, strict=True)))[-1]
    assert result[:, 42:54].mean() == pytest.approx(134, abs=0.6)


@every_format
def test_uneven_noise_is_averaged_where_it_is_strong_and_hides_nothing_where_it_is_weak(kind):
    mover = np.array([(abs(X - 20) < 8) & (abs(Y - 4 * (t - 90)) < 8) for t in range(120)])
    scenes = VIEW + 3 * mover
    long, short = (each - scenes for each in with_and_without(filmed(scenes, kind, 0.7 + X / 16)))
    assert rms(long[110:, :, 128:], 0) < 0.8 * rms(short[110:, :, 128:], 0)
    assert long[95:][mover[95:]].mean() > -0.3


def test_a_noisy_inset_in_a_clean_picture_gets_a_background():
    frames = [to_bytes(np.where(abs(X - 96) < 48, frame, VIEW)) for frame in film([VIEW] * 100, SIGMA)]
    assert decibels_gained([VIEW] * 100, frames, np.s_[90:, :, 56:136]) > 2


def streamed(scenes, bits, encoder="libx264"):
    grey = np.full((64, 96), 128, np.uint8)
    frames = [(to_bytes(scene + grain(scene.shape, SIGMA, t, 0.7)), grey, grey) for t, scene in enumerate(scenes)]
    return [luma for luma, _, _ in through_stream(frames, bits, encoder=encoder)]


@every_format
@pytest.mark.parametrize(("bits", "encoder"), [(0.1, "libx264"), (0.3, "libx264"), (0.1, "libx265")])
def test_a_cameras_stream_is_averaged_across_its_key_frames(bits, encoder, kind):
    frames = streamed([VIEW] * 125, bits, encoder)
    frames = [{"bgr": np.dstack([each] * 3), "uint16": each * np.uint16(16) + 300}.get(kind, each) for each in frames]
    long, short = with_and_without(frames)
    assert rms(long[60:], VIEW) < 0.9 * rms(short[60:], VIEW)
    assert all(rms(long[key], long[key - 1]) < 0.5 * rms(short[key], short[key - 1]) for key in (60, 90, 120))


def test_noise_that_stands_quite_still_between_key_frames_does_not_pulse_or_hide_a_walker():
    noises = [grain(VIEW.shape, 2, key) for key in range(5)]
    walker = np.array([(abs(X - 3 * (t - 215)) < 5) & (abs(Y - 64) < 22) for t in range(250)])
    frames = [to_bytes(VIEW + noises[t // 50] - 6 * walker[t]) for t in range(250)]
    for t, frame in enumerate(frames):
        frame[:16, :16] = 8 * (t % 32)  # a clock, so that no frame is a repeat
    results = through(frames)[:, 32:]
    assert max(rms(results[key], results[key - 1]) for key in (100, 150, 200)) < 0.3 * 2 * 2**0.5
    assert (results - VIEW[32:])[225:][walker[225:, 32:]].mean() < -0.85 * 6


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_the_mean_does_not_drift_over_thousands_of_frames_of_skewed_noise(dtype):
    """Once the count has reached its limit the state has no clock, so this stands for a run of any length."""
    random, light, denoiser = np.random.default_rng(0), VIEW[:48, :64] / 40, Denoiser()
    scale = 12 if dtype == "uint8" else 300
    means = [denoiser((random.poisson(light) * scale).astype(dtype)).mean() / scale for _ in range(6000)]
    assert np.reshape(means, (6, -1)).mean(axis=1)[1:] == pytest.approx(light.mean(), abs=0.02)


@pytest.mark.parametrize("dithers", [True, False])
def test_steps_too_small_for_int16_add_up_by_the_dither(dithers, monkeypatch):
    if not dithers:
        monkeypatch.setattr(allowance, "GOLDEN", 1e-9)
    view = GRASS[:48, :64]
    *_, temporal = filter_states(film([view] * 3000, 1))
    error = rms(background_of(temporal).planes[0].pictures.background / 64, view)
    assert (error < 0.12) == dithers


def test_a_brief_move_that_was_not_the_cameras_costs_no_memory(monkeypatch):
    seen = iter(range(99))
    monkeypatch.setattr(SceneDetection, "_camera_moves", lambda *_: next(seen) in (50, 51))
    *_, temporal = filter_states(film([VIEW] * 55, SIGMA))
    assert np.median(background_of(temporal).planes[0].tiles.count) > 45


def test_a_lamps_uneven_flicker_is_steadied(monkeypatch):
    flicker = np.random.default_rng(0).normal(0, 0.8, 80)
    frames = film([VIEW + each * (0.2 + X / 120) for each in flicker], 2)
    error = rms(through(frames)[40:], VIEW)
    monkeypatch.setattr(allowance, "UNEVEN_JITTER", 0)
    assert error < 0.95 * rms(through(frames)[40:], VIEW)


def test_text_over_a_stream_is_averaged_across_key_frames_too():
    text = cv2.putText(np.zeros(VIEW.shape, np.uint8), "Yard 2026-01-02", (4, 22), 0, 0.6, 255, 1, cv2.LINE_AA) / 255
    grey, scene = np.full((64, 96), 128, np.uint8), VIEW / 2 + text * (235 - VIEW / 2)
    frames = [(to_bytes(scene + (1 - text) * grain(VIEW.shape, 7, t, 0.7)), grey, grey) for t in range(125)]
    long, short = with_and_without([luma for luma, _, _ in through_stream(frames, 0.3)])
    assert rms(long[90:, :32], scene[:32]) < 0.85 * rms(short[90:, :32], scene[:32])


def test_the_first_frames_of_heavy_noise_are_no_worse_than_by_the_short_memory():
    frames = [to_bytes(VIEW + grain(VIEW.shape, 15, t, 0.8)) for t in range(6)]
    assert decibels_gained([VIEW] * 6, frames, np.s_[2:]) > -0.1


def test_a_moving_camera_has_no_background_and_is_filtered_as_without():
    frames = film([shifted(GRASS, 1.3 * t) for t in range(12)], SIGMA)
    np.testing.assert_array_equal(*with_and_without(frames))


@pytest.mark.parametrize("strength", [0.3, 0.7])
def test_a_low_strength_leaves_noise_in_a_still_view_too(strength):
    frames = film([VIEW] * 60, SIGMA)
    long, short = with_and_without(frames, strength=strength)
    assert rms(long[-1], VIEW) > (1 - strength**2) * 0.95 * rms(short[-1], VIEW)


@every_method
def test_the_result_does_not_depend_on_the_threads(method):
    scenes = [np.tile(VIEW, (4, 3)) for _ in range(24)]
    for t, scene in enumerate(scenes):
        scene[20 * t : 20 * t + 60, 200:240] -= 12
    frames = [(luma, luma[::2, ::2], luma[1::2, ::2]) for luma in film(scenes, SIGMA)]
    one, three = (list(Denoiser(method, threads=threads).map(frames)) for threads in (1, 3))
    np.testing.assert_equal(one, three)
