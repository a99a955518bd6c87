"""`Denoiser.map`, `push` and `flush`, for every method."""

import itertools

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
    for frame in frames:
        frame[..., 3] = np.arange(48) + frame[0, 0, 3] // 2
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


def test_a_map_gives_nothing_of_one_that_was_abandoned(method):
    denoiser, frames = Denoiser(method), numbered(12)
    abandoned = denoiser.map(frames[:9])
    next(abandoned)
    assert numbers(denoiser.map(frames[9:])) == [9, 10, 11]


def test_push_and_flush_give_what_map_gives(method):
    frames, denoiser = numbered(9) + numbered(12, (21, 30, 3))[9:], Denoiser(method)
    pushed = [denoiser.push(frame) for frame in frames]
    assert [len(results) for results in pushed[:9]] == [int(index >= denoiser.delay) for index in range(9)]
    np.testing.assert_equal([*itertools.chain(*pushed), *denoiser.flush()], list(Denoiser(method).map(frames)))
    assert denoiser.flush() == []


def test_pushed_frames_survive_a_plain_call_and_a_bad_frame(method):
    denoiser, frames = Denoiser(method, bit_depth=10), numbered(4, dtype="uint16")
    results = denoiser.push(frames[0]) + denoiser.push(frames[1])
    with pytest.raises(ValueError, match="too much for bit_depth"):
        denoiser.push(frames[1] * 100)
    assert numbers([denoiser(frames[2])]) == [2]
    assert numbers(results + denoiser.push(frames[3]) + denoiser.flush()) == [0, 1, 3]


def test_reset_drops_pushed_frames_but_not_those_of_a_map(method):
    denoiser, frames = Denoiser(method), numbered(6)
    denoiser.push(frames[0])
    denoiser.reset()
    assert denoiser.flush() == []
    assert numbers(denoiser.map(denoiser.reset() or frame for frame in frames)) == list(range(6))
