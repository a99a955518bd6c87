"""Denoise pages of any sample type and any set of channels, as a sequence."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtfilter.denoiser import Denoiser, begin
from rtfilter.errors import RtfilterError
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Request
from rtfilter.video.later import Later, in_order

_FILTERED_TYPES = (np.uint8, np.uint16, np.float32, np.float64)


def denoised(source: Pages, request: Request) -> Pages:
    return replace(source, pages=_denoised_pages(source, request))


def channel_groups(page: Page) -> list[NDArray[Any]]:
    """The images to filter: grey or RGB as a whole, other channels one by one; in a type that the filters take."""
    pixels = page.pixels
    if pixels.dtype.kind not in "uif":
        raise RtfilterError(f"samples of type {pixels.dtype} cannot be filtered; store their magnitude as float")
    if pixels.dtype not in _FILTERED_TYPES:
        pixels = pixels.astype(np.float32 if pixels.itemsize <= 2 else np.float64)
    if page.model in ("grey", "rgb") and pixels.shape[2] > 1:
        return [pixels]
    return [pixels[..., channel] for channel in range(pixels.shape[2])]


def _denoised_pages(source: Pages, request: Request) -> Iterator[Page]:
    denoisers: dict[tuple[int, int], Denoiser] = {}

    def begun(page: Page) -> Later[Page]:
        parts = []
        for index, image in enumerate(channel_groups(page)):
            if (page.track, index) not in denoisers:
                denoisers[page.track, index] = request.make_denoiser(bit_depth=None, channel_order="rgb")
            parts.append(begin(denoisers[page.track, index], image))
        request.observer.frame_done(denoisers[page.track, 0].sigma)
        return Later(
            lambda: replace(page, pixels=_as_type(np.dstack([part() for part in parts]), page.pixels.dtype)), parts
        )

    # Tracks may take turns, or one may end long before the others do.
    return in_order(map(begun, source.pages), lambda: sum(getattr(each, "delay", 0) + 1 for each in denoisers.values()))


def _as_type(pixels: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if pixels.dtype != dtype and dtype.kind != "f":
        pixels = np.clip(np.rint(pixels), np.iinfo(dtype).min, np.iinfo(dtype).max)
    return pixels.astype(dtype, copy=False)
