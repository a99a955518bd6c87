"""Keep the channels of a stack apart whose pages take turns between them, though its file does not say so."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rtfilter.core.images import Image
from rtfilter.media.images.page import Page
from rtfilter.media.request import Warn

MOST_CHANNELS = 8
PAGES = 3 * MOST_CHANNELS  # are read ahead and looked at, as far as they fit in MOST_BYTES
MOST_BYTES = 1 << 29
BLOCKS = 8  # each way. Their means keep the picture, and lose most of the noise.
# By how much more a page must differ from the next one than from its own channel's next. In fewer than three turns, a
# shaking camera may come back by chance.
CONTRAST, BRIEF_CONTRAST = 2, 4
FLICKER = 1.5  # Pages whose rows differ in nothing but brightness, by up to this factor, show a flickering lamp.
SLACK = 2  # A channel's next page differs at most so many times more than after the best number of pages.


def with_channels_apart(
    pages: Iterator[Page], count: int | None, note: Warn, expects_flicker: Callable[[], bool] = lambda: False
) -> Iterator[Page]:
    """Yield the pages with a track for each of `count` channels. By default, the first pages tell how many.

    They are not believed if `expects_flicker` returns True, since it is then the light that takes turns.
    """
    first: deque[Page] = deque()
    if count is None:
        for page in pages:
            first.append(page)
            if len(first) == PAGES or len(first) * page.pixels.nbytes > MOST_BYTES or not _may_alternate(page):
                break
        if len(first) > 1 and all(map(_may_alternate, first)):
            count = _period([_thumbnail(page.pixels) for page in first])
        if count and expects_flicker():
            count = None
        if count:
            note(
                f"the pages take turns between {count} channels, which are filtered apart; --channels gives another "
                "number, or 1"
            )
    count = count or 1
    for index, page in enumerate(itertools.chain((first.popleft() for _ in range(len(first))), pages)):
        yield replace(page, track=page.track * count + index % count)


def _may_alternate(page: Page) -> bool:
    """Return whether the page is large enough to judge, and is neither of an animation nor of a named channel."""
    return page.milliseconds is None and not page.track and min(page.pixels.shape[:2]) >= BLOCKS


def _thumbnail(pixels: Image) -> Image:
    down, across = (length // BLOCKS for length in pixels.shape[:2])
    with np.errstate(all="ignore"):
        blocks = pixels[: down * BLOCKS, : across * BLOCKS, 0].reshape(BLOCKS, down, BLOCKS, across)
        return blocks.sum(axis=(1, 3), dtype=float, where=np.isfinite(blocks)) / (down * across)


def _period(thumbnails: list[Image]) -> int | None:
    """Return the fewest pages after which the picture comes back, in each of at least two turns, if there are such."""
    stack = np.array(thumbnails)
    counts = range(2, min(MOST_CHANNELS, len(stack) // 2) + 1)
    with np.errstate(all="ignore"):
        fitting = {count: _changes(stack, count).mean() for count in counts if _repeats(stack, count)}
        count = next((count for count in fitting if fitting[count] <= SLACK * min(fitting.values())), None)
        light = stack.mean(axis=2, keepdims=True)
        is_steady = (light.max(axis=0) < FLICKER * light.min(axis=0)).all()
        return None if count and is_steady and not _repeats(stack / light, count) else count


def _repeats(stack: Image, count: int) -> bool:
    contrast = CONTRAST if len(stack) >= 3 * count else BRIEF_CONTRAST
    return bool(contrast * _changes(stack, count).max() < _changes(stack, 1).mean())


def _changes(stack: Image, lag: int) -> Image:
    return np.abs(stack[lag:] - stack[:-lag]).mean(axis=(1, 2))
