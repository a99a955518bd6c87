"""Denoise pages of any sample type and any set of channels, as a sequence."""

from dataclasses import replace

import numpy as np

from rtfilter.core.rasters import can_hold
from rtfilter.errors import UsageError
from rtfilter.media.denoising import Picture, denoise_items
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Request


def denoised(source: Pages, request: Request) -> Pages:
    pages = (_as_requested(page, request) for page in source.pages)
    results = denoise_items(pages, _picture_of, request)
    return replace(source, pages=(replace(page, pixels=np.atleast_3d(image)) for page, image in results))


def _picture_of(page: Page) -> Picture:
    return Picture(page.image, page.track, page.interlaced, page.array_format, page.bayer)


def _as_requested(page: Page, request: Request) -> Page:
    if request.nodata is not None:
        if not can_hold(page.pixels.dtype, request.nodata):
            raise UsageError(f"--nodata {request.nodata:g} is no value of these {page.pixels.dtype} samples")
        page = replace(page, nodata=float(page.pixels.dtype.type(request.nodata)))
    if request.dtype is None:
        return page
    if page.model == "luma-chroma":
        raise UsageError("as floats, Lab and YCbCr samples would mean other colours; leave out --dtype")
    return replace(page, pixels=page.pixels.astype(request.dtype), bit_depth=None)
