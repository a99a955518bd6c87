"""Open an image file of any format as pages."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

from rtfilter.errors import RtfilterError
from rtfilter.media.images.codecs import exr, netpbm, pillow, png, tiff_reading
from rtfilter.media.images.formats import EXR, FITS, NETPBM, PNG, TIFF, ImageFormat
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn


@contextmanager
def open_pages(path: Path, image_format: ImageFormat, warn: Warn) -> Iterator[Pages]:
    name = str(path)
    with path.open("rb") as file:
        with _explained(name, image_format):
            source = _read(file, image_format, name, warn)
        yield replace(source, pages=_whole_pages(source, image_format, warn))


def _read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    if image_format is FITS:
        from rtfilter.media.images.codecs import fits  # Astropy is slow to load

        return fits.read(file, name, warn)
    own = {TIFF: tiff_reading.read, PNG: png.read, EXR: exr.read, NETPBM: netpbm.read}.get(image_format)
    return own(file, name, warn) if own else pillow.read(file, image_format, name, warn)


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
