"""Write pages as a TIFF, laid out as its source was."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, PLANARCONFIG

from rtfilter.media.images.codecs.tiff_reading import (
    DESCRIPTION,
    GDAL_NODATA,
    MAX_SAMPLE_VALUE,
    ORIENTATION,
    XMP,
    with_flipped_signs,
)
from rtfilter.media.images.formats import TIFF
from rtfilter.media.images.page import UPRIGHT, Page

_MAX_CLASSIC_BYTES = 2**31  # Half the format's limit, since compression can also enlarge.
_OME_TYPE = re.compile(rb"""(<(?:\w+:)?Pixels\b[^>]*?\sType=["'])\w+""")
_OME_BITS = re.compile(rb"""\sSignificantBits=["']\d+["']""")


def write(path: Path, pages: Iterator[Page], count: int | None) -> None:
    first = next(pages)
    settings, options = first.settings_for(TIFF.name), _options(first)
    big = count is None or count * first.pixels.nbytes > _MAX_CLASSIC_BYTES
    # ImageJ reads an uncompressed stack as one run of bytes after the first page, and knows no BigTIFF.
    is_raw = options["compression"] == COMPRESSION.NONE and not options.get("tile") and "bitspersample" not in options
    in_one_piece = is_raw and "imagej" in settings.get("stack", ())
    # ImageJ's tags hold numbers in the file's byte order.
    with tifffile.TiffWriter(
        path, bigtiff=big and not in_one_piece, byteorder=settings.get("byteorder"), ome=False
    ) as tiff:
        for page in itertools.chain([first], pages):
            _write_page(tiff, page, contiguous=in_one_piece, truncate=in_one_piece and big)


def _write_page(tiff: tifffile.TiffWriter, page: Page, **layout: Any) -> None:
    options, pixels = _options(page), page.pixels
    if options["photometric"] == PHOTOMETRIC.CIELAB:
        pixels = with_flipped_signs(pixels)
    if pixels.shape[2] == 1:
        pixels, options["planarconfig"] = pixels[..., 0], None
    elif options["planarconfig"] == PLANARCONFIG.SEPARATE:
        pixels = np.moveaxis(pixels, 2, 0)
    tiff.write(
        pixels, iccprofile=page.icc_profile, extratags=_tags(page), software=False, metadata=None, **options, **layout
    )


def _options(page: Page) -> dict[str, Any]:
    options: dict[str, Any] = dict(page.settings_for(TIFF.name).get("options", {})) or {
        "photometric": {"rgb": "rgb", "cmyk": "separated"}.get(page.model, "minisblack"),
        "extrasamples": ("assocalpha" if page.premultiplied else "unassalpha",) if page.has_alpha else None,
        "compression": COMPRESSION.ADOBE_DEFLATE,
        "resolution": page.dpi,
        "planarconfig": PLANARCONFIG.CONTIG,
    }
    if page.pixels.dtype.kind == "f":  # perhaps by --dtype, and floats can be neither packed nor looked up
        options = {key: value for key, value in options.items() if key not in ("bitspersample", "colormap")}
        if options["photometric"] == PHOTOMETRIC.PALETTE:
            options["photometric"] = PHOTOMETRIC.MINISBLACK
    return options


def _tags(page: Page) -> list[Any]:
    settings, channels = page.settings_for(TIFF.name), page.pixels.shape[2]
    tags = [
        *settings.get("tags", ()),
        *(_retyped(tag, page) for own in settings.get("stack", {}).values() for tag in own),
    ]
    if page.orientation != UPRIGHT:
        tags.append((ORIENTATION, "H", 1, page.orientation, False))
    if page.xmp:
        tags.append((XMP, "B", len(page.xmp), page.xmp, False))
    if page.bit_depth:
        tags.append((MAX_SAMPLE_VALUE, "H", channels, (2**page.bit_depth - 1,) * channels, False))
    if page.nodata is not None:
        tags.append((GDAL_NODATA, "s", 0, repr(page.nodata).removesuffix(".0"), False))
    return tags


def _retyped(tag: tuple[Any, ...], page: Page) -> tuple[Any, ...]:
    """OME's description states the type of the samples once more."""
    if tag[0] != DESCRIPTION or page.pixels.dtype != np.float32 or not _OME_TYPE.search(tag[3]):
        return tag
    return DESCRIPTION, "s", 0, _OME_BITS.sub(b"", _OME_TYPE.sub(rb"\1float", tag[3])).rstrip(b"\0"), True
