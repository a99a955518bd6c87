"""Read and write PGM and PPM through netpbmfile, which does not rescale samples of more than 8 bits."""

from pathlib import Path
from typing import IO

import numpy as np
from netpbmfile import NetpbmFile

from rtfilter.media.images.formats import NETPBM, ImageFormat
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn, check_frame_size


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    """Return the file's first picture as one page. Samples of fewer than 8 bits are scaled to 8."""
    source = NetpbmFile(file)  # type: ignore[arg-type]
    check_frame_size(name, source.width, source.height)
    white = source.maxval
    size = (source.height, source.width, source.depth)
    pixels = source.asarray().reshape(-1, *size)[0].astype(np.uint16)
    if white <= 255:
        pixels = np.rint(pixels * (255 / white)).astype(np.uint8)
        white = 255
    is_partial = 255 < white < 65535
    page = Page(
        pixels,
        "rgb" if source.depth == 3 else "grey",
        bit_depth=white.bit_length() if is_partial and white.bit_length() < 16 else None,
        full_scale=(0, white) if is_partial else None,
        native_format=NETPBM.name,
    )
    return Pages(name, 1, iter([page]))


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    """Write one page as binary PGM or PPM, with its white level as the maximum value."""
    page = next(source.pages)
    white = int(page.full_scale[1] if page.full_scale else np.iinfo(page.pixels.dtype).max)
    pixels = np.minimum(page.pixels, white)
    is_grey = page.model == "grey"
    picture = NetpbmFile.fromdata(
        pixels[..., 0] if is_grey else pixels, magicnumber="P5" if is_grey else "P6", maxval=white
    )
    picture.write(path)
