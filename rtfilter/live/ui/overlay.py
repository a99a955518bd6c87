"""Text and marks drawn over a picture."""

from collections.abc import Sequence
from typing import Literal

import cv2

from rtfilter.live.frames import BgrImage

FONT = cv2.FONT_HERSHEY_SIMPLEX
TEXT_COLOUR = (255, 255, 255)
RECORDING_COLOUR = (0, 0, 255)
LINE_HEIGHT = 22  # pixels at FONT_SCALE: like the text of other programs
FONT_SCALE = 0.5
UNSCALED_SIZE = (720, 1280)  # a larger picture is shrunk on screen, so its text grows to match
SHADE = 3  # the picture behind text is this many times darker, so white reads on white

Place = Literal["top", "bottom"]


def draw_panel(picture: BgrImage, rows: Sequence[Sequence[str]], place: Place) -> None:
    """Draw a table of ASCII text at the left edge of `picture`, in place."""
    scale, thickness, line = _type_for(picture)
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


def draw_split_labels(picture: BgrImage, column: int) -> None:
    scale, thickness, line = _type_for(picture)
    top, margin = max(0, len(picture) - 3 * line), line // 3
    for text, side in (("before", -1), ("after", 1)):
        width = cv2.getTextSize(text, FONT, scale, thickness)[0][0] + 2 * margin
        left = column + margin if side > 0 else column - margin - width
        if 0 <= left <= picture.shape[1] - width:
            picture[top : top + line, left : left + width] //= SHADE
            cv2.putText(
                picture, text, (left + margin, top + line - margin), FONT, scale, TEXT_COLOUR, thickness, cv2.LINE_AA
            )


def draw_recording_mark(picture: BgrImage) -> None:
    line = _type_for(picture)[2]
    cv2.circle(picture, (picture.shape[1] - line, line), line // 2, RECORDING_COLOUR, cv2.FILLED, cv2.LINE_AA)


def _type_for(picture: BgrImage) -> tuple[float, int, int]:
    """The font's scale and thickness, and the height of a line."""
    zoom = max(1.0, picture.shape[0] / UNSCALED_SIZE[0], picture.shape[1] / UNSCALED_SIZE[1])
    return FONT_SCALE * zoom, round(zoom), round(LINE_HEIGHT * zoom)
