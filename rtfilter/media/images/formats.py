"""The image formats: how each is recognised, and what it can hold. Free of the libraries that read them."""

import gzip
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ImageFormat:
    name: str  # as Pillow spells it, if Pillow reads it
    signature: bytes  # a regular expression for the first bytes
    extensions: tuple[str, ...]
    holds: frozenset[str]
    max_side: int


_METADATA = {"colour profile", "EXIF", "XMP"}
_DATA = {"16 bits", "floats"}
PNG = ImageFormat(
    "PNG",
    rb"\x89PNG\r\n\x1a\n",
    (".png", ".apng"),
    frozenset(_METADATA | {"16 bits", "alpha", "resolution", "animation"}),
    1_000_000,
)
JPEG = ImageFormat(
    "JPEG", rb"\xff\xd8\xff", (".jpg", ".jpeg", ".jpe", ".jfif"), frozenset(_METADATA | {"CMYK", "resolution"}), 65_500
)
TIFF = ImageFormat(
    "TIFF",
    rb"II[*+]\0|MM\0[*+]",
    (".tif", ".tiff"),
    frozenset(_DATA | {"any channels", "alpha", "colour profile", "XMP", "resolution", "pages", "no-data value"}),
    2**32 - 1,
)
WEBP = ImageFormat("WEBP", rb"RIFF....WEBP", (".webp",), frozenset(_METADATA | {"alpha", "animation"}), 16_383)
GIF = ImageFormat("GIF", rb"GIF8[79]a", (".gif",), frozenset({"alpha", "animation"}), 65_535)
BMP = ImageFormat("BMP", rb"BM....\0\0\0\0", (".bmp",), frozenset({"resolution"}), 2**31 - 1)
FITS = ImageFormat(
    "FITS", rb"SIMPLE  =", (".fits", ".fit", ".fts"), frozenset(_DATA | {"pages", "no-data value"}), 2**31 - 1
)
EXR = ImageFormat("EXR", rb"v/1\x01", (".exr",), frozenset(_DATA | {"alpha"}), 2**30)
NETPBM = ImageFormat("Netpbm", rb"P[2356]\s", (".pgm", ".ppm", ".pnm"), frozenset({"16 bits", "bit depth"}), 2**31 - 1)
FORMATS = (PNG, JPEG, TIFF, WEBP, GIF, BMP, FITS, EXR, NETPBM)
BY_EXTENSION = {extension: each for each in FORMATS for extension in each.extensions}

_SIGNATURE_BYTES = 12
_GZIP = b"\x1f\x8b"
_JPEG_VIDEO = (".mjpeg", ".mjpg")  # JPEG files end to end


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
