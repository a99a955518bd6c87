"""Which event each frame is taken for."""

import cv2
import numpy as np
from skimage import data

from rtfilter import Denoiser
from rtfilter.temporal.scene import MOST_REPEATS
from rtfilter.temporal.stage import Event
from tests.footage import OTHER_SCENE, SCENE, film, filter_states, pan, to_bytes
from tests.pictures import noisy

LETTERS = {Event.NONE: ".", Event.REPEAT: "r", Event.NOISE_JUMP: "n", Event.CUT: "C", Event.BLANK: "b"}


def events(frames):
    return "".join(LETTERS[temporal.last_frame.event] for temporal in filter_states(frames))


def test_a_cut_is_told_from_a_fast_pan():
    assert events(film([SCENE] * 4 + [OTHER_SCENE] * 2, 6)) == "C...C."
    assert events(film(pan(data.gravel(), 13, 6), 6)) == "C....."


def test_wild_motion_is_one_cut_so_that_the_noise_can_still_be_measured():
    views = [data.gravel()[y : y + 192, x : x + 256] for y, x in np.random.default_rng(0).integers(0, 250, (5, 2))]
    assert events(film([SCENE] * 3 + views, 6)).count("C") == 2


def test_a_repeat_is_noticed_though_a_codec_has_touched_it():
    frames = film([SCENE] * 4, 8)
    assert events([each for t, frame in enumerate(frames) for each in (frame, noisy(frame, 2, 50 + t))]) == "Cr.r.r.r"


def test_neither_the_end_of_a_move_nor_lasting_noise_is_a_repeat():
    moving = pan(data.gravel(), 5, 4)
    assert "r" not in events(film(moving + moving[-1:] * 4, 6))
    rng, frames = np.random.default_rng(0), []
    noise = rng.normal(0, 8, SCENE.shape)
    for _ in range(8):
        noise = 0.85 * noise + rng.normal(0, 8 * (1 - 0.85**2) ** 0.5, SCENE.shape)
        frames.append(to_bytes(SCENE + noise))
    assert "r" not in events(frames)[2:]


def test_a_jump_in_the_noise_is_noticed_once():
    assert events(film([SCENE] * 5, 3) + film([SCENE] * 8, 9)[5:]) == "C....n.."


def test_what_follows_a_blank_frame_is_a_cut():
    frames = film([SCENE] * 3, 6)
    assert events([*frames[:2], frames[0] * 0, frames[0] * 0 + 9, frames[2]]) == "C.bbC"


def test_a_scene_that_never_changes_is_measured_again():
    frames = film([SCENE] * 2, 6)
    assert events(frames[:1] * (MOST_REPEATS + 3)) == "C" + "r" * MOST_REPEATS + ".."
    assert events(frames + frames[1:] * (MOST_REPEATS + 2)) == "C." + "r" * (MOST_REPEATS + 2)


def test_a_switch_to_or_from_infrared_is_followed_at_once():
    colour = SCENE[::2, ::2] * 0.1 + 110
    grey, denoiser = np.full(colour.shape, 128, np.uint8), Denoiser()
    chromas = [grey] * 15 + film([colour] * 5, 4) + [grey]
    results = [denoiser((luma, each, each))[1] for luma, each in zip(film([SCENE] * 21, 6), chromas, strict=True)]
    assert np.std(results[19] - colour) < 1.3
    np.testing.assert_array_equal(results[20], grey)


def test_the_camera_moves_at_once_in_a_pan_soon_in_a_zoom_and_never_for_a_small_body():
    def moves(scenes):
        return "".join(".m"[temporal.last_frame.camera_moves] for temporal in filter_states(film(scenes, 4)))

    turns = (cv2.getRotationMatrix2D((127.5, 95.5), 0, 1 + t / 100) for t in range(9))
    crossed = [SCENE.copy() for _ in range(9)]
    for t, scene in enumerate(crossed):
        scene[60:120, 5 * t : 5 * t + 60] = OTHER_SCENE[:60, :60]
    assert moves(pan(data.gravel(), 2, 4)) == ".mmm"
    assert moves([cv2.warpAffine(OTHER_SCENE, turn, (256, 192)) for turn in turns]) == "...mmmmmm"
    assert moves(crossed) == "........."
