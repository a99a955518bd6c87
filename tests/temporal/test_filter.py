"""What happens in front of a camera, and how `temporal` and `motion` must take it."""

import gc
import tracemalloc
import weakref

import cv2
import numpy as np
import pytest
from skimage import data

import rtfilter
from rtfilter import Denoiser
from rtfilter.temporal.config import STEPS
from tests.footage import COFFEE, OTHER_SCENE, SCENE, film, pan, play
from tests.goals import missed
from tests.pictures import gain, hills, noisy, rms

pytestmark = [pytest.mark.parametrize("method", STEPS), pytest.mark.filterwarnings("error")]


def test_the_first_frame_beats_lee_and_later_ones_beat_the_first(method):
    frames = film([SCENE] * 20, 10)
    results = play(frames, method)
    assert rms(results[0], SCENE) < rms(rtfilter.lee(frames[0], 10), SCENE)
    assert rms(results[-1], SCENE) < 0.55 * rms(results[0], SCENE)


def test_a_pan_gains_from_earlier_frames(method):
    scenes = pan(data.camera(), 2.6, 12)
    frames = film(scenes, 10)
    ratio = rms(play(frames, method)[-1], scenes[-1]) / rms(play(frames[-1:], method)[0], scenes[-1])
    assert ratio < (1.05 if method == "fast" else 0.75)  # which follows no motion, but must not lose by it


def test_a_cut_leaves_nothing_of_the_old_scene(method):
    frames = film([SCENE] * 15 + [OTHER_SCENE], 8)
    error = play(frames, method)[-1] - OTHER_SCENE
    assert rms(error, 0) < 1.15 * rms(play(frames[-1:], method)[0], OTHER_SCENE)
    detail = SCENE - cv2.GaussianBlur(SCENE, (0, 0), 3)
    assert abs(np.corrcoef(error.ravel(), detail.ravel())[0, 1]) < 0.03


@pytest.mark.parametrize(
    "light",
    [lambda t: SCENE * (1 - 0.01 * t), lambda t: SCENE + 5 * (t > 12), lambda t: SCENE * (1 + 0.04 * (-1) ** t)],
    ids=["fade", "step", "flicker"],
)
def test_changes_of_light_are_followed(method, light):
    scenes = [light(t) for t in range(24)]
    for result, scene in list(zip(play(film(scenes, 8), method), scenes, strict=True))[12:]:
        # The residue may lag by under a level, which does not show, so that a camera's jitter can be steadied.
        assert abs(np.mean(result - scene)) < 1
        assert abs(np.mean((result - scene)[SCENE > 170])) < 1.5


def test_jitter_of_the_brightness_is_steadied(method):
    offsets = np.random.default_rng(0).normal(0, 0.4, 30)
    means = [np.mean(result - SCENE) for result in play(film([SCENE + offset for offset in offsets], 2), method)]
    # A stronger damping would also hold back true changes of light, which must be followed to within a level.
    assert np.std(np.diff(means[10:])) < 0.7 * np.std(np.diff(offsets[10:]))


@pytest.mark.parametrize("speed", [1, 4, 12])
def test_a_faint_bar_leaves_no_trail(method, speed):
    scenes = [np.full((128, 320), 100.0) for _ in range(20)]
    for t, scene in enumerate(scenes):
        scene[:, 30 + speed * t : 54 + speed * t] += 10
    error = (play(film(scenes, 8), method)[-1] - scenes[-1]).mean(axis=0)
    edge = 30 + speed * 19
    assert error[: edge - 3].max() < 2  # so faint an edge is soft by three pixels in a single frame too
    assert error[edge - 8 : edge].mean() < error[edge + 24 : edge + 32].mean() + 0.75
    assert abs(error[edge + 4 : edge + 20].mean()) < 2


def test_the_estimate_catches_up_when_the_lights_go_down(method):
    denoiser = Denoiser(method, estimate_every=100)
    for frame in film([SCENE] * 15, 4):
        denoiser(frame)
    for seed in range(3):
        denoiser(noisy(SCENE * 0.8, 12, 100 + seed))
    assert denoiser.sigma == pytest.approx(12, rel=0.15)


def test_the_estimate_does_not_pulse(method):
    denoiser, sigmas = Denoiser(method, estimate_every=5), []
    for frame in film([SCENE] * 40, 8):
        denoiser(frame)
        sigmas.append(denoiser.sigma)
    steps = np.abs(np.diff(sigmas[4:]))  # the map is updated every few frames, so one step carries the drift of several
    assert steps.max() < 0.02 * 8
    assert steps.sum() < 0.1 * 8


def test_repeated_and_blank_frames_keep_the_estimate_and_the_picture(method):
    frames = film([SCENE] * 6, 8)
    denoiser = Denoiser(method, estimate_every=2)
    results = [denoiser(frame) for frame in frames + frames[-1:] * 20]
    assert rms(results[-1], SCENE) < 1.05 * rms(results[5], SCENE)
    for level in (0, 1, 2, 3, 0):
        np.testing.assert_array_equal(denoiser(np.full_like(frames[0], level)), level)
    assert denoiser.sigma == pytest.approx(8, rel=0.15)


def test_letterbox_bars_stay_black_and_do_not_pull_the_estimate(method):
    denoiser = Denoiser(method)
    for frame in film([SCENE] * 4, 8):
        result = denoiser(np.pad(frame, ((90, 90), (0, 0)), constant_values=16))
    assert denoiser.sigma == pytest.approx(8, rel=0.15)
    assert rms(result[:80], 16) < 0.3


@pytest.mark.parametrize("speed", [0, 0.6, 4])
def test_texture_is_not_taken_for_noise(method, speed):
    scenes = pan(data.gravel(), speed, 6)
    frames = film(scenes, 2)
    assert rms(play(frames, method)[-1], scenes[-1]) < 1.1 * rms(frames[-1], scenes[-1])


def test_the_profile_follows_brightness_and_scale(method):
    ramp = np.linspace(30, 220, 384) * np.ones((256, 1))
    rng, denoiser = np.random.default_rng(0), Denoiser(method)
    for _ in range(6):
        grain = cv2.GaussianBlur(rng.normal(size=ramp.shape), (0, 0), 0.8)
        denoiser((ramp + grain / grain.std() * np.interp(ramp, (30, 220), (10, 5))).astype(np.uint8))
    profile = denoiser.noise
    assert profile.sigma == pytest.approx(7.6, rel=0.2)
    assert profile.bands[1][1] > 1.4 * profile.bands[1][6]
    assert profile.bands[2][3] > 2 * profile.bands[0][3]


def test_noise_in_jpeg_frames_is_not_taken_for_silence(method):
    frames = [
        cv2.imdecode(cv2.imencode(".jpg", f, [cv2.IMWRITE_JPEG_QUALITY, 50])[1], 0) for f in film([SCENE] * 10, 8)
    ]
    assert rms(play(frames, method)[-1], SCENE) < 0.65 * rms(frames[-1], SCENE)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset", "bit_depth"),
    [
        ("uint16", 4, 0, 10),
        ("uint16", 4, 0, None),
        ("uint16", 257, 0, None),
        ("uint16", 1, 30000, None),
        ("uint16", 1, 500, 14),
        ("int16", 1, -128, None),
        ("float32", 1, 3000, None),
        ("float32", 1 / 255, 0, None),
        ("float32", 1e-8, 0, None),
        ("float64", 0.1, 1e6, None),
    ],
)
def test_every_depth_gains_as_much_as_8_bits(method, dtype, scale, offset, bit_depth):
    frames = film([SCENE] * 6, 8)
    results = play([(f * float(scale) + offset).astype(dtype) for f in frames], method, bit_depth=bit_depth)
    assert results[-1].dtype == dtype
    errors = [rms((result.astype(float) - offset) / scale, SCENE) for result in results]
    expected = [rms(result, SCENE) for result in play(frames, method)]
    assert errors[0] < 1.05 * expected[0] and errors[-1] < 1.02 * expected[-1]


def test_a_stream_that_starts_black_finds_its_range(method):
    frames = [np.zeros(SCENE.shape, "float32"), *film([SCENE * 200] * 6, 1600, "float32")]
    assert rms(play(frames, method)[-1], SCENE * 200) < 600


def test_bgr_gains_as_much_as_planes(method):
    def planes(picture):
        return tuple(np.moveaxis(cv2.cvtColor(picture, cv2.COLOR_BGR2YCrCb), 2, 0))

    frames = film([COFFEE] * 8, 8)
    from_bgr, from_planes = planes(play(frames, method)[-1]), play(map(planes, frames), method)[-1]
    assert rms(from_bgr, np.array(planes(COFFEE))) < 1.03 * rms(from_planes, np.array(planes(COFFEE)))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -3e38])
def test_an_invalid_sample_stays_in_its_pixel_and_its_frame(method, bad):
    frames = film([SCENE] * 6, 8, "float32")
    expected = play(frames, method)
    frames[0][0, 0] = frames[3][100, 100] = frames[3][20:30, 40:60] = bad
    for frame, result, plain in zip(frames, play(frames, method), expected, strict=True):
        valid = np.abs(frame) < 1000
        np.testing.assert_array_equal(result[~valid], frame[~valid])
        assert rms(result[valid], SCENE[valid]) < 1.1 * rms(plain, SCENE)


def test_state_is_small_and_does_not_grow(method):
    frames = film([np.tile(SCENE, (5, 8))] * 3, 8)
    play(frames, method)
    tracemalloc.start()
    denoiser, sizes = Denoiser(method), []
    for count in (45, 30):
        for index in range(count):
            denoiser(frames[index % 3])
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] < sizes[0] + 20_000
    assert sizes[1] < {"fast": 22, "temporal": 22, "motion": 25}[method] * frames[0].size


def test_a_cut_to_a_noisier_scene_is_filtered_at_once(method):
    frames = [*film([SCENE] * 10, 1), noisy(OTHER_SCENE, 12)]
    assert rms(play(frames, method)[-1], OTHER_SCENE) < 1.15 * rms(play(frames[-1:], method)[0], OTHER_SCENE)


def test_chroma_is_followed_while_luma_repeats(method):
    luma, plain = np.full((96, 128), 128, np.uint8), np.full((48, 64), 128, np.uint8)
    marked = plain.copy()
    marked[20:30, 20:30] = 200
    results = play([(luma, chroma, plain) for chroma in (plain, marked, plain)], method, noise=5)
    assert [result[1][25, 25] for result in results] == pytest.approx([128, 200, 128], abs=3)


@pytest.mark.parametrize("scroll", [0, 5])
def test_clean_text_is_left_alone(method, scroll, request):
    if (method, scroll) == ("motion", 5):
        request.applymarker(missed("2.3 in the second frame"))
    page = np.full((252, 320), 240, np.uint8)
    for y in range(12, 252, 14):
        cv2.putText(
            page, f"Line {y} of a page that is full of small print, and more", (2, y), 0, 0.45, 20, 1, cv2.LINE_AA
        )
    frames = [np.roll(page, scroll * t, axis=0) for t in range(5)]
    assert max(map(rms, play(frames, method), frames)) < 1.5


def test_a_pan_over_detail_never_flashes_with_blur(method):
    detail = cv2.resize(
        cv2.cvtColor(data.stereo_motorcycle()[0], cv2.COLOR_RGB2GRAY), (370, 250), interpolation=cv2.INTER_AREA
    )
    scenes = [detail[40:200, 60 + 4 * t : 260 + 4 * t] for t in range(8)]
    assert max(map(rms, play(film(scenes, 2), method), scenes)) < 3.2


def test_crushed_blacks_do_not_silence_the_rest(method):
    scene = np.hstack([np.linspace(-20, 10, 256), np.linspace(60, 120, 128)]) * np.ones((256, 1))
    frames = film([scene] * 6, 12)
    assert rms(play(frames, method)[-1][:, 270:], scene[:, 270:]) < 2.5


def test_only_the_last_frames_are_held_on_to(method):
    denoiser, frames = Denoiser(method), film([SCENE] * 4, 8)
    first = weakref.ref(frames[0])
    while frames:
        denoiser(frames.pop(0))
    assert first() is None


def test_a_stream_whose_scale_collapses_finds_its_range_again(method):
    frames = [frame * np.float32(scale) for scale in (1, 1e-8) for frame in film([SCENE] * 4, 8, "float32")]
    assert rms(play(frames, method)[-1] * 1e8, SCENE) < 4


def test_noise_far_fainter_than_any_that_the_model_has_seen_still_goes(method):
    clean = hills(shape=(192, 256))
    frames = film([clean] * 6, 1e-3, "float64")
    assert gain(clean, frames[-1], play(frames, method)[-1]) > 5.5


def test_no_strength_overflows(method):
    assert rms(play(film([SCENE] * 3, 8, "float32"), method, strength=1e30)[-1], SCENE) < 40


@pytest.mark.parametrize("repeats", [6, 30])
def test_a_slow_camera_in_a_fast_stream_is_filtered_in_every_frame(method, repeats):
    frames = np.repeat(film([SCENE] * 3, 6), repeats, axis=0)
    errors = [rms(result, SCENE) for result in play(frames, method)]
    assert max(errors) < 1.05 * errors[0] < 0.8 * 6


@pytest.mark.parametrize(("dtype", "bright"), [("uint16", 250), ("uint16", 20), ("float32", 12)])
def test_deep_video_starts_afresh_when_the_light_goes_off(method, dtype, bright):
    dim = film([SCENE] * 4, 3, dtype)
    results = play([*film([SCENE * bright] * 4, 100, dtype), *dim], method)
    np.testing.assert_array_equal(results[4:], play(dim, method))
