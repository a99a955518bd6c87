"""The image formats: how each is recognised, and what it can hold. Free of the libraries that read them."""

import gzip
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

_PATTERN = re.compile(r"([^%]*)%(?:0([1-9]))?d([^%]*)")  # no more of printf, so that my%20dog.png is a plain name


@dataclass(frozen=True)
class ImageFormat:
    name: str  # as Pillow spells it, if Pillow reads it
    codec_module: str  # in the package `codecs`
    signature: bytes  # a regular expression for the first bytes
    extensions: tuple[str, ...]
    holds: frozenset[str]
    max_side: int


_METADATA = {"colour profile", "EXIF", "XMP"}
_DATA = {"16 bits", "floats"}
PNG = ImageFormat(
    "PNG",
    "png",
    rb"\x89PNG\r\n\x1a\n",
    (".png", ".apng"),
    frozenset(_METADATA | {"16 bits", "alpha", "resolution", "animation"}),
    1_000_000,
)
JPEG = ImageFormat(
    "JPEG",
    "pillow",
    rb"\xff\xd8\xff",
    (".jpg", ".jpeg", ".jpe", ".jfif"),
    frozenset(_METADATA | {"CMYK", "resolution"}),
    65_500,
)
TIFF = ImageFormat(
    "TIFF",
    "tiff",
    rb"II[*+]\0|MM\0[*+]",
    (".tif", ".tiff"),
    frozenset(_DATA | {"any channels", "alpha", "colour profile", "XMP", "resolution", "pages", "no-data value"}),
    2**32 - 1,
)
WEBP = ImageFormat(
    "WEBP", "pillow", rb"RIFF....WEBP", (".webp",), frozenset(_METADATA | {"alpha", "animation"}), 16_383
)
GIF = ImageFormat("GIF", "pillow", rb"GIF8[79]a", (".gif",), frozenset({"alpha", "animation"}), 65_535)
BMP = ImageFormat("BMP", "pillow", rb"BM....\0\0\0\0", (".bmp",), frozenset({"resolution"}), 2**31 - 1)
FITS = ImageFormat(
    "FITS", "fits", rb"SIMPLE  =", (".fits", ".fit", ".fts"), frozenset(_DATA | {"pages", "no-data value"}), 2**31 - 1
)
EXR = ImageFormat("EXR", "exr", rb"v/1\x01", (".exr",), frozenset(_DATA | {"alpha"}), 2**30)
NETPBM = ImageFormat(
    "Netpbm", "netpbm", rb"P[2356]\s", (".pgm", ".ppm", ".pnm"), frozenset({"16 bits", "bit depth"}), 2**31 - 1
)
FORMATS = (PNG, JPEG, TIFF, WEBP, GIF, BMP, FITS, EXR, NETPBM)
BY_EXTENSION = {extension: each for each in FORMATS for extension in each.extensions}

_SIGNATURE_BYTES = 12
_GZIP = b"\x1f\x8b"
_JPEG_VIDEO = (".mjpeg", ".mjpg")  # JPEG files end to end


@dataclass(frozen=True)
class FileSequence:
    pattern: Path
    prefix: str
    digits: int  # at least; 0 for a bare %d
    suffix: str

    @classmethod
    def of(cls, path: Path) -> Self | None:
        """A file that really has the name wins."""
        match = _PATTERN.fullmatch(path.name)
        return cls(path, match[1], int(match[2] or 0), match[3]) if match and not path.exists() else None

    def path(self, number: int) -> Path:
        return self.pattern.with_name(self.prefix + str(number).zfill(self.digits) + self.suffix)

    def numbers(self) -> list[int]:
        """Of the files that exist, in order."""
        names = {path.name for path in self.pattern.parent.iterdir()} if self.pattern.parent.is_dir() else set()
        middles = (name.removeprefix(self.prefix).removesuffix(self.suffix) for name in names)
        found = {int(middle) for middle in middles if middle.isascii() and middle.isdecimal()}
        return sorted(number for number in found if self.path(number).name in names)


def format_of(path: Path) -> ImageFormat | None:
    """The format of an existing file, told by its content."""
    if path.suffix.lower() in _JPEG_VIDEO:
        return None
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if start.startswith(_GZIP):  # archives often serve FITS so, and Astropy unpacks it
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as packed:
            return FITS if re.match(FITS.signature, packed.read(_SIGNATURE_BYTES)) else None
    return next((each for each in FORMATS if re.match(each.signature, start, re.DOTALL)), None)
