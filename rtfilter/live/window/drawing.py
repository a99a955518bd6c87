"""Draw what the window shows: a view of the frame, with text and marks over it."""

from collections.abc import Sequence
from enum import Enum
from typing import Literal

import cv2

from rtfilter.core.images import Image
from rtfilter.live.conversion import lit_alike, to_bgr
from rtfilter.live.frames import Frame

NOISE_GAIN = 4  # noise of a few levels becomes plain to see, and a sigma of 10 rarely clips
MID_GREY = 128
DIVIDER_COLOUR = (255, 255, 255)

FONT = cv2.FONT_HERSHEY_SIMPLEX
TEXT_COLOUR = (255, 255, 255)
RECORDING_COLOUR = (0, 0, 255)
LINE_HEIGHT = 22  # pixels at FONT_SCALE: like the text of other programs
FONT_SCALE = 0.5
UNSCALED_SIZE = (720, 1280)  # a larger picture is shrunk on screen, so its text grows to match
SHADE = 3  # the picture behind text is this many times darker, so white reads on white

Place = Literal["top", "bottom"]


class View(Enum):
    """The ways to look at a filtered frame. The values are shown to the user."""

    FILTERED = "filtered"
    ORIGINAL = "original"
    SPLIT = "before | after"
    NOISE = "removed noise"


def compose(frame: Frame, view: View, split: float) -> Image:
    """Return a view of `frame` as a new picture, which the caller may draw on.

    `split` is the share of the width that shows the original. Wherever the two are compared, the original gets the
    light that was added to the filtered picture, so that only the denoising shows.
    """
    if view is View.NOISE:
        return cv2.addWeighted(lit_alike(frame), NOISE_GAIN, to_bgr(frame.picture), -NOISE_GAIN, MID_GREY)
    picture = to_bgr(frame.original if view is View.ORIGINAL else frame.picture)
    if view is View.SPLIT:
        column = round(split * picture.shape[1])
        picture[:, :column] = lit_alike(frame)[:, :column]
        picture[:, max(0, column - 1) : column + 1] = DIVIDER_COLOUR
    return picture


def draw_panel(picture: Image, rows: Sequence[Sequence[str]], place: Place) -> None:
    """Draw a table of ASCII text at the left edge of `picture`, in place."""
    scale, thickness, line = _text_style(picture)
    margin = line // 3
    columns = list(zip(*rows, strict=True))
    widths = [max(cv2.getTextSize(text, FONT, scale, thickness)[0][0] for text in column) for column in columns]

    height = len(rows) * line + margin
    top = 0 if place == "top" else max(0, picture.shape[0] - height)
    picture[top : top + height, : sum(widths) + 2 * margin * len(widths)] //= SHADE

    left = margin
    for column, width in zip(columns, widths, strict=True):
        for number, text in enumerate(column, start=1):
            origin = (left, top + number * line - margin // 2)
            cv2.putText(picture, text, origin, FONT, scale, TEXT_COLOUR, thickness, cv2.LINE_AA)
        left += width + 2 * margin


def draw_split_labels(picture: Image, column: int) -> None:
    """Write "before" and "after" on either side of the divider at `column`, where they fit."""
    scale, thickness, line = _text_style(picture)
    top = max(0, len(picture) - 3 * line)
    margin = line // 3
    for text, side in (("before", -1), ("after", 1)):
        width = cv2.getTextSize(text, FONT, scale, thickness)[0][0] + 2 * margin
        left = column + margin if side > 0 else column - margin - width
        if 0 <= left <= picture.shape[1] - width:
            picture[top : top + line, left : left + width] //= SHADE
            cv2.putText(
                picture, text, (left + margin, top + line - margin), FONT, scale, TEXT_COLOUR, thickness, cv2.LINE_AA
            )


def draw_recording_mark(picture: Image) -> None:
    """Draw a red dot in the top right corner."""
    line = _text_style(picture)[2]
    cv2.circle(picture, (picture.shape[1] - line, line), line // 2, RECORDING_COLOUR, cv2.FILLED, cv2.LINE_AA)


def _text_style(picture: Image) -> tuple[float, int, int]:
    """Return the font's scale and thickness, and the height of a line, for a picture of this size."""
    zoom = max(1.0, picture.shape[0] / UNSCALED_SIZE[0], picture.shape[1] / UNSCALED_SIZE[1])
    return FONT_SCALE * zoom, round(zoom), round(LINE_HEIGHT * zoom)
