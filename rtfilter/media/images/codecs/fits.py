"""FITS, through Astropy: the first image or cube in a file. Its rows are stored bottom first."""

import itertools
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
from rtfilter.media.images.formats import FITS, ImageFormat
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn, check_frame_size

# What described the old samples.
_STALE_CARDS = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_WHITE = 65535
_COLOUR_PLANES = 3  # a cube of so many is a colour picture, unless its third axis is said to be something else


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    with _quietly():
        units = fits.open(file, memmap=False, ignore_blank=True, lazy_load_hdus=False)
    images = [index for index, unit in enumerate(units) if unit.is_image and len(getattr(unit, "shape", ())) >= 2]
    if not images:
        raise RtfilterError(f"{name} holds no image, only tables, spectra or headers")
    if len(images) > 1:
        warn(f"{name} holds {len(images)} images; only the first is denoised")
    unit, header = units[images[0]], units[images[0]].header.copy()
    *outer, height, width = unit.shape
    check_frame_size(name, width, height)
    is_colour = outer == [_COLOUR_PLANES] and header.get("CTYPE3", "RGB").upper().startswith("RGB")
    down = 1 if header.get("ROWORDER") == "TOP-DOWN" else -1
    with _quietly():
        others = [_raw_copy(file, index) for index in range(len(units)) if index != images[0]]
    native = {"header": header, "outer": outer, "down": down, "others": others, "place": images[0]}

    def pages() -> Iterator[Page]:
        full_scale = None
        for index in [()] if is_colour else np.ndindex(*outer):
            with _quietly():
                values = unit.section[(*index, ...)]
            values, nodata = _with_blanks(values.astype(values.dtype.newbyteorder("=")), header)
            pixels = (np.moveaxis(values, 0, -1) if is_colour else values[..., None])[::down]
            full_scale = full_scale or _full_scale(pixels)
            yield Page(
                pixels,
                "rgb" if is_colour else "grey",
                nodata=nodata,
                full_scale=full_scale,
                bayer=None if is_colour else _bayer(header, flipped=down < 0 and height % 2 == 0),
                native_format=FITS.name,
                native={"stack": native} if len(outer) > is_colour else {"still": native},
                native_names=("FITS header", *["further FITS extensions"] * (len(others) > images[0])),
            )

    return Pages(name, 1 if is_colour else int(np.prod(outer)), pages())


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    first = next(source.pages)
    settings = first.settings_for(FITS.name)
    original = settings.get("stack") or settings.get("still") or {}
    planes = [
        np.moveaxis(page.pixels[:: original.get("down", -1)], -1, 0) for page in itertools.chain([first], source.pages)
    ]
    data = np.stack(planes)
    outer = [length for length in data.shape[:2] if length > 1]
    if original and np.prod(original["outer"]) == np.prod(outer):
        outer = original["outer"]
    data = data.reshape(*outer, *data.shape[2:]).astype(
        np.float32 if data.dtype == np.float16 else data.dtype, copy=False
    )
    if first.nodata is not None and data.dtype.kind == "f":
        data[data == first.nodata] = np.nan  # the format's own mark

    header, place = original["header"].copy() if original else fits.Header(), original.get("place", 0)
    for card in _STALE_CARDS:
        header.remove(card, ignore_missing=True, remove_all=True)
    if not original and len(planes) > 1:
        header[f"CTYPE{data.ndim}"] = "FRAME"  # or three frames would be read as one in colour
    with _quietly(), path.open("wb") as file:
        unit = (fits.ImageHDU if place else fits.PrimaryHDU)(data, header)
        if first.nodata is not None and data.dtype.kind != "f":
            unit.header["BLANK"] = int(first.nodata) - int(unit.header.get("BZERO", 0))
        others = original.get("others", [])
        fits.HDUList([*others[:place], unit, *others[place:]]).writeto(file, output_verify="silentfix+ignore")


def _raw_copy(file: IO[bytes], index: int) -> Any:
    file.seek(0)
    return fits.open(file, memmap=False, do_not_scale_image_data=True)[index].copy()


def _with_blanks(values: Image, header: Any) -> tuple[Image, float | None]:
    """BLANK is stated as it is stored, before any scaling."""
    if not isinstance(header.get("BLANK"), int) or header["BITPIX"] < 0:
        return values, None
    scale = header.get("BSCALE", 1)
    blank = header["BLANK"] * scale + header.get("BZERO", 0)
    if values.dtype.kind != "f":
        return values, float(blank)
    return np.where(np.abs(values - blank) < abs(scale) / 2, np.nan, values), None


def _full_scale(pixels: Image) -> tuple[float, float] | None:
    if pixels.dtype in (np.uint8, np.uint16):
        return None
    values = pixels[np.isfinite(pixels)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if pixels.dtype.kind != "f" and low >= 0 and high <= _WHITE:
        return 0, _WHITE
    return low, high if high > low else low + 1


def _bayer(header: Any, *, flipped: bool) -> str | None:
    order = str(header.get("BAYERPAT", "")).strip().lower()
    return None if order not in ORDERS else order[2:] + order[:2] if flipped else order


@contextmanager
def _quietly() -> Iterator[None]:
    """Astropy remarks on every card that strays from the standard. A file that is cut off fails when it is read."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield
