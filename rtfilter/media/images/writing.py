"""Write pages to one image file or to numbered files, and warn of whatever the format cannot store."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.media.images import exif
from rtfilter.media.images.codecs import load_codec
from rtfilter.media.images.formats import EXR, GIF, JPEG, TIFF, FileSequence, ImageFormat
from rtfilter.media.images.light import encoded, linearised
from rtfilter.media.images.page import Page, Pages, apply_orientation, check_channels, to_integer_samples
from rtfilter.media.request import Request, Warn
from rtfilter.media.safe_output import atomic_output

FIRST_NUMBER = 1  # as FFmpeg counts
SHORTEST_GIF_MILLISECONDS = 20  # browsers show a shorter frame for 100
LARGEST_JPEG_EXIF = 65533  # bytes, as in any one segment


def save_images(
    source: Pages, path: Path, image_format: ImageFormat, sequence: FileSequence | None, request: Request
) -> None:
    """Write the pages to the file `path`, or one to each file of `sequence` if that is given."""
    warn = request.observer.warn
    if image_format is EXR or "floats" not in image_format.features:
        convert = linearised if image_format is EXR else encoded
        source = replace(source, pages=(convert(page, request) for page in source.pages))
    if sequence is None:
        pages = (page.without_stack_metadata(warn) for page in source.pages) if source.is_sequence else source.pages
        with atomic_output(path, request.overwrite) as temporary:
            write_pages(temporary, replace(source, pages=pages), image_format, warn)
        return
    stale = set(sequence.numbers())
    for count, page in enumerate(source.pages, FIRST_NUMBER):
        number = count if page.number is None else page.number
        if page.milliseconds is not None:
            warn("not kept in numbered files: the frames' times and the looping")
        single = (
            page
            if source.is_sequence or source.count == 1
            else replace(page.without_stack_metadata(warn), milliseconds=None)
        )
        with atomic_output(sequence.path(number), request.overwrite) as temporary:
            write_pages(temporary, Pages(source.name, 1, iter([single])), image_format, warn)
        stale.discard(number)
    if stale:
        warn(f"{len(stale)} files from before remain among the new ones, such as {sequence.path(min(stale))}")


def write_pages(path: Path, source: Pages, image_format: ImageFormat, warn: Warn) -> None:
    """Convert the pages to what `image_format` can store, and write them with its codec."""
    pages = (_fit_to_format(page, image_format, source.name, warn) for page in _allowed_pages(source, image_format))
    load_codec(image_format).write(path, replace(source, pages=pages), image_format)


def _allowed_pages(source: Pages, image_format: ImageFormat) -> Iterator[Page]:
    """Return the pages, or raise RtfilterError if there are several and the format takes only one."""
    first = next(source.pages)
    if "pages" in image_format.features or (first.milliseconds is not None and "animation" in image_format.features):
        return itertools.chain([first], source.pages)
    if next(source.pages, None) is not None:
        raise RtfilterError(
            f"{source.name} has several frames, which cannot go into one {image_format.name}; write a .tif, a video, "
            f"or numbered files such as frame_%04d{image_format.extensions[0]}"
        )
    return iter([first])


def _holds_exif(image_format: ImageFormat, block: bytes) -> bool:
    """Return False if the block is too large for a JPEG, or cannot be taken apart for a TIFF."""
    if image_format is TIFF:
        try:
            exif.parse(block)
        except ValueError:
            return False
    return image_format is not JPEG or len(exif.PREFIX + block.removeprefix(exif.PREFIX)) <= LARGEST_JPEG_EXIF


def _fit_to_format(page: Page, image_format: ImageFormat, name: str, warn: Warn) -> Page:
    """Return the page converted to what `image_format` can store, and warn of what is lost."""
    features = image_format.features
    if "any channels" not in features:
        check_channels(page, name, cmyk="CMYK" in features)
    if "floats" not in features:
        # Deep grey is most often a measurement, and deep colour a picture to look at.
        keep_counts = "bit depth" in features or ("16 bits" in features and page.model == "grey")
        page = to_integer_samples(page, name, warn, keep_counts=keep_counts)
        if page.full_scale and "bit depth" not in features:
            warn(
                f"the samples keep their values, but {image_format.name} cannot say that {page.full_scale[1]} is white"
            )
    elif image_format is EXR and page.pixels.dtype.kind != "f" and page.native_format != EXR.name:
        warn("the samples keep their values, though in an EXR white is 1; --transfer scales a picture to that")
    if max(page.pixels.shape[:2]) > image_format.max_side:
        raise RtfilterError(f"{name} is too large for {image_format.name}, at {image_format.max_side} pixels a side")

    page_features = {
        "16 bits": page.pixels.dtype == np.uint16,
        "alpha": page.has_alpha,
        "no-data value": page.nodata is not None,
        "colour profile": page.icc_profile,
        "EXIF": page.exif,
        "XMP": page.xmp,
        "resolution": page.dpi,
        "animation": page.milliseconds,
    }
    lost = [feature for feature, present in page_features.items() if present and feature not in features]
    if page.exif and not _holds_exif(image_format, page.exif):
        lost.append("EXIF, which is damaged or too large")
        page = replace(page, exif=None)
    if page.native_format != image_format.name:
        lost += page.native_names
    if "floats" in features and image_format is not TIFF:
        lost += ["white as zero"] * page.white_is_zero
        lost += ["64 bits"] * (image_format is EXR and page.pixels.itemsize == 8)
        lost += ["the kind of alpha"] * (image_format is EXR and page.has_alpha and not page.premultiplied)
    if image_format is GIF:
        lost.append("colours beyond 256")
    if image_format is GIF and 0 < round(page.milliseconds or 0) < SHORTEST_GIF_MILLISECONDS:
        warn("browsers play a GIF of over 50 frames a second slowly; a .webp keeps its speed")
    if lost:
        warn(f"not kept in {image_format.name}: {', '.join(lost)}")

    if "alpha" in lost:
        page = replace(page, pixels=page.pixels[..., :-1])
    if "16 bits" in lost:
        page = replace(page, pixels=((page.pixels.astype(np.uint32) + 128) // 257).astype(np.uint8))
    return page if "EXIF" in features else apply_orientation(page)
