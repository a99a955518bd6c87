"""Convert between linear light, as an EXR holds it, and the sRGB curve by which integer pictures are shown."""

from dataclasses import replace

import numpy as np

from rtfilter.core.images import Image
from rtfilter.media import srgb
from rtfilter.media.images.formats import PNG
from rtfilter.media.images.page import Page
from rtfilter.media.request import Request

TRANSFERS = ("srgb", "linear")


def encoded(page: Page, request: Request) -> Page:
    """Return a page of linear light with the sRGB curve and straight alpha, and any other page as it is."""
    if page.transfer != "linear":
        return page
    colours, alpha = _colours_and_alpha(page)
    with np.errstate(all="ignore"):
        if page.premultiplied and page.has_alpha:
            colours = np.where(alpha > 0, colours / alpha, colours)
        if request.transfer != "linear":
            colours = srgb.from_linear(colours)
    if not request.transfer:
        request.observer.note(srgb.NOTE)
    return replace(_with_samples(page, colours, alpha), premultiplied=False, transfer=request.transfer or "srgb")


def linearised(page: Page, request: Request) -> Page:
    """Return an integer picture as an EXR holds it: linear light with white at 1, and premultiplied alpha.

    Measurements keep their values, unless the request names a curve.
    """
    if page.pixels.dtype not in (np.uint8, np.uint16) or (_is_measurement(page) and not request.transfer):
        return page
    colours, alpha = _colours_and_alpha(page)
    colours = 1 - colours if page.white_is_zero else colours
    if page.premultiplied and page.has_alpha:
        colours = colours / np.where(alpha > 0, alpha, 1)
    if (request.transfer or page.transfer) != "linear":
        colours = srgb.to_linear(colours)
        if not request.transfer:
            request.observer.note(
                "the picture is taken for sRGB, and written as linear light; --transfer linear only scales it"
            )
    result = _with_samples(page, colours * alpha if page.has_alpha else colours, alpha)
    return replace(result, premultiplied=True, white_is_zero=False, transfer="linear")


def _is_measurement(page: Page) -> bool:
    """Return whether the samples are most likely counts, as deep grey is unless it comes from a PNG or a video."""
    is_deep_grey = page.model == "grey" and page.pixels.itemsize > 1 and page.native_format not in (PNG.name, None)
    return is_deep_grey or page.nodata is not None


def _colours_and_alpha(page: Page) -> tuple[Image, Image]:
    """Return the colour channels and the alpha channel, which may be empty, as floats with white at 1."""
    black, white = page.full_scale or (0, np.iinfo(page.pixels.dtype).max)
    values = (page.pixels.astype(np.float32) - black) / (white - black)
    count = values.shape[2] - page.has_alpha
    return values[..., :count], values[..., count:]


def _with_samples(page: Page, colours: Image, alpha: Image) -> Page:
    return replace(page, pixels=np.dstack([colours, alpha]), full_scale=(0, 1), bit_depth=None)
