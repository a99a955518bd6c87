"""What holds for every method."""

import copy
import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rtfilter
from rtfilter import Additive, Denoiser, Multiplicative
from rtfilter.denoiser import METHODS
from tests.footage import COFFEE, SCENE, film, play
from tests.pictures import noisy, patchwork, rms

every_method = pytest.mark.parametrize("method", METHODS)


def yuv(seed, luma=(50, 70), chroma=(25, 35)):
    return patchwork(luma, seed=seed), patchwork(chroma, seed=seed + 1), patchwork(chroma, seed=seed + 2)


@every_method
def test_colour_is_denoised_and_its_means_stay(method):
    frames = film([COFFEE] * 3, 10)
    result = play(frames, method)[-1]
    assert rms(result, COFFEE) < 0.7 * rms(frames[-1], COFFEE)
    np.testing.assert_allclose(result.mean(axis=(0, 1)), frames[-1].mean(axis=(0, 1)), atol=0.25)
    flipped = play([frame[..., ::-1] for frame in frames], method, channel_order="rgb")[-1]
    assert rms(flipped[..., ::-1], result) < 0.3


@every_method
@pytest.mark.parametrize("noise", [None, 8])
def test_grey_stored_as_colour_stays_grey_and_gains_as_much(method, noise):
    frames = film([SCENE] * 3, 8)
    result = play([np.dstack([frame] * 3) for frame in frames], method, noise=noise)[-1]
    assert (result == result[..., :1]).all()
    assert rms(result[..., 0], SCENE) < 1.01 * rms(play(frames, method, noise=noise)[-1], SCENE)


@every_method
@pytest.mark.parametrize("settings", [{"strength": 0}, {"noise": 0}])
def test_no_strength_or_no_noise_returns_the_input(method, settings):
    for frames in (film([COFFEE] * 2, 10), [yuv(0), yuv(5)], film([SCENE] * 2, 10, "float64")):
        for frame, result in zip(frames, play(frames, method, **settings), strict=True):
            assert result is not frame
            np.testing.assert_equal(result, frame)


@every_method
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_size_and_kind_may_change_mid_stream(method):
    frames = [
        patchwork(shape)
        for shape in [(1, 1), (1, 40), (40, 1), (2, 3), (33, 47, 1), (33, 47, 2), (33, 47, 3), (9, 9, 5)]
    ]
    frames += [
        yuv(0, (33, 47), chroma) for chroma in [(17, 24), (16, 23), (33, 24), (33, 12), (33, 47), (11, 16), (66, 94)]
    ]
    frames += [np.full((20, 30), 255, np.uint8), patchwork((20, 30), "float64")]
    frames[5][..., 1] = 255  # alpha
    denoiser = Denoiser(method)
    for frame in frames:
        np.testing.assert_equal(denoiser(frame), Denoiser(method)(frame))
        result = denoiser(tuple(p[::-1] for p in frame) if isinstance(frame, tuple) else frame[::-1])
        assert type(result) is type(frame)
        assert [(p.shape, p.dtype) for p in result] == [(p.shape, p.dtype) for p in frame]


@pytest.mark.parametrize("method", ["temporal", "lee"])
def test_alpha_passes_through(method):
    image, planes = patchwork((30, 40, 4)), (*yuv(0), patchwork((50, 70), seed=9))
    np.testing.assert_array_equal(
        Denoiser(method, alpha=True)(image), np.dstack([Denoiser(method)(image[..., :3]), image[..., 3]])
    )
    np.testing.assert_array_equal(Denoiser(method)(planes)[3], planes[3])


@every_method
def test_frames_are_never_written_to_and_results_never_reused(method):
    frames, denoiser = film([COFFEE] * 3, 10), Denoiser(method)
    originals, first = copy.deepcopy(frames), denoiser(frames[0])
    kept = first.copy()
    denoiser(frames[1]), denoiser(frames[2])
    np.testing.assert_equal((first, frames), (kept, originals))


@every_method
def test_threads_do_not_change_the_result(method):
    frames = film([np.tile(np.roll(SCENE, 3 * t, axis=1), (4, 4))[:-3, :-5] for t in range(3)], 8)
    np.testing.assert_array_equal(play(frames, method, threads=5), play(frames, method, threads=1))


def test_several_run_at_once():
    frames = film([np.tile(COFFEE, (2, 2, 1))] * 4, 8)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda method: play(frames, method, threads=2)[-1], METHODS * 2))
    np.testing.assert_array_equal(together, [play(frames, method)[-1] for method in METHODS * 2])


@every_method
def test_pickling_keeps_the_settings_and_reset_forgets(method):
    frames = film([SCENE] * 3, 8)
    denoiser = Denoiser(method, strength=1.5, estimate_every=7)
    assert (denoiser.noise, denoiser.sigma) == (None, None)
    expected = [denoiser(frame) for frame in frames]
    twin = pickle.loads(pickle.dumps(denoiser))
    denoiser.reset()
    for again in (twin, denoiser):
        np.testing.assert_array_equal([again(frame) for frame in frames], expected)


def test_a_spatial_method_is_its_filter_with_the_estimate():
    frame = noisy(SCENE, 8)
    denoiser = Denoiser("lee", window=(3, 9), strength=2)
    result = denoiser(frame)
    assert denoiser.noise == rtfilter.estimate_noise(frame)
    np.testing.assert_array_equal(result, rtfilter.lee(frame, 2 * denoiser.sigma, window=(3, 9)))
    np.testing.assert_array_equal(Denoiser("zed")(frame), rtfilter.zed(frame))
    np.testing.assert_array_equal(Denoiser("meer", window=5)(frame), rtfilter.meer(frame, denoiser.noise, max_window=5))
    speckle = Multiplicative(0.1)
    np.testing.assert_array_equal(Denoiser("kuan", noise=speckle)(COFFEE), rtfilter.kuan(COFFEE, speckle))


def test_a_spatial_estimate_waits_its_turn_glides_and_jumps_only_for_a_large_change():
    denoiser, sigmas = Denoiser("lee", estimate_every=10), []
    for seed, sigma in enumerate([8] * 3 + [10] * 30 + [30]):
        denoiser(noisy(np.full((150, 200), 128), sigma, seed))
        sigmas.append(denoiser.sigma)
    assert len(set(sigmas[:10])) == 1
    assert 0 < np.diff(sigmas[9:33]).max() < 0.4
    assert sigmas[-2:] == pytest.approx([10, 30], rel=0.05)
    denoiser(np.zeros((150, 200), np.uint8))
    assert denoiser.sigma == sigmas[-1]


@pytest.mark.parametrize("method", ["temporal", "lee"])
def test_results_saturate_at_the_bit_depth(method):
    frame = np.minimum(noisy(np.tile([1023] * 9 + [0] * 7, (64, 6)), 40, dtype="uint16"), 1023)
    assert Denoiser(method, bit_depth=10, strength=3)(frame).max() <= 1023
    with pytest.raises(ValueError, match="too much for bit_depth=10"):
        Denoiser(method, bit_depth=10)(frame * 16)


@pytest.mark.parametrize(
    ("call", "quoted"),
    [
        (lambda: Denoiser("median"), "temporal, motion, best, fast, lee, kuan, meer, zed, not 'median'"),
        (lambda: Denoiser(strength=-1), "at least 0, not -1"),
        (lambda: Denoiser(estimate_every=0), "not 0"),
        (lambda: Denoiser(channel_order="grb"), "not 'grb'"),
        (lambda: Denoiser(bit_depth=17), "from 1 to 16, not 17"),
        (lambda: Denoiser(window=5), "temporal takes no window"),
        (lambda: Denoiser("lee", window=6), "not 6"),
        (lambda: Denoiser("zed", noise="poisson"), "it supports additive"),
        (lambda: Denoiser(noise=Additive(3, 1))(COFFEE), "a mean of 0"),
        (lambda: Denoiser(noise=(1, 2))(COFFEE), "2 values for 3 channel"),
        (lambda: Denoiser()(None), "not NoneType"),
        (lambda: Denoiser()((COFFEE, COFFEE)), "must be (Y, U, V)"),
    ],
)
def test_errors_quote_the_value_and_say_what_is_allowed(call, quoted):
    with pytest.raises((ValueError, TypeError), match=re.escape(quoted)):
        call()


def test_a_black_first_frame_does_not_hide_that_the_video_is_grey():
    frames = [np.dstack([frame] * 3) for frame in film([SCENE] * 3, 8)]
    np.testing.assert_array_equal(play([frames[0] * 0, *frames], noise=8)[-1], play(frames, noise=8)[-1])


def test_zed_gains_as_much_on_float_colour():
    frame = noisy(COFFEE, 8)
    assert rms(Denoiser("zed")(frame.astype("float32")), COFFEE) < 1.05 * rms(Denoiser("zed")(frame), COFFEE)
