"""PNG. The pixels go through libpng, since Pillow reads 16-bit colour as 8; the other chunks are carried over."""

import io
import itertools
from collections.abc import Iterator
from contextlib import redirect_stderr
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np
import PIL.Image

from rtfilter.media.images import pillow
from rtfilter.media.images.formats import PNG
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn

_SIGNATURE_BYTES = 8
_HEADER_END = 33  # the signature, and the IHDR chunk that follows it
_CHUNK_OVERHEAD = 12  # length, type and checksum
# The chunks that stay true when the pixels change; those that only PNG has come with a name for a warning.
_SHARED_CHUNKS = (b"iCCP", b"sRGB", b"eXIf", b"pHYs", b"tIME")
_OWN_CHUNKS = {
    **dict.fromkeys((b"tEXt", b"zTXt", b"iTXt"), "text"),
    **dict.fromkeys((b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI"), "gamma and colour tags"),
}


def read(file: IO[bytes], name: str, warn: Warn) -> Pages:
    image = pillow.open_image(file, PNG, name)
    if getattr(image, "is_animated", False):
        return pillow.read(file, PNG, name, warn)
    file.seek(0)
    data = file.read()
    with redirect_stderr(io.StringIO()):  # libpng's remarks on interlacing and profiles concern only its caller.
        pixels = np.atleast_3d(imagecodecs.png_decode(data))
    chunks = _kept_chunks(data)
    if late_exif := next((chunk[8:-4] for chunk in chunks if chunk[4:8] == b"eXIf"), None):
        image.info["exif"] = late_exif  # Pillow has not seen the chunks that follow the pixels.
    page = Page(
        pixels,
        "grey" if pixels.shape[2] < 3 else "rgb",
        native_format=PNG.name,
        native={"chunks": chunks},
        native_names=tuple({_OWN_CHUNKS[chunk[4:8]]: None for chunk in chunks if chunk[4:8] in _OWN_CHUNKS}),
        **pillow.metadata_of(image),
    )
    return Pages(name, 1, iter([page]))


def write(path: Path, pages: Iterator[Page]) -> None:
    page = next(pages)
    if page.milliseconds is not None:
        pillow.write(path, itertools.chain([page], pages), PNG)
        return
    chunks = page.settings_for(PNG.name).get("chunks") or _chunks_for(page)
    pixels = page.pixels if page.pixels.shape[2] > 1 else page.pixels[..., 0]
    data = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    with path.open("wb") as file:
        file.writelines([data[:_HEADER_END], *chunks, data[_HEADER_END:]])


def _chunks_for(page: Page) -> list[bytes]:
    """Have Pillow spell the metadata, in a PNG of one pixel."""
    carrier = io.BytesIO()
    PIL.Image.new("L", (1, 1)).save(carrier, PNG.name, **pillow.metadata_settings(page, PNG))
    return _kept_chunks(carrier.getvalue())


def _kept_chunks(data: bytes) -> list[bytes]:
    chunks, start = [], _SIGNATURE_BYTES
    while (end := start + _CHUNK_OVERHEAD + int.from_bytes(data[start : start + 4])) <= len(data):
        kind = data[start + 4 : start + 8]
        if kind in _SHARED_CHUNKS or kind in _OWN_CHUNKS:
            chunks.append(data[start:end])
        start = end
    return chunks
