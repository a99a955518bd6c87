"""Open an image file of any format as pages."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from rtfilter.errors import RtfilterError
from rtfilter.media.images import pillow, png, tiff
from rtfilter.media.images.formats import PNG, TIFF, ImageFormat
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn


@contextmanager
def open_pages(path: Path, image_format: ImageFormat, warn: Warn) -> Iterator[Pages]:
    name = str(path)
    with path.open("rb") as file:
        with _explained(name, image_format):
            if image_format is TIFF:
                source = tiff.read(file, name, warn)
            elif image_format is PNG:
                source = png.read(file, name, warn)
            else:
                source = pillow.read(file, image_format, name, warn)
        yield replace(source, pages=_whole_pages(source, image_format, warn))


def _whole_pages(source: Pages, image_format: ImageFormat, warn: Warn) -> Iterator[Page]:
    count = 0
    try:
        with _explained(source.name, image_format):
            for page in source.pages:
                count += 1
                yield page
    except _Unreadable:
        if not count:
            raise
        warn(f"{source.name} is damaged or cut off after {count} whole pages")


class _Unreadable(RtfilterError):
    pass


@contextmanager
def _explained(name: str, image_format: ImageFormat) -> Iterator[None]:
    try:
        yield
    except (RtfilterError, MemoryError):
        raise
    except Exception as error:  # The decoders raise a dozen unrelated types on bad data.
        raise _Unreadable(
            f"cannot read {name}: this {image_format.name} is damaged or cut off, or of a rare kind ({error})"
        ) from error
