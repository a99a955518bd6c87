"""Notice a stack whose pages take turns between channels, though its file does not say so."""

from collections.abc import Iterator

import numpy as np

from rtfilter.core.images import Image
from rtfilter.media.images.page import Page
from rtfilter.media.request import Warn

PAGES = 12  # are looked at: three turns of the most channels
CHANNEL_COUNTS = (2, 3, 4)
BLOCKS = 8  # each way. Their means keep the picture, and lose most of the noise.
CONTRAST = 4  # by how much more a page must differ from the next one than from its own channel's next


def with_alternation_warning(pages: Iterator[Page], warn: Warn) -> Iterator[Page]:
    """Yield the pages, and warn if the first ones of a stack with a single track repeat every few pages."""
    thumbnails = []
    for index, page in enumerate(pages):
        if index < PAGES and page.milliseconds is None and min(page.pixels.shape[:2]) >= BLOCKS:
            thumbnails += [] if page.track else [_thumbnail(page.pixels)]
        if index == len(thumbnails) - 1 >= 2 * CHANNEL_COUNTS[0] and (count := _period(thumbnails)):
            warn(
                f"the pages seem to take turns between {count} channels, but are filtered as one; if so, save them as "
                "an ImageJ hyperstack or an OME-TIFF, or as a file for each channel"
            )
            thumbnails.clear()
        yield page


def _thumbnail(pixels: Image) -> Image:
    down, across = (length // BLOCKS for length in pixels.shape[:2])
    with np.errstate(all="ignore"):
        blocks = pixels[: down * BLOCKS, : across * BLOCKS, 0].reshape(BLOCKS, down, BLOCKS, across)
        return blocks.mean(axis=(1, 3), dtype=float)


def _period(thumbnails: list[Image]) -> int | None:
    """Return the fewest pages after which the picture comes back, in each of at least two turns, if there are such."""
    stack = np.array(thumbnails)
    with np.errstate(all="ignore"):
        changes = {lag: np.abs(stack[lag:] - stack[:-lag]).mean(axis=(1, 2)) for lag in (1, *CHANNEL_COUNTS)}
        counts = (count for count in CHANNEL_COUNTS if len(stack) > 2 * count)
        return next((count for count in counts if CONTRAST * changes[count].max() < np.median(changes[1])), None)
