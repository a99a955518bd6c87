"""Pages as the formats want them that hold only 8 or 16 bits of upright grey or RGB."""

from dataclasses import replace

import numpy as np

from rtfilter.core.rasters import as_dtype
from rtfilter.errors import RtfilterError
from rtfilter.media.images.formats import EXR
from rtfilter.media.images.page import UPRIGHT, Page
from rtfilter.media.request import Warn

WHITE = 65535
# How to turn the pixels of each EXIF orientation upright: swap the axes or not, then a step down and a step across.
TURNS = {
    UPRIGHT: (False, 1, 1),
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def upright(page: Page) -> Page:
    """For destinations with no orientation tag."""
    swap, down, across = TURNS[page.orientation]
    pixels = page.pixels.swapaxes(0, 1) if swap else page.pixels
    return replace(page, pixels=pixels[::down, ::across], orientation=UPRIGHT)


def check_channels(page: Page, name: str, *, cmyk: bool = False) -> None:
    if page.model not in ("grey", "rgb") and not (page.model == "cmyk" and cmyk):
        raise RtfilterError(f"{name} is neither grey nor RGB, and this format cannot hold its channels; write a .tif")


def plain(page: Page, name: str, warn: Warn, *, keep_counts: bool = False) -> Page:
    """As uint8 or uint16, with black at 0 and straight alpha. Unless `keep_counts`, white is the type's greatest."""
    if page.pixels.dtype not in (np.uint8, np.uint16) and not page.full_scale:
        raise RtfilterError(f"{name} has {page.pixels.dtype} samples, which this format cannot hold; write a .tif")
    if page.native_format == EXR.name:
        warn("an EXR's linear light is written with no transfer curve, so it will look dark; a .tif keeps its floats")
    if page.full_scale and not (keep_counts and page.pixels.dtype == np.uint16):
        page = _stretched(page, *page.full_scale, warn)
    pixels, white = page.pixels, int(page.full_scale[1]) if page.full_scale else np.iinfo(page.pixels.dtype).max
    if page.white_is_zero:
        pixels = np.dstack([white - pixels[..., :1], pixels[..., 1:]])
    if page.premultiplied and page.has_alpha:
        colours = np.rint(pixels[..., :-1] * (white / np.maximum(pixels[..., -1:], 1))).clip(0, white)
        pixels = np.dstack([colours.astype(pixels.dtype), pixels[..., -1:]])
    return replace(page, pixels=pixels, premultiplied=False, white_is_zero=False)


def _stretched(page: Page, black: float, white: float, warn: Warn) -> Page:
    values = (page.pixels.astype(float) - black) * (WHITE / (white - black))
    if (black, white) not in ((0, 1), (0, WHITE)):
        warn(f"samples from {black:g} to {white:g} are scaled to the output's full range; a .tif keeps their values")
    if not (values.min() >= -0.5 and values.max() <= WHITE + 0.5):
        warn(f"samples beyond {black:g} to {white:g} are clipped; a .tif keeps them")
    pixels = as_dtype(np.nan_to_num(values), np.dtype(np.uint16))
    return replace(page, pixels=pixels, full_scale=None, bit_depth=None)
