"""Large frames of 8-bit colour, whose chroma `temporal` subsamples."""

import cv2
import numpy as np
import pytest

from rtfilter import Denoiser
from tests.footage import COFFEE, film, play
from tests.pictures import rms

LARGE = cv2.resize(COFFEE, (901, 601), interpolation=cv2.INTER_CUBIC)


def coloured_print():
    page = np.full_like(LARGE, 120)
    page[:, ::6, 2], page[::5, :, 0] = 220, 30
    return page


@pytest.mark.parametrize("noise", [None, 8])
def test_it_gains_about_as_much_as_at_full_size(noise):
    frames = film([LARGE] * 8, 8)
    at_full_size = play([frame.astype(np.uint16) for frame in frames], bit_depth=8, noise=noise)[-1]
    assert rms(play(frames, noise=noise)[-1], LARGE) < 1.1 * rms(at_full_size, LARGE)


def test_pixel_sharp_colour_survives():
    page = coloured_print()
    assert rms(play([page] * 9)[-1], page) < 1
    assert rms(play(film([page] * 6, 4))[-1], page) < 4


def test_order_alpha_grey_and_no_noise():
    frames = film([LARGE] * 2, 8)
    result = play(frames)[-1]
    with_alpha = play(
        [np.dstack([frame[..., ::-1], frame[..., 0]]) for frame in frames], channel_order="rgb", alpha=True
    )[-1]
    np.testing.assert_array_equal(with_alpha, np.dstack([result[..., ::-1], frames[-1][..., 0]]))
    assert np.ptp(Denoiser()(frames[0][..., [1, 1, 1]]), axis=2).max() == 0
    np.testing.assert_array_equal(Denoiser(noise=0)(frames[0]), frames[0])
