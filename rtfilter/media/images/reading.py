"""Open an image file of any format, or a sequence of numbered files, as pages."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from rtfilter.errors import RtfilterError
from rtfilter.media.images import extras
from rtfilter.media.images.codecs import load_codec
from rtfilter.media.images.formats import FileSequence, ImageFormat, format_of
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn


@contextmanager
def open_images(path: Path, kind: ImageFormat | FileSequence, warn: Warn) -> Iterator[Pages]:
    """Open one image file or a sequence of numbered files, and warn if numbers are missing from a sequence."""
    if isinstance(kind, ImageFormat):
        with open_pages(path, kind, warn) as pages:
            yield pages
        return
    numbers = kind.numbers()
    if gaps := [before + 1 for before, after in itertools.pairwise(numbers) if after > before + 1]:
        warn(
            f"{kind.path(gaps[0])} is missing ({numbers[-1] - numbers[0] + 1 - len(numbers)} in all); the rest is read"
        )
    yield Pages(str(path), len(numbers), _pages_of_sequence(kind, numbers, warn), is_sequence=True)


@contextmanager
def open_pages(path: Path, image_format: ImageFormat, warn: Warn) -> Iterator[Pages]:
    """Open one image file with the codec of its format."""
    name = str(path)
    codec = load_codec(image_format)
    with path.open("rb") as file:
        with _translate_errors(name, image_format):
            source = codec.read(file, image_format, name, warn)
        if image_format in extras.OUTLINES:
            extras.warn_of_extras(path.read_bytes(), image_format, name, warn)
        yield replace(source, pages=_pages_until_damage(source, image_format, warn))


def _pages_of_sequence(files: FileSequence, numbers: list[int], warn: Warn) -> Iterator[Page]:
    """Yield the single page of each numbered file."""
    for number in numbers:
        path = files.path(number)
        with _open_sequence_file(path, warn) as source:
            page, *more = itertools.islice(source.pages, 2)
        if more:
            raise RtfilterError(f"{path} has several frames, but a file of a sequence must have one; denoise it alone")
        yield replace(page, number=number)


@contextmanager
def _open_sequence_file(path: Path, warn: Warn) -> Iterator[Pages]:
    """Open one file of a sequence, through PyAV if it is in none of the image formats."""
    if image_format := format_of(path):
        with open_pages(path, image_format, warn) as pages:
            yield pages
    else:  # a format that only FFmpeg reads, such as DPX or JPEG 2000
        from rtfilter.media.video.pages import pages_from_video
        from rtfilter.media.video.reading.decoding import open_video

        with open_video(path, warn) as video:
            yield pages_from_video(video, video.frames(), warn)


def _pages_until_damage(source: Pages, image_format: ImageFormat, warn: Warn) -> Iterator[Page]:
    """Yield the pages that can be decoded. Damage ends them with a warning, or with an error if none came before it."""
    count = 0
    try:
        with _translate_errors(source.name, image_format):
            for page in source.pages:
                count += 1
                yield page
    except _DecodeError:
        if not count:
            raise
        warn(f"{source.name} is damaged or cut off after {count} whole pages")


class _DecodeError(RtfilterError):
    """Raised when an image library fails on a file's data."""


@contextmanager
def _translate_errors(name: str, image_format: ImageFormat) -> Iterator[None]:
    """Turn whatever an image library raises into an error that names the file."""
    try:
        yield
    except (RtfilterError, MemoryError):
        raise
    except Exception as error:  # The decoders raise a dozen unrelated types on bad data.
        raise _DecodeError(
            f"cannot read {name}: this {image_format.name} is damaged or cut off, or of a rare kind ({error})"
        ) from error
