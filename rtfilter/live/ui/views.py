"""The ways to look at a filtered frame."""

from enum import Enum

import cv2
import numpy as np

from rtfilter.frames.brightening import brightened
from rtfilter.live.frames import BgrImage, Frame

NOISE_GAIN = 4  # noise of a few levels becomes plain to see, and a sigma of 10 rarely clips
MID_GREY = 128
DIVIDER_COLOUR = (255, 255, 255)


class View(Enum):
    FILTERED = "filtered"
    ORIGINAL = "original"
    SPLIT = "before | after"
    NOISE = "removed noise"


def compose(frame: Frame, view: View, split: float, stops: float = 0) -> BgrImage:
    """A new picture, free to draw on. `split` is the share of the width that shows the original.

    `stops` of light were added to the filtered picture, and are no part of the noise.
    """
    if view is View.NOISE:
        original = brightened(frame.original, stops) if stops else frame.original
        return cv2.addWeighted(original, NOISE_GAIN, frame.filtered, -NOISE_GAIN, MID_GREY)
    picture = np.array(frame.original if view is View.ORIGINAL else frame.filtered, order="C")
    if view is View.SPLIT:
        column = round(split * picture.shape[1])
        picture[:, :column] = frame.original[:, :column]
        picture[:, max(0, column - 1) : column + 1] = DIVIDER_COLOUR
    return picture
