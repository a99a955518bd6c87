"""A lamp's flicker and its rolling bands are removed, and all other changes of light stay."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

from rtfilter import Denoiser, denoise
from rtfilter_kernels.deflicker import FADE, RowScaling, scale_bytes, scale_rows
from tests.footage import COFFEE, OTHER_SCENE, SCENE, film, pan, play, to_bytes

FRAMES, SETTLED = 30, 10
DIM = SCENE * 0.7
STILL = np.array([DIM] * FRAMES)


def lamp(bands=3.3, beat=1 / 3, depth=0.08, times=range(FRAMES)):
    """Return the light in each row of each frame. `beat` is in cycles a frame."""
    return 1 + depth * np.sin(2 * np.pi * (beat * np.array(times)[:, None] + bands * np.arange(192) / 192))[..., None]


def deflickered(frames, **options):
    return np.array(play(frames, "lee", strength=0, deflicker=True, **options))


def swing(frames, scenes):
    """Return the RMS share by which the rows of each frame are too bright or too dark."""
    return np.sqrt(np.mean((np.mean(frames, axis=2) / np.mean(scenes, axis=2) - 1) ** 2, axis=1))


@pytest.mark.parametrize("speed", [0, 2.5])
@pytest.mark.parametrize(("bands", "beat"), [(3.3, 1 / 3), (0, 0.37), (0.6, 0.2), (14, 0.45), (2, 1 / 6)])
def test_flicker_and_bands_are_removed(bands, beat, speed):
    scenes, light = np.array(pan(data.camera() * 0.5 + 40, speed, FRAMES)), lamp(bands, beat)
    left = swing(deflickered(film(scenes * light, 4)), scenes)
    assert left[SETTLED:].mean() < 0.3 * swing(scenes * light, scenes).mean()


def test_a_lamp_with_a_strong_harmonic_loses_most_of_its_bands():
    light = lamp(2.4, 0.4) * lamp(4.8, 0.8, 0.04)
    assert swing(deflickered(film(STILL * light, 3)), STILL)[SETTLED:].mean() < swing(STILL * light, STILL).mean() / 3


@pytest.mark.parametrize("method", ["temporal", "best"])
def test_the_filter_then_does_almost_as_well_as_under_steady_light(method):
    def error(scenes, **options):
        return np.std((np.array(list(Denoiser(method, **options).map(film(scenes, 6)))) - STILL)[20:])

    assert error(STILL * lamp(), deflicker=True) < 1.2 * error(STILL)


@pytest.mark.parametrize("change", ["pan", "shake", "fade", "switch", "cut"])
def test_without_flicker_no_sample_changes(change):
    times = np.arange(FRAMES)[:, None, None]
    scenes = {
        "pan": pan(data.camera(), 4, FRAMES),
        "shake": [np.roll(DIM, shift, 0) for shift in np.random.default_rng(0).integers(-3, 4, FRAMES)],
        "fade": STILL * (1 - times / 40),
        "switch": STILL * np.where(times < 15, 0.6, 1),
        "cut": np.where(times < 15, SCENE, OTHER_SCENE),
    }[change]
    frames = film(scenes, 5)
    np.testing.assert_array_equal(deflickered(frames), frames)


@pytest.mark.parametrize("bands", [0, 3.3])
def test_a_switch_under_a_flickering_lamp_is_followed_and_the_lamp_is_not_lost(bands):
    scenes = STILL * np.where(np.arange(FRAMES) < 15, 0.6, 1)[:, None, None]
    left = swing(deflickered(film(scenes * lamp(bands), 3)), scenes)
    assert left[15:17].max() < 0.2
    assert left[17:].max() < 0.015


@pytest.mark.parametrize(
    ("times", "spoilt"), [([*range(16), *range(17, 31)], 2), (np.arange(FRAMES) // 2, 0)], ids=["dropped", "repeated"]
)
def test_a_dropped_or_repeated_frame_does_not_lose_the_lamp(times, spoilt):
    frames = np.array(film(np.array([DIM] * 31) * lamp(times=range(31)), 3))[times]
    assert np.count_nonzero(swing(deflickered(frames), STILL)[14:] > 0.015) <= spoilt


@pytest.mark.parametrize("white", [235, 255])
def test_a_blown_window_gets_no_bands(white):
    frames = np.array(film(STILL * lamp(), 3))
    frames[:, :, :150] = white
    result = deflickered(frames)
    np.testing.assert_array_equal(result[:, :, :150], white)
    assert swing(result[:, :, 150:], STILL[:, :, 150:])[SETTLED:].max() < 0.015


def test_limited_range_planes_keep_their_black_and_have_their_colour_steadied():
    luma = np.where(np.arange(256) < 20, 0, DIM)
    frames = [
        (to_bytes(16 + luma * light), *(to_bytes(128 + tint * light[::2] * np.ones(128)) for tint in (0, 50)))
        for light in lamp()
    ]
    y, u, v = play(frames, "lee", strength=0, deflicker=True)[-1]
    assert (np.unique(y[:, :20]).tolist(), np.unique(u).tolist()) == ([16], [128])
    assert np.abs(v - 178.0).max() <= 1


@pytest.mark.parametrize(("dtype", "scale"), [("uint8", 1), (">u2", 8), ("float32", 1 / 255), ("float64", 40)])
def test_a_stack_of_any_type_keeps_its_alpha_and_its_gaps(dtype, scale):
    colours = COFFEE * 0.7 * scale + 10 * scale
    stack = np.array([np.dstack([colours * light[..., None], DIM * scale]) for light in lamp()[:14]]).astype(dtype)
    if stack.dtype.kind == "f":
        stack[:, 50:60, 70:90, :3] = np.nan
    result = denoise(stack, "lee", time_axis=0, alpha=True, strength=0, deflicker=True)
    assert result.dtype == stack.dtype
    np.testing.assert_array_equal(result[..., 3], stack[..., 3])
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    assert np.nanmean(np.abs(result[-1, ..., :3] / colours - 1)) < 0.015


@pytest.mark.parametrize("shape", [(1, 1), (2, 40), (40, 1), (5, 7, 3)])
def test_tiny_and_black_frames_pass(shape):
    for level in (0, 100):
        frames = [np.full(shape, level * light[0, 0], np.uint8) for light in lamp(0)]
        assert np.ptp(deflickered(frames)[SETTLED:]) <= 2


def test_it_is_off_by_default_and_is_checked_and_pickled():
    frames = film(STILL * lamp(), 3)
    np.testing.assert_array_equal(play(frames, "lee", strength=0), frames)
    assert pickle.loads(pickle.dumps(Denoiser(deflicker=True))).deflicker
    with pytest.raises(TypeError, match="True or False, not 'no'"):
        Denoiser(deflicker="no")


@pytest.mark.parametrize(
    ("kernel", "dtype", "tolerance"),
    [(scale_rows, "uint8", 0.501), (scale_rows, "float32", 1e-3), (scale_bytes, "uint8", 0.6)],
    ids=["integers", "floats", "fixed point"],
)
@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(1, 5), st.integers(1, 70), st.integers(0, 99))
def test_the_kernel_is_its_formula(kernel, dtype, tolerance, height, width, seed):
    random = np.random.default_rng(seed)
    image = random.uniform(0, 255, (height, width)).astype(dtype)
    changes, lanes = random.uniform(-0.3, 0.3, (1, height)).astype("f"), random.integers(2, size=16).astype("f")
    out = np.empty_like(image)
    kernel(image, out, changes, np.tile(lanes, (1, 2)), RowScaling(16.0, 240.0), 0, height)
    room = np.maximum(240.0 - image, 0)
    added = (image - 16.0) * changes.T * np.resize(lanes, width) * np.minimum(room / (FADE * 224), 1)
    expected = image + np.minimum(added, room)
    np.testing.assert_allclose(out, expected.clip(0) if dtype == "uint8" else expected, atol=tolerance)
