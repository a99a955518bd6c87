"""Write pages in an image format, naming whatever it cannot hold."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.media.images import pillow, png, tiff
from rtfilter.media.images.formats import GIF, PNG, TIFF, ImageFormat
from rtfilter.media.images.page import UPRIGHT, Page, Pages
from rtfilter.media.request import Warn

# How to turn the pixels of each EXIF orientation upright: swap the axes or not, then a step down and a step across.
_TURNS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


def write_pages(path: Path, source: Pages, image_format: ImageFormat, warn: Warn) -> None:
    pages = (_fitted(page, image_format, source.name, warn) for page in _allowed_pages(source, image_format))
    if image_format is TIFF:
        tiff.write(path, pages, source.count)
    elif image_format is PNG:
        png.write(path, pages)
    else:
        pillow.write(path, pages, image_format)


def upright(page: Page) -> Page:
    """For destinations with no orientation tag."""
    if page.orientation == UPRIGHT:
        return page
    swap, down, across = _TURNS[page.orientation]
    pixels = page.pixels.swapaxes(0, 1) if swap else page.pixels
    return replace(page, pixels=pixels[::down, ::across], orientation=UPRIGHT)


def plain(page: Page, name: str, *, cmyk: bool = False) -> Page:
    """As 8- or 16-bit grey or RGB with straight alpha, which is all that formats other than TIFF know."""
    if page.pixels.dtype not in (np.uint8, np.uint16):
        raise RtfilterError(f"{name} has {page.pixels.dtype} samples, which only TIFF can hold; write a .tif")
    if page.model == "bands" or (page.model == "cmyk" and not cmyk):
        raise RtfilterError(f"{name} is neither grey nor RGB, and this format cannot hold its channels; write a .tif")
    if not (page.premultiplied and page.has_alpha):
        return page
    white, alpha = np.iinfo(page.pixels.dtype).max, page.pixels[..., -1:]
    colours = np.rint(page.pixels[..., :-1] * (white / np.maximum(alpha, 1))).clip(0, white)
    return replace(page, pixels=np.dstack([colours.astype(alpha.dtype), alpha]), premultiplied=False)


def _allowed_pages(source: Pages, image_format: ImageFormat) -> Iterator[Page]:
    first = next(source.pages)
    if "pages" in image_format.holds or (first.milliseconds is not None and "animation" in image_format.holds):
        return itertools.chain([first], source.pages)
    if next(source.pages, None) is not None:
        raise RtfilterError(
            f"{source.name} has several frames, which cannot go into one {image_format.name}; write a .tif or a video"
        )
    return iter([first])


def _fitted(page: Page, image_format: ImageFormat, name: str, warn: Warn) -> Page:
    holds = image_format.holds
    if "any data" not in holds:
        page = plain(page, name, cmyk="CMYK" in holds)
    if max(page.pixels.shape[:2]) > image_format.max_side:
        raise RtfilterError(f"{name} is too large for {image_format.name}, at {image_format.max_side} pixels a side")

    features = {
        "16 bits": page.pixels.dtype == np.uint16,
        "alpha": page.has_alpha,
        "colour profile": page.icc_profile,
        "EXIF": page.exif,
        "XMP": page.xmp,
        "resolution": page.dpi,
        "animation": page.milliseconds,
    }
    lost = [feature for feature, present in features.items() if present and feature not in holds]
    if page.native_format != image_format.name:
        lost += page.native_names
    if image_format is GIF:
        lost.append("colours beyond 256")
    if lost:
        warn(f"not kept in {image_format.name}: {', '.join(lost)}")

    if "alpha" in lost:
        page = replace(page, pixels=page.pixels[..., :-1])
    if "16 bits" in lost:
        page = replace(page, pixels=((page.pixels.astype(np.uint32) + 128) // 257).astype(np.uint8))
    return page if "EXIF" in holds or image_format is TIFF else upright(page)
