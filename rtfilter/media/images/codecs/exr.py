"""Read and write OpenEXR through its own library."""

from pathlib import Path
from typing import IO, Any

import numpy as np
import OpenEXR

from rtfilter.errors import RtfilterError
from rtfilter.media.images.formats import EXR, ImageFormat
from rtfilter.media.images.page import Page, Pages
from rtfilter.media.request import Warn, check_frame_size

_CHANNEL_NAMES = {1: "Y", 2: "YA", 3: "RGB", 4: "RGBA"}
_LOSSLESS = ("NO_COMPRESSION", "RLE_COMPRESSION", "ZIPS_COMPRESSION", "ZIP_COMPRESSION", "PIZ_COMPRESSION")
# These describe how the source was stored, so they are not copied to the output.
_LAYOUT_ATTRIBUTES = ("channels", "tiles", "type", "chunkCount", "preview", "lineOrder")
# These hold nothing to miss in another format, or are named by themselves.
_USUAL_ATTRIBUTES = {"compression", "dataWindow", "pixelAspectRatio", "screenWindowCenter", "screenWindowWidth"}
_USUAL_ATTRIBUTES |= {"displayWindow", "chromaticities"}


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    """Return the colour or luminance of the first part as one page. The rest is carried along unfiltered."""
    header = OpenEXR.File(file, header_only=True).header()
    (left, top), (right, bottom) = (map(int, corner) for corner in header["dataWindow"])
    check_frame_size(name, right - left + 1, bottom - top + 1, len(header["channels"]))
    file.seek(0)
    source = OpenEXR.File(file, separate_channels=True)
    if len(source.parts) > 1:
        warn(f"{name} has {len(source.parts)} parts; only the first is denoised")
    if "preview" in header or ("tiles" in header and header["tiles"].mode != OpenEXR.ONE_LEVEL):
        warn(f"the preview and the smaller levels of {name} are not kept")
    channels = {key: channel.pixels for key, channel in source.channels().items()}
    if "RY" in channels or any(pixels.dtype == object for pixels in channels.values()):
        raise RtfilterError(f"{name} is a deep or luminance-chroma EXR; flatten it to RGB first")
    names = _main_channels(list(channels))
    others = {key: pixels for key, pixels in channels.items() if key not in names}
    if others:
        warn(f"only {', '.join(names)} of {name} are denoised, not {', '.join(others)}")
    kept = {key: value for key, value in source.header().items() if key not in _LAYOUT_ATTRIBUTES}
    page = Page(
        np.dstack([channels[key] for key in names]),
        "rgb" if len(names) > 2 else "grey",
        full_scale=(0, 1),
        premultiplied=True,
        transfer="linear" if channels[names[0]].dtype.kind == "f" else None,
        native_format=EXR.name,
        native={"header": kept, "names": names, "others": others, "parts": list(source.parts[1:])},
        native_names=(
            *["further channels"] * bool(others),
            *["further parts"] * (len(source.parts) > 1),
            *["chromaticities"] * ("chromaticities" in kept),
            *["display window"] * (not np.array_equal(kept["displayWindow"], kept["dataWindow"])),
            *(f"the attribute {key}" for key in kept if key not in _USUAL_ATTRIBUTES),
        ),
    )
    return Pages(name, 1, iter([page]))


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    """Write one page as a losslessly compressed scanline EXR, with the header and all else of an EXR source."""
    page = next(source.pages)
    settings = page.native_settings(EXR.name)
    pixels = page.pixels if page.pixels.dtype == np.float16 or settings else page.pixels.astype(np.float32)
    names = settings.get("names") or _CHANNEL_NAMES[pixels.shape[2]]
    channels = {key: np.ascontiguousarray(pixels[..., index]) for index, key in enumerate(names)}
    header: dict[str, Any] = settings.get("header", {}) | {"type": OpenEXR.scanlineimage}
    if getattr(header.get("compression"), "name", None) not in _LOSSLESS:
        header["compression"] = OpenEXR.ZIP_COMPRESSION
    with path.open("wb") as file:
        first = OpenEXR.Part(header, channels | settings.get("others", {}), header.get("name", ""))
        OpenEXR.File([first, *settings.get("parts", ())]).write(file)


def _main_channels(names: list[str]) -> list[str]:
    """Return the names of the channels to denoise.

    These are the RGB or luminance channels that have no layer prefix; failing that, those of the first layer with
    colour; failing that, the first channel.
    """
    for layer in ["", *(name.removesuffix("R") for name in names if name.endswith(".R"))]:
        for letters in reversed(_CHANNEL_NAMES.values()):
            if set(wanted := [layer + letter for letter in letters]) <= set(names):
                return wanted
    return names[:1]
