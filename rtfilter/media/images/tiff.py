"""TIFF of any sample type and any number of pages, through tifffile."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TiffFile, TiffPage

from rtfilter.errors import RtfilterError
from rtfilter.media.images.formats import TIFF
from rtfilter.media.images.page import UPRIGHT, ColourModel, Page, Pages
from rtfilter.media.limits import check_frame_size
from rtfilter.media.request import Warn

ORIENTATION, XMP, ICC_PROFILE, EXIF, GPS, DNG_VERSION = 274, 700, 34675, 34665, 34853, 50706
# Tags that stay true when the pixels change.
_KEPT_TAGS = (
    *(269, 270, 271, 272, 285, 305, 306, 315, 33432, 33723),  # names, description, camera, date, rights, IPTC
    *(33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113),  # GeoTIFF and GDAL
    *(50838, 50839),  # ImageJ
)
_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
# These are TIFF files too, but their first page is only a preview.
_CAMERA_RAW = (".dng", ".nef", ".nrw", ".cr2", ".arw", ".sr2", ".pef", ".srw", ".3fr", ".iiq", ".erf", ".dcr")
_MAX_CLASSIC_BYTES = 2**31  # Half the format's limit, since compression can also enlarge.
_CENTIMETRES_PER_INCH = 2.54


def read(file: IO[bytes], name: str, warn: Warn) -> Pages:
    tiff = TiffFile(file)
    first = tiff.pages.first
    if Path(name).suffix.lower() in _CAMERA_RAW or DNG_VERSION in first.tags:
        raise RtfilterError(f"{name} is a camera raw file; develop it to a 16-bit TIFF first")
    if EXIF in first.tags or GPS in first.tags:
        warn(f"the EXIF and GPS blocks of {name} are not kept; copy them with: exiftool -TagsFromFile INPUT OUTPUT")
    if len(tiff.pages) == 1 and (count := _stack_length(tiff)) > 1:
        return Pages(name, count, _stack_behind_one_page(tiff, count, name))
    return Pages(name, len(tiff.pages), _pages(tiff, name, warn))


def write(path: Path, pages: Iterator[Page], count: int | None) -> None:
    page: Page | None = next(pages)
    assert page is not None
    settings = page.settings_for(TIFF.name)
    big = count is None or count * page.pixels.nbytes > _MAX_CLASSIC_BYTES
    # ImageJ's tags hold numbers in the file's byte order.
    with tifffile.TiffWriter(path, bigtiff=big, byteorder=settings.get("byteorder"), ome=False) as tiff:
        while page is not None:
            _write_page(tiff, page)
            page = next(pages, None)


def _pages(tiff: TiffFile, name: str, warn: Warn) -> Iterator[Page]:
    channel_of = _channel_of_page(tiff)
    for index in range(len(tiff.pages)):
        source = tiff.pages.get(index, cache=False).aspage()
        if source.subifds or (index and (source.is_reduced or source.is_mask)):
            warn(f"the previews, pyramid levels and masks of {name} are not kept")
        if index and (source.is_reduced or source.is_mask):
            continue
        check_frame_size(name, source.imagewidth, source.imagelength * source.imagedepth, source.samplesperpixel)
        for pixels in _planes(source, source.asarray(squeeze=False)):
            yield _page(source, pixels, tiff.byteorder, channel_of[index % len(channel_of)])
    if _points_to_a_missing_page(tiff):
        warn(f"{name} is cut off after {len(tiff.pages)} whole pages")


def _planes(source: TiffPage, samples: NDArray[Any]) -> NDArray[Any]:
    """From tifffile's (separate samples, depth, height, width, interleaved samples) to (depth, height, width, all)."""
    return np.moveaxis(samples, 0, -1).reshape(*source.shaped[1:4], -1)


def _stack_length(tiff: TiffFile) -> int:
    """ImageJ, past 4 GB, and tifffile on request, describe only the first page and put all pixels after it."""
    if not (tiff.is_imagej or tiff.is_shaped) or not tiff.series[0].is_truncated:
        return 1
    return int(tiff.series[0].size // tiff.pages.first.size)


def _stack_behind_one_page(tiff: TiffFile, count: int, name: str) -> Iterator[Page]:
    source, channel_of = tiff.pages.first, _channel_of_page(tiff)
    check_frame_size(name, source.imagewidth, source.imagelength, source.samplesperpixel)
    assert source.dtype is not None
    for index in range(count):
        tiff.filehandle.seek(source.dataoffsets[0] + index * source.nbytes)
        samples = tiff.filehandle.read_array(tiff.byteorder + source.dtype.char, source.size).reshape(source.shaped)
        page = _page(source, _planes(source, samples)[0], tiff.byteorder, channel_of[index % len(channel_of)])
        yield replace(page, native=page.native | {"tags": []}) if index else page


def _channel_of_page(tiff: TiffFile) -> list[int]:
    """The channel of each page of a microscope's stack, as a cycle."""
    if not (tiff.is_imagej or tiff.is_ome):
        return [0]
    series = tiff.series[0]
    axes = series.axes[: -len(series.keyframe.axes)]
    if "C" not in axes:
        return [0]
    channels, *faster = series.shape[axes.index("C") : len(axes)]
    return [channel for channel in range(channels) for _ in range(math.prod(faster))]


def _points_to_a_missing_page(tiff: TiffFile) -> bool:
    """tifffile ends the list of pages quietly at a link that leads out of the file."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0] != 0


def _page(source: TiffPage, pixels: NDArray[Any], byteorder: str, track: int) -> Page:
    pixels, photometric = _plain_samples(source, pixels)
    compression = source.compression if source.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE
    tags = [tag.astuple() for tag in source.tags if tag.code in _KEPT_TAGS]
    scale = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: _CENTIMETRES_PER_INCH}.get(RESUNIT(source.resolutionunit))
    orientation, xmp = source.tags.valueof(ORIENTATION), source.tags.valueof(XMP)
    return Page(
        pixels,
        _model(photometric, pixels.shape[2], source.extrasamples),
        orientation=int(orientation) if orientation in range(1, 9) else UPRIGHT,
        icc_profile=source.tags.valueof(ICC_PROFILE),
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(source.resolution[0] * scale, source.resolution[1] * scale)
        if scale and "XResolution" in source.tags
        else None,
        premultiplied=EXTRASAMPLE.ASSOCALPHA in source.extrasamples,
        track=track,
        native_format=TIFF.name,
        native={
            "byteorder": byteorder,
            "tags": tags,
            "options": {
                "photometric": photometric,
                "extrasamples": source.extrasamples or None,
                "compression": compression,
                "resolution": source.resolution,
                "resolutionunit": source.resolutionunit,
                "tile": (source.tilelength, source.tilewidth) if source.is_tiled else None,
            },
        },
        native_names=("TIFF tags",) if tags else (),
    )


def _plain_samples(source: TiffPage, pixels: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """Resolve a palette, odd bit depths and white-is-zero, so that the samples mean what they say."""
    if source.photometric == PHOTOMETRIC.PALETTE and source.colormap is not None:
        # Entries have 16 bits, though some writers fill in only 8.
        colours = (source.colormap.T >> (8 if source.colormap.max() > 255 else 0)).astype(np.uint8)
        return np.dstack([colours[pixels[..., 0].astype(np.intp)], pixels[..., 1:].astype(np.uint8)]), PHOTOMETRIC.RGB
    if source.photometric == PHOTOMETRIC.YCBCR and source.compression in _JPEG:
        return pixels, PHOTOMETRIC.RGB  # The JPEG decoder has converted it.
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8)
    if pixels.dtype.kind != "u":
        return pixels, source.photometric
    white = np.iinfo(pixels.dtype).max
    if isinstance(source.bitspersample, int) and source.bitspersample < 8 * pixels.itemsize:
        pixels = np.rint(pixels * (white / (2**source.bitspersample - 1))).astype(pixels.dtype)
    if source.photometric == PHOTOMETRIC.MINISWHITE:
        return np.dstack([white - pixels[..., :1], pixels[..., 1:]]), PHOTOMETRIC.MINISBLACK
    return pixels, source.photometric


def _model(photometric: int, channels: int, extra_samples: tuple[int, ...]) -> ColourModel:
    alpha = any(extra_samples)  # An extra sample of kind 0 is data, such as infrared.
    if photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE) and channels == 1 + alpha:
        return "grey"
    if photometric == PHOTOMETRIC.RGB and (channels == 3 or (channels == 4 and (alpha or not extra_samples))):
        return "rgb"
    return "cmyk" if photometric == PHOTOMETRIC.SEPARATED and channels == 4 else "bands"


def _write_page(tiff: tifffile.TiffWriter, page: Page) -> None:
    settings = page.settings_for(TIFF.name)
    options = settings.get("options") or {
        "photometric": {"grey": "minisblack", "rgb": "rgb", "cmyk": "separated"}[page.model],
        "extrasamples": ("unassalpha",) if page.has_alpha else None,
        "compression": COMPRESSION.ADOBE_DEFLATE,
        "resolution": page.dpi,
    }
    tags = list(settings.get("tags", ()))
    if page.orientation != UPRIGHT:
        tags.append((ORIENTATION, "H", 1, page.orientation, False))
    if page.xmp:
        tags.append((XMP, "B", len(page.xmp), page.xmp, False))
    several = page.pixels.shape[2] > 1
    tiff.write(
        page.pixels if several else page.pixels[..., 0],
        planarconfig="contig" if several else None,
        iccprofile=page.icc_profile,
        extratags=tags,
        software=False,
        metadata=None,
        **options,
    )
