"""Read and write FITS through Astropy. A FITS file is a list of header and data units (HDUs)."""

import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.frames.mosaic import ORDERS
from rtfilter.media.images.extras import warn_of_trailer_at
from rtfilter.media.images.formats import FITS, ImageFormat
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn, check_frame_size
from rtfilter.media.safe_output import open_for_library

# These header cards describe the source's samples, so they are not copied.
_STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_CARD_BYTES = 80
_UINT16_MAX = 65535
_COLOUR_PLANES = 3  # A cube of this depth is read as RGB, unless CTYPE3 names its third axis as something else.


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    """Return the first image or cube as pages, with the top row first. The other HDUs are carried along unchanged."""
    with _ignore_astropy_warnings():
        hdus = fits.open(file, memmap=False, ignore_blank=True, lazy_load_hdus=False)
    images = [index for index, hdu in enumerate(hdus) if hdu.is_image and len(getattr(hdu, "shape", ())) >= 2]
    if not images:
        raise RtfilterError(f"{name} holds no image, only tables, spectra or headers")
    if len(images) > 1:
        warn(f"{name} holds {len(images)} images; only the first is denoised")
    file.seek(0)
    if re.match(FITS.signature, file.read(_CARD_BYTES)):  # else it is gzipped
        last = hdus.fileinfo(len(hdus) - 1)
        warn_of_trailer_at(file, last["datLoc"] + last["datSpan"], FITS, name, warn)
    hdu = hdus[images[0]]
    header = hdus[images[0]].header.copy()
    *outer_shape, height, width = hdu.shape
    check_frame_size(name, width, height)
    is_colour = outer_shape == [_COLOUR_PLANES] and header.get("CTYPE3", "RGB").upper().startswith("RGB")
    row_step = 1 if header.get("ROWORDER") == "TOP-DOWN" else -1
    with _ignore_astropy_warnings():
        others = [_copy_hdu(file, index) for index in range(len(hdus)) if index != images[0]]
    native = {
        "header": header,
        "outer_shape": outer_shape,
        "row_step": row_step,
        "others": others,
        "hdu_index": images[0],
    }

    def pages() -> Iterator[Page]:
        full_scale = None
        for index in [()] if is_colour else np.ndindex(*outer_shape):
            with _ignore_astropy_warnings():
                values = hdu.section[(*index, ...)]
            values, nodata = _resolve_blanks(values.astype(values.dtype.newbyteorder("=")), header)
            pixels = (np.moveaxis(values, 0, -1) if is_colour else values[..., None])[::row_step]
            full_scale = full_scale or _full_scale(pixels)
            yield Page(
                pixels,
                "rgb" if is_colour else "grey",
                nodata=nodata,
                full_scale=full_scale,
                bayer=None if is_colour else _bayer_order(header, flipped=row_step < 0 and height % 2 == 0),
                native_format=FITS.name,
                native={"stack": native} if len(outer_shape) > is_colour else {"still": native},
                native_names=("FITS header", *["further FITS extensions"] * (len(others) > images[0])),
            )

    return Pages(name, 1 if is_colour else int(np.prod(outer_shape)), pages())


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    """Write the pages as one image or cube, with the header and the other HDUs of a FITS source."""
    first = next(source.pages)
    settings = first.native_settings(FITS.name)
    original = settings.get("stack") or settings.get("still") or {}
    planes = [
        np.moveaxis(page.pixels[:: original.get("row_step", -1)], -1, 0)
        for page in itertools.chain([first], source.pages)
    ]
    data = np.stack(planes)
    outer_shape = [length for length in data.shape[:2] if length > 1]
    if original and np.prod(original["outer_shape"]) == np.prod(outer_shape):
        outer_shape = original["outer_shape"]
    data = data.reshape(*outer_shape, *data.shape[2:]).astype(
        np.float32 if data.dtype == np.float16 else data.dtype, copy=False
    )
    if first.nodata is not None and data.dtype.kind == "f":
        data[data == first.nodata] = np.nan  # FITS marks missing floats with NaN.

    header = original["header"].copy() if original else fits.Header()
    hdu_index = original.get("hdu_index", 0)
    for card in _STALE_CARDS:
        header.remove(card, ignore_missing=True, remove_all=True)
    if not original and len(planes) > 1:
        header[f"CTYPE{data.ndim}"] = "FRAME"  # or three frames would be read as one in colour
    with _ignore_astropy_warnings(), open_for_library(path) as file:
        hdu = (fits.ImageHDU if hdu_index else fits.PrimaryHDU)(np.ascontiguousarray(data), header)
        if first.nodata is not None and data.dtype.kind != "f":
            hdu.header["BLANK"] = int(first.nodata) - int(hdu.header.get("BZERO", 0))
        others = original.get("others", [])
        fits.HDUList([*others[:hdu_index], hdu, *others[hdu_index:]]).writeto(file, output_verify="silentfix+ignore")


def _copy_hdu(file: IO[bytes], index: int) -> Any:
    """Return a copy of one HDU, with its samples unscaled."""
    file.seek(0)
    return fits.open(file, memmap=False, do_not_scale_image_data=True)[index].copy()


def _resolve_blanks(values: Image, header: Any) -> tuple[Image, float | None]:
    """Return the samples and their no-data value, from the header's BLANK. In floats, blanks become NaN instead.

    BLANK is a stored value, so BSCALE and BZERO are applied to it first.
    """
    if not isinstance(header.get("BLANK"), int) or header["BITPIX"] < 0:
        return values, None
    scale = header.get("BSCALE", 1)
    blank = header["BLANK"] * scale + header.get("BZERO", 0)
    if values.dtype.kind != "f":
        return values, float(blank)
    return np.where(np.abs(values - blank) < abs(scale) / 2, np.nan, values), None


def _full_scale(pixels: Image) -> tuple[float, float] | None:
    """Return the values to use as black and white, which FITS does not state, or None for uint8 and uint16."""
    if pixels.dtype in (np.uint8, np.uint16):
        return None
    values = pixels[np.isfinite(pixels)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if pixels.dtype.kind != "f" and low >= 0 and high <= _UINT16_MAX:
        return 0, _UINT16_MAX
    return low, high if high > low else low + 1


def _bayer_order(header: Any, *, flipped: bool) -> str | None:
    """Return the mosaic's order from BAYERPAT, if any, with its two rows swapped if `flipped`."""
    order = str(header.get("BAYERPAT", "")).strip().lower()
    return None if order not in ORDERS else order[2:] + order[:2] if flipped else order


@contextmanager
def _ignore_astropy_warnings() -> Iterator[None]:
    """Silence Astropy's warnings about nonstandard cards. A file that is cut off still fails when it is read."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield
