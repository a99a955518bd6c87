"""Read and write TIFF of any sample type and any number of pages, through tifffile."""

import itertools
import math
import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from tifffile import (
    COMPRESSION,
    DATATYPE,
    EXTRASAMPLE,
    PHOTOMETRIC,
    PLANARCONFIG,
    RESUNIT,
    TiffFile,
    TiffPage,
    TiffTag,
    TiffWriter,
)

from rtfilter.errors import RtfilterError
from rtfilter.media.images import exif
from rtfilter.media.images.exif import EXIF, GPS, ORIENTATION
from rtfilter.media.images.extras import warn_of_trailer_at
from rtfilter.media.images.formats import TIFF, ImageFormat
from rtfilter.media.images.page import UPRIGHT, ColourModel, Page, Pages
from rtfilter.media.request import Warn, check_frame_size
from rtfilter.media.safe_output import open_for_library

DESCRIPTION = 270
MAX_SAMPLE_VALUE = 281
SOFTWARE = 305
XMP = 700
ICC_PROFILE = 34675
GDAL_NODATA = 42113
DNG_VERSION = 50706
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)  # GeoTIFF, GDAL and a satellite's geometry
# Tags that stay true when the pixels change.
_KEPT_TAGS = (
    *(269, DESCRIPTION, 271, 272, 285, SOFTWARE, 306, 315, 33432, 33723),  # names, camera, date, rights, IPTC
    *(286, 287, 301, 316, 318, 319, *range(332, 338)),  # position, transfer curve, computer, primaries, inks
    *_GEO_TAGS,
    *(33421, 33422),  # a mosaic's pattern
)
_STACK_TAGS = (DESCRIPTION, 50838, 50839)  # these may describe the file as a whole; the last two are ImageJ's
_FIRST_PRIVATE_TAG = 32768
# These describe how the samples are stored, or what range they have.
_LAYOUT_TAGS = {*range(254, 260), *range(262, 267), 273, *range(277, 285), 292, 293, 296, 297, 317, 320}
_LAYOUT_TAGS |= {*range(322, 326), 330, *range(338, 342), 347, *range(512, 522), *range(529, 533), *range(32995, 32999)}
_UNDERSTOOD_TAGS = (*_LAYOUT_TAGS, ORIENTATION, XMP, ICC_PROFILE, EXIF, GPS, GDAL_NODATA, *_STACK_TAGS)
_METAMORPH_TAGS = range(33628, 33632)  # with these, a reader would take each page for a whole stack
_TYPES_WITHOUT_OFFSETS = (DATATYPE.ASCII, DATATYPE.RATIONAL, DATATYPE.SRATIONAL, DATATYPE.FLOAT, DATATYPE.DOUBLE)
_SPARE_BYTES = 64  # GDAL and tifffile leave a few at the end, to which nothing points
_LUMA_CHROMA = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB, PHOTOMETRIC.YCBCR)
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.CFA)
_LOSSLESS = (COMPRESSION.NONE, COMPRESSION.LZW, COMPRESSION.PACKBITS, COMPRESSION.ZSTD, COMPRESSION.LZMA)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
# These are TIFF files too, but their first page is only a preview.
_CAMERA_RAW = (".dng", ".nef", ".nrw", ".cr2", ".arw", ".sr2", ".pef", ".srw", ".3fr", ".iiq", ".erf", ".dcr")
_CENTIMETRES_PER_INCH = 2.54

# tifffile cannot write a directory within another. It is given these unassigned tags, whose values keep the room.
_PLACEHOLDERS = {EXIF: EXIF - 1, GPS: GPS + 1}
_MAX_CLASSIC_BYTES = 2**31  # Half the format's limit, since compression can also enlarge.
_OME_TYPE = re.compile(rb"""(<(?:\w+:)?Pixels\b[^>]*?\sType=["'])\w+""")
_SCANIMAGE_CHANNELS = re.compile(r"channels?Save\s*=\s*\[([^]]*)]")
_OME_BITS = re.compile(rb"""\sSignificantBits=["']\d+["']""")


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    """Return the file's pages, each with the tags and options that `write` needs to reproduce its layout."""
    tiff = TiffFile(file, is_scanimage=False)  # or tifffile guesses where the pages are, and misses the last
    first = tiff.pages.first
    if Path(name).suffix.lower() in _CAMERA_RAW or DNG_VERSION in first.tags:
        raise RtfilterError(f"{name} is a camera raw file; develop it to a 16-bit TIFF first")
    if first.dtype is not None and first.dtype.kind == "c":
        raise RtfilterError(
            f"{name} has {first.dtype} samples, which cannot be filtered; store their magnitude as float"
        )
    if len(tiff.pages) == 1 and (count := _truncated_stack_length(tiff)) > 1:
        if not _warn_of_lost_tags(first, name, warn):
            _warn_of_trailer(file, max(_end_of(first), first.dataoffsets[0] + count * first.nbytes), name, warn)
        return Pages(name, count, _read_truncated_stack(tiff, count, name, _exif_of(first, file, name, warn)))
    return Pages(name, len(tiff.pages), _read_pages(tiff, file, name, warn))


def _is_kept(tag: TiffTag) -> bool:
    """Return whether a tag is copied. A maker's own is, unless it may point into the old file."""
    is_private = tag.code >= _FIRST_PRIVATE_TAG and tag.code not in (*_UNDERSTOOD_TAGS, *_METAMORPH_TAGS)
    return tag.code in _KEPT_TAGS or (is_private and tag.dtype in _TYPES_WITHOUT_OFFSETS)


def _as_extra_tag(tag: TiffTag) -> tuple[Any, ...]:
    """Return a tag as tifffile's writer takes it. Given a fraction's bytes, that would count them as two."""
    code, kind, count, data, once = tag.astuple()
    if kind not in (DATATYPE.RATIONAL, DATATYPE.SRATIONAL):
        return code, kind, count, data, once
    terms = struct.unpack(f"{tag.parent.tiff.byteorder}{2 * tag.count}{tag.dataformat[-1]}", data)
    return code, kind, count, terms, once


def _warn_of_lost_tags(source: TiffPage, name: str, warn: Warn) -> bool:
    """Warn of a page's tags that are not kept, and return whether any tag may point past the end of the rest."""
    lost = [tag for tag in source.tags if tag.code not in _UNDERSTOOD_TAGS and not _is_kept(tag)]
    if lost:
        listed = ", ".join(tag.name if tag.name == str(tag.code) else f"{tag.code} ({tag.name})" for tag in lost)
        warn(f"these TIFF tags of {name} are not kept, and may hold a scale or a camera's settings: {listed}")
    return EXIF in source.tags or GPS in source.tags or bool(lost)


def _exif_of(source: TiffPage, file: IO[bytes], name: str, warn: Warn) -> bytes | None:
    """Return a page's EXIF and GPS directories as an EXIF block, if it has any."""
    if EXIF in source.tags or GPS in source.tags:
        try:
            return exif.from_tiff(file, source.offset, exif.Layout(source.parent.byteorder, source.parent.is_bigtiff))
        except ValueError as error:
            warn(f"the EXIF of {name} is damaged, and is not kept: {error}")
    return None


def _end_of(source: TiffPage) -> int:
    """Return the offset after the last byte of a page: of its list of tags, their values, or its samples."""
    layout = source.parent.tiff
    listed = source.offset + layout.tagnosize + len(source.tags) * layout.tagsize + layout.offsetsize
    values = (tag.valueoffset + tag.valuebytecount for tag in source.tags)
    return max(listed, *values, *map(sum, zip(source.dataoffsets, source.databytecounts, strict=False)))


def _flip_lab_signs(pixels: NDArray[Any]) -> NDArray[Any]:
    """Convert CIELab's a and b, which TIFF stores signed beside an unsigned L, to offset unsigned values or back."""
    if pixels.dtype.kind != "u":
        return pixels
    flipped = pixels.copy()
    flipped[..., 1:3] ^= 1 << 8 * pixels.itemsize - 1
    return flipped


def _read_pages(tiff: TiffFile, file: IO[bytes], name: str, warn: Warn) -> Iterator[Page]:
    """Yield every full-size page, skipping previews, pyramid levels and masks."""
    channel_of = _channel_of_page(tiff)
    end, is_all_read = 0, True  # what has been named as lost may lie past the end of the rest
    for index in range(len(tiff.pages)):
        source = tiff.pages.get(index, cache=False).aspage()
        end = max(end, _end_of(source))
        is_skipped = index and (source.is_reduced or source.is_mask)
        if source.subifds or is_skipped:
            is_all_read = False
            warn(f"the previews, pyramid levels and masks of {name} are not kept")
        if is_skipped:
            continue
        is_all_read &= not _warn_of_lost_tags(source, name, warn)
        check_frame_size(name, source.imagewidth, source.imagelength * source.imagedepth, source.samplesperpixel)
        block = _exif_of(source, file, name, warn)
        for pixels in _channels_last(source, source.asarray(squeeze=False)):
            yield _make_page(source, pixels, tiff.byteorder, channel_of[index % len(channel_of)], block)
    if _points_to_a_missing_page(tiff):
        warn(f"{name} is cut off after {len(tiff.pages)} whole pages")
    elif is_all_read:
        _warn_of_trailer(file, end, name, warn)


def _warn_of_trailer(file: IO[bytes], end: int, name: str, warn: Warn) -> None:
    if file.seek(0, os.SEEK_END) > end + _SPARE_BYTES:
        warn_of_trailer_at(file, end, TIFF, name, warn)


def _channels_last(source: TiffPage, samples: NDArray[Any]) -> NDArray[Any]:
    """Reshape tifffile's (separate samples, depth, height, width, interleaved samples) to have all channels last."""
    return np.moveaxis(samples, 0, -1).reshape(*source.shaped[1:4], -1)


def _truncated_stack_length(tiff: TiffFile) -> int:
    """Return the number of pictures in a truncated stack, or 1 for any other file.

    A truncated stack has tags for its first page only, followed by the pixels of all pages. ImageJ writes one when it
    exceeds 4 GB, MetaMorph always does, and tifffile does on request.
    """
    if not (tiff.is_imagej or tiff.is_shaped or tiff.is_stk) or not tiff.series[0].is_truncated:
        return 1
    return int(tiff.series[0].size // tiff.pages.first.size)


def _read_truncated_stack(tiff: TiffFile, count: int, name: str, block: bytes | None) -> Iterator[Page]:
    """Yield the pages of a truncated stack, reading each from its offset in the file."""
    source = tiff.pages.first
    channel_of = _channel_of_page(tiff)
    check_frame_size(name, source.imagewidth, source.imagelength, source.samplesperpixel)
    if source.compression != COMPRESSION.NONE:
        raise RtfilterError(f"{name} is a compressed stack of {count} planes behind one header; save it uncompressed")
    assert source.dtype is not None
    for index in range(count):
        tiff.filehandle.seek(source.dataoffsets[0] + index * source.nbytes)
        samples = tiff.filehandle.read_array(tiff.byteorder + source.dtype.char, source.size).reshape(source.shaped)
        page = _make_page(
            source, _channels_last(source, samples)[0], tiff.byteorder, channel_of[index % len(channel_of)], block
        )
        yield replace(page, exif=None, native=page.native | {"tags": [], "stack": {}}) if index else page


def _channel_of_page(tiff: TiffFile) -> list[int]:
    """Return the channel of each page of a stack that names its axes, as a list that repeats in the file."""
    first = tiff.pages.first
    if saved := _SCANIMAGE_CHANNELS.search(first.software + first.description):
        return list(range(len(re.findall(r"\d+", saved[1])) or 1))
    if not (tiff.is_imagej or tiff.is_ome or tiff.is_fluoview or (tiff.is_shaped and '"axes"' in first.description)):
        return [0]
    series = tiff.series[0]
    axes = series.axes[: -len(series.keyframe.axes)]
    if "C" not in axes:
        return [0]
    channels, *inner_axes = series.shape[axes.index("C") : len(axes)]
    return [channel for channel in range(channels) for _ in range(math.prod(inner_axes))]


def _points_to_a_missing_page(tiff: TiffFile) -> bool:
    """Return whether the last page links to a further one that is not in the file, which tifffile does not report."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    return len(link) < tiff.tiff.offsetsize or struct.unpack(tiff.tiff.offsetformat, link)[0] != 0


def _make_page(source: TiffPage, pixels: NDArray[Any], byteorder: str, track: int, block: bytes | None) -> Page:
    """Return a `Page` with these pixels, and with the metadata and the layout of the TIFF page `source`."""
    pixels, photometric = _plain_samples(source, pixels)
    compression = source.compression if source.compression in _LOSSLESS else COMPRESSION.ADOBE_DEFLATE
    kind = next((kind for kind in ("imagej", "ome", "shaped") if getattr(source, f"is_{kind}")), None)
    stack = [tag.astuple() for tag in source.tags if kind and tag.code in _STACK_TAGS]
    tags = [_as_extra_tag(tag) for tag in source.tags if _is_kept(tag) and not (kind and tag.code in _STACK_TAGS)]
    bit_depth = _bit_depth(source, pixels)
    is_packed = source.bitspersample == bit_depth and compression == COMPRESSION.NONE
    colour_map = source.colormap if photometric in _GREY and pixels.dtype.kind == "u" else None
    keeps_shape = kind != "shaped" or pixels.shape[2] == source.samplesperpixel
    scale = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: _CENTIMETRES_PER_INCH}.get(RESUNIT(source.resolutionunit))
    orientation = source.tags.valueof(ORIENTATION)
    xmp = source.tags.valueof(XMP)
    return Page(
        pixels,
        _colour_model(photometric, pixels.shape[2], source.extrasamples),
        orientation=int(orientation) if orientation in range(1, 9) else UPRIGHT,
        icc_profile=source.tags.valueof(ICC_PROFILE),
        exif=block,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp,
        dpi=(source.resolution[0] * scale, source.resolution[1] * scale)
        if scale and "XResolution" in source.tags
        else None,
        premultiplied=EXTRASAMPLE.ASSOCALPHA in source.extrasamples,
        last_band_is_alpha=bool(source.extrasamples and source.extrasamples[-1]),
        white_is_zero=photometric == PHOTOMETRIC.MINISWHITE,
        bit_depth=bit_depth,
        full_scale=(0, 2**bit_depth - 1) if bit_depth else None,
        nodata=_gdal_nodata(source) if pixels.shape[2] == source.samplesperpixel else None,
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
                **(
                    {"colormap": colour_map}
                    if colour_map is not None and colour_map.shape[-1] == 256**pixels.itemsize
                    else {}
                ),
            },
        },
        native_names=_native_names(
            {tag[0] for tag in tags if not (block and tag[0] in exif.DESCRIPTIVE_TAGS)},
            kind,
            has_colour_map=colour_map is not None,
        ),
    )


def _native_names(codes: set[Any], kind: str | None, *, has_colour_map: bool) -> tuple[str, ...]:
    """Return the names, for a warning, of the metadata that only a TIFF can store."""
    present = {
        "georeferencing": codes.intersection(_GEO_TAGS),
        "the stack's axes and units": kind in ("imagej", "ome"),
        "TIFF tags": codes.difference(_GEO_TAGS, [SOFTWARE]) or has_colour_map,
    }
    return tuple(name for name in present if present[name])


def _plain_samples(source: TiffPage, pixels: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """Return directly filterable samples and their photometric interpretation.

    A palette becomes RGB, except in ImageJ files, where it only tints measured values. Samples of less than a byte are
    scaled to 8 bits.
    """
    if source.photometric == PHOTOMETRIC.PALETTE and source.colormap is not None and not source.parent.is_imagej:
        # Entries have 16 bits, though some writers fill in only 8.
        colours = (source.colormap.T >> (8 if source.colormap.max() > 255 else 0)).astype(np.uint8)
        return np.dstack([colours[pixels[..., 0].astype(np.intp)], pixels[..., 1:].astype(np.uint8)]), PHOTOMETRIC.RGB
    if source.photometric == PHOTOMETRIC.YCBCR and source.compression in _JPEG:
        return pixels, PHOTOMETRIC.RGB  # The JPEG decoder has converted it.
    if source.photometric == PHOTOMETRIC.CIELAB:
        return _flip_lab_signs(pixels), source.photometric
    bits = np.array(source.bitspersample)
    if pixels.dtype.kind in "ub" and bits.max() < 8:
        pixels = np.rint(pixels * (255 / (2**bits - 1))).astype(np.uint8)
    return pixels, source.photometric


def _bit_depth(source: TiffPage, pixels: NDArray[Any]) -> int | None:
    """Return the bit depth of uint16 samples that are packed or that state a lower maximum, or else None."""
    if pixels.dtype != np.uint16:
        return None
    if source.bitspersample in range(9, 16):
        return source.bitspersample
    white = int(np.max(source.tags.valueof(MAX_SAMPLE_VALUE, 0)))
    return next((bits for bits in range(9, 16) if 2**bits - 1 == white and pixels.max() <= white), None)


def _gdal_nodata(source: TiffPage) -> float | None:
    """Return the no-data value in GDAL's tag, or None if there is no valid one."""
    with suppress(ValueError):
        return float(str(source.tags.valueof(GDAL_NODATA, "")).replace(",", "."))
    return None


def _colour_model(photometric: int, channels: int, extra_samples: tuple[int, ...]) -> ColourModel:
    """Return what the channels mean, from the photometric interpretation and the kinds of the extra samples."""
    alpha = any(extra_samples)  # An extra sample of kind 0 is data, such as infrared.
    if photometric in _GREY and channels == 1 + alpha:
        return "grey"
    if photometric == PHOTOMETRIC.RGB and (channels == 3 or (channels == 4 and (alpha or not extra_samples))):
        return "rgb"
    if photometric in _LUMA_CHROMA:
        return "luma-chroma"
    return "cmyk" if photometric == PHOTOMETRIC.SEPARATED and channels == 4 else "bands"


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    """Write the pages with the layout of a TIFF source, and as BigTIFF if they may be too large otherwise."""
    first = next(source.pages)
    settings = first.native_settings(TIFF.name)
    options = _write_options(first)
    big = source.count is None or source.count * first.pixels.nbytes > _MAX_CLASSIC_BYTES
    # ImageJ reads an uncompressed stack as one run of bytes after the first page, and knows no BigTIFF.
    is_raw = options["compression"] == COMPRESSION.NONE and not options.get("tile") and "bitspersample" not in options
    contiguous = is_raw and "imagej" in settings.get("stack", ())
    # ImageJ's tags hold numbers in the file's byte order.
    layout = exif.Layout(settings.get("byteorder", "<"), big and not contiguous)
    blocks = {}
    with (
        open_for_library(path) as file,
        TiffWriter(file, bigtiff=layout.is_big, byteorder=settings.get("byteorder", "<"), ome=False) as tiff,
    ):
        for index, page in enumerate(itertools.chain([first], source.pages)):
            if page.exif:
                blocks[index] = page.exif
            _write_page(tiff, page, _exif_tags(page, layout), contiguous=contiguous, truncate=contiguous and big)
    if blocks:
        _fill_placeholders(path, blocks, layout)


def _exif_tags(page: Page, layout: exif.Layout) -> list[Any]:
    """Return a placeholder for each directory in the page's EXIF, and its descriptive tags unless a TIFF gave them."""
    tags = []
    for code, value in exif.parse(page.exif).items() if page.exif else ():
        if isinstance(value, dict) and value:
            room = bytes(len(exif.pack(value, 0, layout)))
            tags.append((_PLACEHOLDERS[code], DATATYPE.UNDEFINED, len(room), room, False))
        elif isinstance(value, exif.Value) and value.kind == DATATYPE.ASCII and page.native_format != TIFF.name:
            tags.append((code, DATATYPE.ASCII, 0, value.data.rstrip(b"\0"), False))
    return tags


def _fill_placeholders(path: Path, blocks: dict[int, bytes], layout: exif.Layout) -> None:
    """Write the directories of each page's EXIF over the values of its placeholders, and point to them."""
    with path.open("r+b") as file:
        patches = []
        with TiffFile(file, is_scanimage=False) as tiff:
            for index in (index for index in blocks if index < len(tiff.pages)):  # a truncated stack has one
                tags = tiff.pages.get(index, cache=False).aspage().tags
                for code, directory in exif.parse(blocks[index]).items():
                    if isinstance(directory, dict) and (tag := tags.get(_PLACEHOLDERS[code])):
                        patches.append((tag.offset, exif.pointer_entry(code, tag.valueoffset, layout)))
                        patches.append((tag.valueoffset, exif.pack(directory, tag.valueoffset, layout)))
        for offset, data in patches:
            file.seek(offset)
            file.write(data)


def _write_page(tiff: TiffWriter, page: Page, exif_tags: list[Any], **layout: Any) -> None:
    """Append one page to the file, converting its samples back to how TIFF stores them."""
    options = _write_options(page)
    pixels = page.pixels
    if options["photometric"] == PHOTOMETRIC.CIELAB:
        pixels = _flip_lab_signs(pixels)
    if pixels.shape[2] == 1:
        pixels = pixels[..., 0]
        options["planarconfig"] = None
    elif options["planarconfig"] == PLANARCONFIG.SEPARATE:
        pixels = np.moveaxis(pixels, 2, 0)
    tiff.write(
        pixels,
        iccprofile=page.icc_profile,
        extratags=_write_tags(page) + exif_tags,
        software=False,
        metadata=None,
        **options,
        **layout,
    )


def _write_options(page: Page) -> dict[str, Any]:
    """Return tifffile's options for a page: those of a TIFF source, or else defaults with Deflate compression."""
    options: dict[str, Any] = dict(page.native_settings(TIFF.name).get("options", {})) or {
        "photometric": {"rgb": "rgb", "cmyk": "separated"}.get(page.model, "minisblack"),
        "extrasamples": ("assocalpha" if page.premultiplied else "unassalpha",) if page.has_alpha else None,
        "compression": COMPRESSION.ADOBE_DEFLATE,
        "resolution": page.dpi,
        "planarconfig": PLANARCONFIG.CONTIG,
    }
    if page.pixels.dtype.kind == "f":  # After --dtype: floats cannot be packed or have a colour map.
        options = {key: value for key, value in options.items() if key not in ("bitspersample", "colormap")}
        if options["photometric"] == PHOTOMETRIC.PALETTE:
            options["photometric"] = PHOTOMETRIC.MINISBLACK
    return options


def _write_tags(page: Page) -> list[Any]:
    """Return the extra tags for a page: those kept from a TIFF source, and those that state the page's metadata."""
    settings = page.native_settings(TIFF.name)
    channels = page.pixels.shape[2]
    tags = [
        *settings.get("tags", ()),
        *(_with_ome_type_updated(tag, page) for own in settings.get("stack", {}).values() for tag in own),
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


def _with_ome_type_updated(tag: tuple[Any, ...], page: Page) -> tuple[Any, ...]:
    """Return the tag, with the sample type in an OME description changed to float if the page is now float32."""
    if tag[0] != DESCRIPTION or page.pixels.dtype != np.float32 or not _OME_TYPE.search(tag[3]):
        return tag
    return DESCRIPTION, "s", 0, _OME_BITS.sub(b"", _OME_TYPE.sub(rb"\1float", tag[3])).rstrip(b"\0"), True
