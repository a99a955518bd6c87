"""`Denoiser.map`, for every method."""

import av
import numpy as np
import pytest

from rtfilter import Denoiser
from rtfilter.denoiser import METHODS
from tests.footage import COFFEE, SCENE, film, play
from tests.pictures import patchwork, rms

pytestmark = pytest.mark.parametrize("method", METHODS)


def numbered(count, shape=(40, 48), dtype="uint8"):
    """Each frame's brightness tells which it is."""
    return film([np.full(shape, 30 + 15 * t) for t in range(count)], 3, dtype)


def numbers(results):
    return [round((result.mean() - 30) / 15) for result in results]


@pytest.mark.parametrize("count", [0, 1, 2, 12])
def test_each_frame_comes_once_in_order_and_no_later_than_the_delay(method, count):
    denoiser, read, results = Denoiser(method), [], []
    for result in denoiser.map(read.append(frame) or frame for frame in numbered(count)):
        results.append(result)
        assert len(read) == min(len(results) + denoiser.delay, count)
    assert numbers(results) == list(range(count))
    assert 0 < denoiser.delay <= 6 if method == "best" else denoiser.delay == 0


def test_it_differs_from_a_call_for_each_frame_only_by_looking_ahead(method):
    frames, denoiser = film([COFFEE] * 4, 8), Denoiser(method)
    assert np.array_equal(list(denoiser.map(frames)), play(frames, method)) == (denoiser.delay == 0)


def test_size_and_kind_may_change(method):
    frames = numbered(3) + numbered(5, (21, 30, 3))[3:] + numbered(7, (40, 48), "float32")[5:]
    results = list(Denoiser(method).map(frames))
    assert numbers(results) == list(range(7))
    assert [(r.shape, r.dtype) for r in results] == [(f.shape, f.dtype) for f in frames]


@pytest.mark.parametrize("kind", ["array", "planes", "video frame"])
def test_the_source_may_reuse_its_buffer(method, kind):
    frames, buffer = [patchwork((32, 48, 4), seed=seed) for seed in range(6)], np.zeros((32, 48, 4), np.uint8)
    wrap, unwrap = {
        "array": (np.asarray, np.asarray),
        "planes": (lambda image: tuple(np.moveaxis(image, 2, 0)), np.dstack),
        "video frame": (lambda image: av.VideoFrame.from_numpy_buffer(image, "rgba"), av.VideoFrame.to_ndarray),
    }[kind]
    reusing = Denoiser(method).map(np.copyto(buffer, frame) or wrap(buffer) for frame in frames)
    np.testing.assert_array_equal(
        *([*map(unwrap, each)] for each in (reusing, Denoiser(method).map(map(wrap, frames))))
    )


@pytest.mark.parametrize("ending", ["raises", "gives no frame"])
def test_frames_already_read_come_out_before_an_error(method, ending):
    def source():
        yield from numbered(5)
        yield 1 / 0 if ending == "raises" else None

    results = []
    with pytest.raises((ZeroDivisionError, TypeError)):
        results.extend(Denoiser(method).map(source()))
    assert numbers(results) == list(range(5))


def test_a_call_after_an_abandoned_map_gives_its_own_frame(method):
    denoiser, frames = Denoiser(method), film([SCENE + 5 * t for t in range(6)], 5)
    next(denoiser.map(frames[:5]))
    assert rms(denoiser(frames[5]), SCENE + 25) < 4
