"""Read a TIFF of any sample type and any number of pages, through tifffile."""

import itertools
import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PLANARCONFIG, RESUNIT, TiffFile, TiffPage, TiffWriter

from rtfilter.errors import RtfilterError
from rtfilter.media.images.formats import TIFF, ImageFormat
from rtfilter.media.images.page import UPRIGHT, ColourModel, Page, Pages
from rtfilter.media.request import Warn, check_frame_size

DESCRIPTION, ORIENTATION, MAX_SAMPLE_VALUE, SOFTWARE, XMP, ICC_PROFILE = 270, 274, 281, 305, 700, 34675
EXIF, GPS, GDAL_NODATA, DNG_VERSION = 34665, 34853, 42113, 50706
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)  # GeoTIFF, GDAL and a satellite's geometry
# Tags that stay true when the pixels change.
_KEPT_TAGS = (
    *(269, DESCRIPTION, 271, 272, 285, SOFTWARE, 306, 315, 33432, 33723),  # names, camera, date, rights, IPTC
    *_GEO_TAGS,
    *(33421, 33422),  # a mosaic's pattern
)
_STACK_TAGS = (DESCRIPTION, 50838, 50839)  # these may describe the file as a whole; the last two are ImageJ's
_LUMA_CHROMA = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB, PHOTOMETRIC.YCBCR)
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA)
_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
# These are TIFF files too, but their first page is only a preview.
_CAMERA_RAW = (".dng", ".nef", ".nrw", ".cr2", ".arw", ".sr2", ".pef", ".srw", ".3fr", ".iiq", ".erf", ".dcr")
_CENTIMETRES_PER_INCH = 2.54

_MAX_CLASSIC_BYTES = 2**31  # Half the format's limit, since compression can also enlarge.
_OME_TYPE = re.compile(rb"""(<(?:\w+:)?Pixels\b[^>]*?\sType=["'])\w+""")
_OME_BITS = re.compile(rb"""\sSignificantBits=["']\d+["']""")


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    tiff = TiffFile(file)
    first = tiff.pages.first
    if Path(name).suffix.lower() in _CAMERA_RAW or DNG_VERSION in first.tags:
        raise RtfilterError(f"{name} is a camera raw file; develop it to a 16-bit TIFF first")
    if first.dtype is not None and first.dtype.kind == "c":
        raise RtfilterError(
            f"{name} has {first.dtype} samples, which cannot be filtered; store their magnitude as float"
        )
    if EXIF in first.tags or GPS in first.tags:
        warn(f"the EXIF and GPS blocks of {name} are not kept; copy them with: exiftool -TagsFromFile INPUT OUTPUT")
    if len(tiff.pages) == 1 and (count := _stack_length(tiff)) > 1:
        return Pages(name, count, _stack_behind_one_page(tiff, count, name))
    return Pages(name, len(tiff.pages), _pages(tiff, name, warn))


def with_flipped_signs(pixels: NDArray[Any]) -> NDArray[Any]:
    """CIELab's a and b are signed bytes or words beside an unsigned L. This makes them unsigned, or signed again."""
    if pixels.dtype.kind != "u":
        return pixels
    flipped = pixels.copy()
    flipped[..., 1:3] ^= 1 << 8 * pixels.itemsize - 1
    return flipped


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
        yield replace(page, native=page.native | {"tags": [], "stack": {}}) if index else page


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
    kind = next((kind for kind in ("imagej", "ome", "shaped") if getattr(source, f"is_{kind}")), None)
    stack = [tag.astuple() for tag in source.tags if kind and tag.code in _STACK_TAGS]
    tags = [tag.astuple() for tag in source.tags if tag.code in _KEPT_TAGS and not (kind and tag.code in _STACK_TAGS)]
    bit_depth = _bit_depth(source, pixels)
    is_packed = source.bitspersample == bit_depth and compression == COMPRESSION.NONE
    lookup = source.colormap if photometric in _GREY and pixels.dtype.kind == "u" else None
    keeps_shape = kind != "shaped" or pixels.shape[2] == source.samplesperpixel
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
        last_band_is_alpha=bool(source.extrasamples and source.extrasamples[-1]),
        white_is_zero=photometric == PHOTOMETRIC.MINISWHITE,
        bit_depth=bit_depth,
        full_scale=(0, 2**bit_depth - 1) if bit_depth else None,
        nodata=_nodata(source) if pixels.shape[2] == source.samplesperpixel else None,
        track=track,
        native_format=TIFF.name,
        native={
            "byteorder": byteorder,
            "tags": tags,
            "stack": {kind: stack} if kind and keeps_shape else {},
            "options": {
                "photometric": photometric,
                "extrasamples": source.extrasamples or None,
                "compression": compression,
                "resolution": source.resolution,
                "resolutionunit": source.resolutionunit,
                "tile": (source.tilelength, source.tilewidth) if source.is_tiled else None,
                "planarconfig": source.planarconfig,
                **({"bitspersample": bit_depth} if is_packed else {}),
                **({"colormap": lookup} if lookup is not None and lookup.shape[-1] == 256**pixels.itemsize else {}),
            },
        },
        native_names=_names_for({tag[0] for tag in tags}, kind, has_lookup=lookup is not None),
    )


def _names_for(codes: set[Any], kind: str | None, *, has_lookup: bool) -> tuple[str, ...]:
    present = {
        "georeferencing": codes.intersection(_GEO_TAGS),
        "the stack's axes and units": kind in ("imagej", "ome"),
        "TIFF tags": codes.difference(_GEO_TAGS, [SOFTWARE]) or has_lookup,
    }
    return tuple(name for name in present if present[name])


def _plain_samples(source: TiffPage, pixels: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """Resolve a palette and samples of less than a byte. In ImageJ, a palette only tints what was measured."""
    if source.photometric == PHOTOMETRIC.PALETTE and source.colormap is not None and not source.parent.is_imagej:
        # Entries have 16 bits, though some writers fill in only 8.
        colours = (source.colormap.T >> (8 if source.colormap.max() > 255 else 0)).astype(np.uint8)
        return np.dstack([colours[pixels[..., 0].astype(np.intp)], pixels[..., 1:].astype(np.uint8)]), PHOTOMETRIC.RGB
    if source.photometric == PHOTOMETRIC.YCBCR and source.compression in _JPEG:
        return pixels, PHOTOMETRIC.RGB  # The JPEG decoder has converted it.
    if source.photometric == PHOTOMETRIC.CIELAB:
        return with_flipped_signs(pixels), source.photometric
    bits = np.array(source.bitspersample)
    if pixels.dtype.kind in "ub" and bits.max() < 8:
        pixels = np.rint(pixels * (255 / (2**bits - 1))).astype(np.uint8)
    return pixels, source.photometric


def _bit_depth(source: TiffPage, pixels: NDArray[Any]) -> int | None:
    """Of samples that are packed, or that state their greatest value."""
    if pixels.dtype != np.uint16:
        return None
    if source.bitspersample in range(9, 16):
        return source.bitspersample
    white = int(np.max(source.tags.valueof(MAX_SAMPLE_VALUE, 0)))
    return next((bits for bits in range(9, 16) if 2**bits - 1 == white and pixels.max() <= white), None)


def _nodata(source: TiffPage) -> float | None:
    with suppress(ValueError):
        return float(str(source.tags.valueof(GDAL_NODATA, "")).replace(",", "."))
    return None


def _model(photometric: int, channels: int, extra_samples: tuple[int, ...]) -> ColourModel:
    alpha = any(extra_samples)  # An extra sample of kind 0 is data, such as infrared.
    if photometric in _GREY and channels == 1 + alpha:
        return "grey"
    if photometric == PHOTOMETRIC.RGB and (channels == 3 or (channels == 4 and (alpha or not extra_samples))):
        return "rgb"
    if photometric in _LUMA_CHROMA:
        return "luma-chroma"
    return "cmyk" if photometric == PHOTOMETRIC.SEPARATED and channels == 4 else "bands"


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    first = next(source.pages)
    settings, options = first.settings_for(TIFF.name), _options(first)
    big = source.count is None or source.count * first.pixels.nbytes > _MAX_CLASSIC_BYTES
    # ImageJ reads an uncompressed stack as one run of bytes after the first page, and knows no BigTIFF.
    is_raw = options["compression"] == COMPRESSION.NONE and not options.get("tile") and "bitspersample" not in options
    in_one_piece = is_raw and "imagej" in settings.get("stack", ())
    # ImageJ's tags hold numbers in the file's byte order.
    with TiffWriter(path, bigtiff=big and not in_one_piece, byteorder=settings.get("byteorder"), ome=False) as tiff:
        for page in itertools.chain([first], source.pages):
            _write_page(tiff, page, contiguous=in_one_piece, truncate=in_one_piece and big)


def _write_page(tiff: TiffWriter, page: Page, **layout: Any) -> None:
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
