"""The picture that `estimate --map` draws: the frame, and beside it each plane's noise with a scale."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from rtfilter.core.images import Image, colour_planes
from rtfilter.core.levels import value_range

PANEL_SIDE, GAP, TEXT, BAR = 480, 16, 16, 14  # pixels
COLUMNS = 2
HEAT = np.array([(0, 0, 20), (70, 15, 110), (185, 55, 85), (250, 140, 10), (255, 255, 170)])  # grows ever lighter
TICKS = 4


def draw_chart(frame: Image, sigmas: Sequence[tuple[str, Image]]) -> Pillow.Image:
    """`sigmas` are named maps of any size that each cover the frame. They share one scale."""
    zoom = PANEL_SIDE / max(frame.shape[:2])
    size = max(round(frame.shape[1] * zoom), 1), max(round(frame.shape[0] * zoom), 1)
    top = _round_up(max(float(values.max()) for _, values in sigmas))
    panels = [("Picture", _grey(frame).resize(size))]
    panels += [
        (f"Noise in {name}", _heat(values / top).resize(size, Pillow.Resampling.NEAREST)) for name, values in sigmas
    ]

    across, down = max(size[0], PANEL_SIDE // 2) + GAP, size[1] + TEXT + 2 * GAP
    width, foot = COLUMNS * across + GAP, math.ceil(len(panels) / COLUMNS) * down + GAP
    chart = Pillow.new("RGB", (width, foot + BAR + 2 * TEXT + 2 * GAP), "white")
    pen, font = ImageDraw.Draw(chart), ImageFont.load_default(TEXT)
    for index, (title, panel) in enumerate(panels):
        x, y = GAP + index % COLUMNS * across, GAP + index // COLUMNS * down
        pen.text((x, y), title, "black", font)
        chart.paste(panel, (x, y + TEXT + GAP // 2))

    length, bar_top = width - 2 * GAP, foot + TEXT + GAP // 2
    pen.text((GAP, foot), "Sigma, in the picture's own levels", "black", font)
    chart.paste(_heat(np.tile(np.linspace(0, 1, length), (BAR, 1))), (GAP, bar_top))
    for tick in range(TICKS + 1):
        place, anchor = (GAP + length * tick / TICKS, bar_top + BAR + 2), {0: "la", TICKS: "ra"}.get(tick, "ma")
        pen.text(place, f"{top * tick / TICKS:g}", "black", font, anchor)
    return chart


def _round_up(value: float) -> float:
    """To where the ticks fall on round numbers."""
    unit = 10.0 ** math.floor(math.log10(value or 1))
    return unit * next(step for step in (1, 1.2, 1.6, 2, 2.4, 4, 6, 8, 10) if step * unit >= value)


def _grey(frame: Image) -> Pillow.Image:
    black, span = value_range(frame)
    plane = np.mean(colour_planes(frame), axis=0) if frame.ndim == 3 else frame
    return Pillow.fromarray((np.nan_to_num((plane - black) / span).clip(0, 1) * 255).astype(np.uint8))


def _heat(shares: Image) -> Pillow.Image:
    stops = np.linspace(0, 1, len(HEAT))
    return Pillow.fromarray(np.dstack([np.interp(shares, stops, channel) for channel in HEAT.T]).astype(np.uint8))
