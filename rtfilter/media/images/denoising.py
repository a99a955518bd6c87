"""Denoise pages of any sample type and any set of channels, as a sequence."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtfilter.core.rasters import can_hold
from rtfilter.errors import UsageError
from rtfilter.media.fields import FieldDenoiser
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Request
from rtfilter.video.later import Later, in_order


def denoised(source: Pages, request: Request) -> Pages:
    return replace(source, pages=_denoised_pages(source, request))


def _denoised_pages(source: Pages, request: Request) -> Iterator[Page]:
    tracks: dict[int, FieldDenoiser] = defaultdict(lambda: FieldDenoiser(request))

    def begun(page: Page) -> Later[Page]:
        page, denoise = _as_requested(page, request), tracks[page.track]
        denoise.note_interlacing(page.interlaced)
        clean = denoise(page.image, page.array_format, page.bayer)
        request.observer.frame_done(denoise.first.sigma)
        return Later(lambda: replace(page, pixels=np.atleast_3d(clean())), [clean])

    # Tracks may take turns, or one may end long before the others do.
    return in_order(
        map(begun, source.pages), lambda: sum(getattr(each.first, "delay", 0) + 1 for each in tracks.values())
    )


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
