"""Draw the picture for `estimate --map`: the frame, a heat map of each plane's noise, and a colour scale."""

import math
from collections.abc import Sequence

import numpy as np
from PIL import Image as Pillow
from PIL import ImageDraw, ImageFont

from rtfilter.core.images import Image, colour_planes
from rtfilter.core.levels import value_range

# Sizes are in pixels.
PANEL_SIDE = 480
GAP = 16
FONT_SIZE = 16
BAR_HEIGHT = 14
COLUMNS = 2
COLOUR_MAP = np.array([(0, 0, 20), (70, 15, 110), (185, 55, 85), (250, 140, 10), (255, 255, 170)])  # from dark to light
TICKS = 4


def draw_chart(frame: Image, sigmas: Sequence[tuple[str, Image]]) -> Pillow.Image:
    """Return the chart for a frame and its named noise maps, which cover the frame at any resolution."""
    scale = PANEL_SIDE / max(frame.shape[:2])
    size = max(round(frame.shape[1] * scale), 1), max(round(frame.shape[0] * scale), 1)
    max_sigma = _round_up(max(float(values.max()) for _, values in sigmas))
    panels = [("Picture", _to_grey(frame).resize(size))]
    panels += [
        (f"Noise in {name}", _apply_colour_map(values / max_sigma).resize(size, Pillow.Resampling.NEAREST))
        for name, values in sigmas
    ]

    cell_width = max(size[0], PANEL_SIDE // 2) + GAP
    cell_height = size[1] + FONT_SIZE + 2 * GAP
    width = COLUMNS * cell_width + GAP
    legend_top = math.ceil(len(panels) / COLUMNS) * cell_height + GAP
    chart = Pillow.new("RGB", (width, legend_top + BAR_HEIGHT + 2 * FONT_SIZE + 2 * GAP), "white")
    draw = ImageDraw.Draw(chart)
    font = ImageFont.load_default(FONT_SIZE)
    for index, (title, panel) in enumerate(panels):
        x = GAP + index % COLUMNS * cell_width
        y = GAP + index // COLUMNS * cell_height
        draw.text((x, y), title, "black", font)
        chart.paste(panel, (x, y + FONT_SIZE + GAP // 2))

    bar_width = width - 2 * GAP
    bar_top = legend_top + FONT_SIZE + GAP // 2
    draw.text((GAP, legend_top), "Sigma, in the picture's own levels", "black", font)
    chart.paste(_apply_colour_map(np.tile(np.linspace(0, 1, bar_width), (BAR_HEIGHT, 1))), (GAP, bar_top))
    for tick in range(TICKS + 1):
        position = (GAP + bar_width * tick / TICKS, bar_top + BAR_HEIGHT + 2)
        anchor = {0: "la", TICKS: "ra"}.get(tick, "ma")
        draw.text(position, f"{max_sigma * tick / TICKS:g}", "black", font, anchor)
    return chart


def _round_up(value: float) -> float:
    """Round the top of the scale up to a value at which its ticks fall on round numbers."""
    unit = 10.0 ** math.floor(math.log10(value or 1))
    return unit * next(step for step in (1, 1.2, 1.6, 2, 2.4, 4, 6, 8, 10) if step * unit >= value)


def _to_grey(frame: Image) -> Pillow.Image:
    """Return a frame of any type as an 8-bit grey picture."""
    black, span = value_range(frame)
    plane = np.mean(colour_planes(frame), axis=0) if frame.ndim == 3 else frame
    return Pillow.fromarray((np.nan_to_num((plane - black) / span).clip(0, 1) * 255).astype(np.uint8))


def _apply_colour_map(values: Image) -> Pillow.Image:
    """Return values from 0 to 1 as a picture in the colours of COLOUR_MAP."""
    stops = np.linspace(0, 1, len(COLOUR_MAP))
    return Pillow.fromarray(np.dstack([np.interp(values, stops, channel) for channel in COLOUR_MAP.T]).astype(np.uint8))
