"""Numbered files as the pages of one picture file, and the reverse."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from rtfilter.errors import RtfilterError
from rtfilter.media.images.formats import ImageFormat, format_of
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.images.reading import open_pages
from rtfilter.media.images.writing import write_pages
from rtfilter.media.numbered import Numbered
from rtfilter.media.request import Request, Warn
from rtfilter.media.safe_output import when_complete

FIRST_NUMBER = 1  # as FFmpeg counts


@contextmanager
def open_stills(path: Path, kind: ImageFormat | Numbered, warn: Warn) -> Iterator[Pages]:
    if isinstance(kind, ImageFormat):
        with open_pages(path, kind, warn) as pages:
            yield pages
        return
    numbers = kind.numbers()
    if gaps := [before + 1 for before, after in itertools.pairwise(numbers) if after > before + 1]:
        warn(
            f"{kind.path(gaps[0])} is missing ({numbers[-1] - numbers[0] + 1 - len(numbers)} in all); the rest is read"
        )
    yield Pages(str(path), len(numbers), _pages_in(kind, numbers, warn), is_sequence=True)


def save_stills(
    source: Pages, path: Path, image_format: ImageFormat, numbered: Numbered | None, request: Request
) -> None:
    warn = request.observer.warn
    if numbered is None:
        pages = (page.regrouped(warn) for page in source.pages) if source.is_sequence else source.pages
        with when_complete(path, request.overwrite) as scratch:
            write_pages(scratch, replace(source, pages=pages), image_format, warn)
        return
    earlier = set(numbered.numbers())
    for count, page in enumerate(source.pages, FIRST_NUMBER):
        number = count if page.number is None else page.number
        if page.milliseconds is not None:
            warn("not kept in numbered files: the frames' times")
        alone = page if source.is_sequence or source.count == 1 else replace(page.regrouped(warn), milliseconds=None)
        with when_complete(numbered.path(number), request.overwrite) as scratch:
            write_pages(scratch, Pages(source.name, 1, iter([alone])), image_format, warn)
        earlier.discard(number)
    if earlier:
        warn(f"{len(earlier)} files from before remain among the new ones, such as {numbered.path(min(earlier))}")


def _pages_in(files: Numbered, numbers: list[int], warn: Warn) -> Iterator[Page]:
    for number in numbers:
        path = files.path(number)
        with _open_any(path, warn) as source:
            page, *more = itertools.islice(source.pages, 2)
        if more:
            raise RtfilterError(f"{path} has several frames, but a file of a sequence must have one; denoise it alone")
        yield replace(page, number=number)


@contextmanager
def _open_any(path: Path, warn: Warn) -> Iterator[Pages]:
    if image_format := format_of(path):
        with open_pages(path, image_format, warn) as pages:
            yield pages
    else:  # DPX or JPEG 2000, say
        from rtfilter.media.images.as_video import pages_from_video
        from rtfilter.media.video.reader import open_video

        with open_video(path, warn) as video:
            yield pages_from_video(video, video.frames(), warn)
