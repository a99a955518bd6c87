"""The picture is the same at every frame size, and for BGR as for planes."""

import cv2
import numpy as np
import pytest
from skimage import data

from rtfilter import Denoiser
from tests.footage import film, play
from tests.pictures import gain, hills, rms

HEIGHT, WIDTH = 720, 1280
PART = np.s_[16:224, 16:304]  # of a frame of 240x320, away from its border
COFFEE, CAT = data.coffee()[50:330, 150:550], data.chelsea()[:280, :400]


def mirrored_out(frame):
    margins = (0, HEIGHT - frame.shape[0]), (0, WIDTH - frame.shape[1]), (0, 0)
    return np.pad(frame, margins[: frame.ndim], "symmetric")


def panned(picture, count):
    shifts = (np.array([[1, 0, -2.3 * t], [0, 1, -0.9 * t]]) for t in range(count))
    return [cv2.warpAffine(picture, shift, (320, 240), flags=cv2.INTER_LANCZOS4) for shift in shifts]


def as_kind(picture, kind):
    return picture[..., 1] if kind == "grey" else picture


large_cases = pytest.mark.parametrize(
    ("method", "kind"), [("temporal", "grey"), ("temporal", "bgr"), ("motion", "bgr"), ("best", "grey")]
)


@large_cases
def test_a_pan_gains_as_much_at_720p_as_in_a_small_frame(method, kind):
    packed = [cv2.cvtColor(scene, cv2.COLOR_RGB2YUV_I420) for scene in panned(COFFEE, 10)]  # as a camera delivers it
    scenes, frames = (
        [frame[:240] if kind == "grey" else cv2.cvtColor(frame, cv2.COLOR_YUV2BGR_I420) for frame in clip]
        for clip in (packed, film(packed, 8))
    )
    small, large = (
        gain(scenes[-1][PART], frames[-1][PART], play(clip, method)[-1][PART])
        for clip in (frames, map(mirrored_out, frames))
    )
    assert large > small - 0.3


@large_cases
def test_neither_a_cut_nor_a_moving_object_leaves_a_ghost_at_720p(method, kind):
    before, after = (cv2.resize(as_kind(each, kind), (WIDTH, HEIGHT)) * 0.8 for each in (COFFEE, CAT))
    scenes = [before] * 4 + [after.copy() for _ in range(8)]
    for t, scene in enumerate(scenes[4:]):
        scene[200:500, 300 + 24 * t : 400 + 24 * t] += 25
    frames = film(scenes, 8)
    results = list(Denoiser(method).map(frames))
    assert rms(results[4], scenes[4]) < 1.05 * rms(next(Denoiser(method).map(frames[4:])), scenes[4])
    behind = np.s_[200:500, 300 + 24 * 6 : 300 + 24 * 7 - 4]
    assert abs(np.mean(results[-1][behind] - scenes[-1][behind])) < 0.5


@pytest.mark.parametrize("extra", [1, 2, 9])
@pytest.mark.parametrize("side", [32, 64])
def test_a_small_frame_gains_as_much_with_a_few_rows_and_columns_over(side, extra):
    gains = []
    for length in (side, side + extra):
        frames = film([scene := hills(shape=(length, length))] * 120, 8)
        clips = (frames[first : first + 30] for first in range(0, 120, 30))  # one clip's gain varies by 4 dB
        gains.append(np.mean([gain(scene, clip[-1], play(clip)[-1]) for clip in clips]))
    assert gains[1] > gains[0] - 3


def test_the_last_row_and_column_of_a_large_frame_are_filtered():
    scene = hills(shape=(HEIGHT + 1, WIDTH + 1))
    error = play(film([scene] * 12, 8))[-1] - scene
    assert max(rms(error[-1], 0), rms(error[:, -1], 0)) < 2.5
