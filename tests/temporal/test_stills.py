"""Single pictures, which `best` filters in groups of similar blocks."""

import gc
import tracemalloc

import cv2
import numpy as np
import pytest
from skimage import data

from rtfilter import Denoiser, denoise
from rtfilter.core import progress
from rtfilter.temporal import best, features, stills
from tests.footage import COFFEE, OTHER_SCENE, SCENE, film, grain, to_bytes
from tests.live.support import wait_until
from tests.pictures import rms

pytestmark = pytest.mark.filterwarnings("error")


def error_of(scene, sigma, **settings):
    return rms(denoise(film([scene], sigma, "float32")[0], channel_order="bgr", **settings), scene)


@pytest.mark.parametrize("scene", [COFFEE, OTHER_SCENE], ids=["colour", "grey"])
def test_groups_beat_single_blocks(monkeypatch, scene):
    error = error_of(scene, 20)
    monkeypatch.setattr(best, "has_room_for_blocks", lambda _: False)
    assert error < 0.93 * error_of(scene, 20)


@pytest.mark.parametrize("sigma", [10, 25])
@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee", "camera"])
def test_blind_is_within_a_third_of_a_decibel_of_told(name, sigma):
    scene = getattr(data, name)()[:288, 100:388]
    scene = scene[..., ::-1] if scene.ndim == 3 else scene
    assert 20 * np.log10(error_of(scene, sigma) / error_of(scene, sigma, noise=sigma)) < 1 / 3


def test_chroma_tells_of_the_lumas_noise(monkeypatch):
    error = error_of(COFFEE, 20, noise=20)
    monkeypatch.setattr(stills, "CORRELATION_SHARE", 0)
    assert error < 0.98 * error_of(COFFEE, 20, noise=20)


def test_chroma_with_almost_no_noise_does_not_leak_into_the_luma():
    luma, *chroma = np.moveaxis(cv2.cvtColor(COFFEE, cv2.COLOR_BGR2YUV).astype(np.float32), 2, 0)
    (noisy,) = film([luma], 15, "float32")
    alone, beside = (Denoiser("best", noise=n)(f)[0] for n, f in ((15, (noisy,)), ((15, 0.01, 0.01), (noisy, *chroma))))
    assert rms(beside, luma) < 1.01 * rms(alone, luma)


def test_the_luma_groups_the_chroma_of_420(monkeypatch):
    luma, *chroma = cv2.split(cv2.cvtColor(data.astronaut()[:256, 100:356], cv2.COLOR_RGB2YUV))
    clean = luma, *(cv2.resize(plane, (128, 128), interpolation=cv2.INTER_AREA) for plane in chroma)
    frame = tuple(to_bytes(plane + grain(plane.shape, 10, seed, 0.5)) for seed, plane in enumerate(clean))
    error = rms(np.array(Denoiser("best")(frame)[1:]), np.array(clean[1:]))
    monkeypatch.setattr(stills, "LUMA_GUIDE_WEIGHT", 0)
    assert error < 0.99 * rms(np.array(Denoiser("best")(frame)[1:]), np.array(clean[1:]))


def test_the_draft_keeps_texture_that_the_first_pass_has_lost(monkeypatch):
    error = error_of(bricks := data.brick()[:192, :192], 8, noise=8)
    monkeypatch.setattr(stills, "DRAFT", stills.DRAFT._replace(shrinkage=stills.FINAL.shrinkage))
    assert error < 0.99 * error_of(bricks, 8, noise=8)


def test_coarse_noise_counts_for_more(monkeypatch):
    frame = to_bytes(OTHER_SCENE + grain(OTHER_SCENE.shape, 8, 0, 1))
    error = rms(denoise(frame), OTHER_SCENE)
    monkeypatch.setattr(stills, "COARSENESS_POWER", 0)
    assert error < 0.98 * rms(denoise(frame), OTHER_SCENE)


def test_lone_dots_keep_their_contrast():
    scene = np.full((96, 96), 40.0)
    places = tuple(np.random.default_rng(0).integers(4, 92, (2, 12)))
    scene[places] += 90
    assert np.mean(denoise(film([scene], 5)[0])[places] - 40.0) > 70


def test_tiles_leave_no_seam_and_threads_change_nothing(monkeypatch):
    (frame,) = film([SCENE], 15, "float32")
    whole = denoise(frame, noise=15)
    monkeypatch.setattr(stills, "TILE_REGIONS", 4)
    tiled, threaded = (denoise(frame, noise=15, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(tiled, threaded)
    assert rms(tiled[:, 63:65], SCENE[:, 63:65]) < 1.03 * rms(whole[:, 63:65], SCENE[:, 63:65])


@pytest.mark.parametrize("shape", [(8, 8), (7, 40), (9, 17), (17, 9), (321, 8), (16, 16, 3)])
def test_the_smallest_pictures_are_smoothed(shape):
    assert error_of(np.full(shape, 100.0), 8, noise=8) < 3


def test_a_lamp_does_not_switch_the_filter_off(monkeypatch):
    lamp = np.hypot(*(np.indices(SCENE.shape) - np.array([90, 190])[:, None, None]))
    scene = np.minimum(SCENE * 0.4 + 20 + 400 * np.exp(-((lamp / 60) ** 2)), 255)
    frame = to_bytes(scene + grain(scene.shape, 12, 0, 0.6) * np.minimum(1.02 - scene / 255, 0.6) / 0.6)
    sigmas = []
    for highlight in (features.HIGHLIGHT, np.inf):
        monkeypatch.setattr(features, "HIGHLIGHT", highlight)
        denoiser = Denoiser("best")
        sigmas.append((rms(denoiser(frame), scene), denoiser.sigma))
    assert sigmas[0][0] < 0.55 * rms(frame, scene)
    assert sigmas[0][1] > sigmas[1][1]


def test_progress_is_reported_for_a_picture_but_not_for_a_video_or_a_blank():
    shares = []
    with progress.reported_to(shares.append):
        list(Denoiser("best").map(film([SCENE] * 3, 8)))
        denoise(np.zeros((64, 64), np.uint8))
        assert not shares
        denoise(film([np.tile(SCENE, (1, 3))], 8)[0], threads=1)
    assert shares == pytest.approx([1 / 3, 2 / 3, 1])


@pytest.mark.parametrize(("dtype", "most"), [("uint8", 100), ("float32", 160)])  # floats need a float state
def test_a_photograph_takes_few_bytes_a_pixel_and_frees_them_at_once(dtype, most):
    (frame,) = film([np.tile(COFFEE, (5, 5, 1))], 8, dtype)
    denoise(frame[:64, :64])
    gc.disable()  # A loop over photographs would otherwise hold several filters until the next collection.
    tracemalloc.start()
    try:
        denoise(frame, threads=2)
        # On a busy machine, a worker may wake only now, to let go of what it was handed.
        wait_until(lambda: tracemalloc.get_traced_memory()[0] < frame.size / 3, "the memory to be freed")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert peak < most * frame.size / 3
