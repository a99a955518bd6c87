"""List the image formats, and recognise an image file or a numbered sequence. No image library is imported here."""

import gzip
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

# Only %d and %0Nd count, so that my%20dog.png is an ordinary name.
_SEQUENCE_PATTERN = re.compile(r"([^%]*)%(?:0([1-9]))?d([^%]*)")


@dataclass(frozen=True)
class ImageFormat:
    """Describes one image format: how to recognise it, which module handles it, and what it can store."""

    name: str  # as Pillow spells it, if Pillow reads it
    codec_module: str  # in the package `codecs`
    signature: bytes  # a regular expression for the first bytes
    extensions: tuple[str, ...]
    features: frozenset[str]  # what it can store; `writing` converts or drops the rest, with a warning
    max_side: int  # in pixels


_METADATA = {"colour profile", "EXIF", "XMP"}
_DEEP_SAMPLES = {"16 bits", "floats"}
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
    frozenset(_METADATA | _DEEP_SAMPLES | {"any channels", "alpha", "resolution", "pages", "no-data value"}),
    2**32 - 1,
)
WEBP = ImageFormat(
    "WEBP", "pillow", rb"RIFF....WEBP", (".webp",), frozenset(_METADATA | {"alpha", "animation"}), 16_383
)
GIF = ImageFormat("GIF", "pillow", rb"GIF8[79]a", (".gif",), frozenset({"alpha", "animation"}), 65_535)
BMP = ImageFormat("BMP", "pillow", rb"BM....\0\0\0\0", (".bmp",), frozenset({"resolution"}), 2**31 - 1)
FITS = ImageFormat(
    "FITS",
    "fits",
    rb"SIMPLE  =",
    (".fits", ".fit", ".fts"),
    frozenset(_DEEP_SAMPLES | {"pages", "no-data value"}),
    2**31 - 1,
)
EXR = ImageFormat("EXR", "exr", rb"v/1\x01", (".exr",), frozenset(_DEEP_SAMPLES | {"alpha"}), 2**30)
NETPBM = ImageFormat(
    "Netpbm", "netpbm", rb"P[2356]\s", (".pgm", ".ppm", ".pnm"), frozenset({"16 bits", "bit depth"}), 2**31 - 1
)
FORMATS = (PNG, JPEG, TIFF, WEBP, GIF, BMP, FITS, EXR, NETPBM)
BY_EXTENSION = {extension: each for each in FORMATS for extension in each.extensions}

_SIGNATURE_BYTES = 12
_GZIP = b"\x1f\x8b"
_JPEG_VIDEO = (".mjpeg", ".mjpg")  # These start like a JPEG file, but hold many.


@dataclass(frozen=True)
class FileSequence:
    """The numbered files that a name such as frame_%04d.png stands for."""

    pattern: Path
    prefix: str
    digits: int  # the width to which numbers are padded; 0 for a bare %d
    suffix: str

    @classmethod
    def parse(cls, path: Path) -> Self | None:
        """Return the sequence that `path` stands for, or None if it has no number pattern or is an existing file."""
        match = _SEQUENCE_PATTERN.fullmatch(path.name)
        return cls(path, match[1], int(match[2] or 0), match[3]) if match and not path.exists() else None

    def path(self, number: int) -> Path:
        """Return the path of the file with this number."""
        return self.pattern.with_name(self.prefix + str(number).zfill(self.digits) + self.suffix)

    def numbers(self) -> list[int]:
        """Return the numbers of the files that exist, in ascending order."""
        names = {path.name for path in self.pattern.parent.iterdir()} if self.pattern.parent.is_dir() else set()
        infixes = (name.removeprefix(self.prefix).removesuffix(self.suffix) for name in names)
        found = {int(infix) for infix in infixes if infix.isascii() and infix.isdecimal()}
        return sorted(number for number in found if self.path(number).name in names)


def format_of(path: Path) -> ImageFormat | None:
    """Return the image format of an existing file, judged by its first bytes, or None if it is not a known one."""
    if path.suffix.lower() in _JPEG_VIDEO:
        return None
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if start.startswith(_GZIP):  # archives often serve FITS so, and Astropy unpacks it
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as packed:
            return FITS if re.match(FITS.signature, packed.read(_SIGNATURE_BYTES)) else None
    return next((each for each in FORMATS if re.match(each.signature, start, re.DOTALL)), None)
