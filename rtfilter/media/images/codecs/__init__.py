"""A module for each image library, which converts between that library's files and pages.

Each module has the two functions of `Codec`. It is imported only when a file of its format is read or written.
"""

import importlib
from pathlib import Path
from typing import IO, Protocol, cast

from rtfilter.media.images.formats import ImageFormat
from rtfilter.media.images.page import Pages
from rtfilter.media.request import Warn


class Codec(Protocol):
    """The functions that every module of this package defines."""

    def read(self, file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
        """Return the pages of an open file, which may be decoded as they are iterated. `name` is for messages."""

    def write(self, path: Path, source: Pages, image_format: ImageFormat) -> None:
        """Write pages that have already been converted to what the format holds."""


def load_codec(image_format: ImageFormat) -> Codec:
    """Import and return the module that reads and writes `image_format`."""
    return cast(Codec, importlib.import_module(f"{__name__}.{image_format.codec_module}"))
