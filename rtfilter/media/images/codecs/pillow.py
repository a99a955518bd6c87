"""Read and write JPEG, WebP, GIF and BMP through Pillow. `png` also uses it, for metadata and 8-bit animations."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import PIL.Image
from PIL import BmpImagePlugin, ExifTags, GifImagePlugin, JpegImagePlugin, PngImagePlugin, WebPImagePlugin
from PIL.ImageFile import ImageFile

from rtfilter.errors import RtfilterError
from rtfilter.media.images.formats import GIF, JPEG, WEBP, ImageFormat
from rtfilter.media.images.page import UPRIGHT, ColourModel, Page, Pages
from rtfilter.media.request import Warn, check_frame_size
from rtfilter.media.safe_output import open_for_library

LOSSY_QUALITY = 95  # Above it files grow fast, for no gain that can be seen.
DEFAULT_MILLISECONDS = 100  # What browsers give a frame that states no duration.
LARGEST_ANIMATION = 1 << 31  # bytes of pixels, all of which Pillow holds at once
_GIF_TICK_MILLISECONDS, _MOST_LOOPS = 10, 65535

# Opened by class, since PIL.Image.open refuses large scans at a limit that is set for the whole process.
_READERS: dict[str, type[ImageFile]] = {
    "PNG": PngImagePlugin.PngImageFile,
    "JPEG": JpegImagePlugin.JpegImageFile,
    "WEBP": WebPImagePlugin.WebPImageFile,
    "GIF": GifImagePlugin.GifImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
}
_MODELS: dict[str, ColourModel] = {"L": "grey", "LA": "grey", "RGB": "rgb", "RGBA": "rgb", "CMYK": "cmyk"}
_IPTC_MARKER = b"\xff\xed"
_WEBP_HEADER_BYTES = 12
_MOTION_PHOTO_FLAG = re.compile(rb"""(:(?:MicroVideo|MotionPhoto)(?:=["']|>))1""")


def open_image(file: IO[bytes], image_format: ImageFormat, name: str) -> ImageFile:
    """Read an image's header and check its size, without decoding its pixels."""
    image = _READERS[image_format.name](file)
    check_frame_size(name, *image.size)
    return image


def read(file: IO[bytes], image_format: ImageFormat, name: str, warn: Warn) -> Pages:
    """Return the picture, or each frame of an animation, as pages of 8-bit samples."""
    lossy = image_format is JPEG or (image_format is WEBP and _is_lossy_webp(file))
    file.seek(0)
    image = open_image(file, image_format, name)
    indices = frame_indices(image, name, warn)
    is_animated, plays = getattr(image, "is_animated", False), plays_of(image)
    native, native_names = _jpeg_settings(image, name, warn) if image_format is JPEG else ({}, ())

    def pages() -> Iterator[Page]:
        for index in indices:
            image.seek(index)
            plain = image if image.mode in _MODELS and "transparency" not in image.info else _to_plain_channels(image)
            yield Page(
                np.atleast_3d(np.asarray(plain)),
                _MODELS[plain.mode],
                lossy=lossy,
                milliseconds=image.info.get("duration") or DEFAULT_MILLISECONDS if is_animated else None,
                plays=plays,
                native_format=image_format.name,
                native=native,
                native_names=native_names,
                **metadata_of(image),
            )

    return Pages(name, len(indices), pages())


def frame_indices(image: PIL.Image.Image, name: str, warn: Warn) -> range:
    """Return the indices of the frames that are played. An APNG may begin with a still image that is not."""
    has_still = bool(image.info.get("default_image"))
    if has_still:
        warn(f"the still image that {name} shows where it cannot be played is replaced by its first frame")
    return range(has_still, getattr(image, "n_frames", 1))


def plays_of(image: PIL.Image.Image) -> int:
    """Return how often an animation is played. A GIF counts its repeats, and has none unless it says so."""
    loop = image.info.get("loop")
    return int(loop or 0) if image.format != GIF.name or loop == 0 else 1 + (loop or 0)


def metadata_of(image: PIL.Image.Image) -> dict[str, Any]:
    """Return the image's orientation, resolution, colour profile, EXIF and XMP, as keywords for `Page`."""
    # The base method reads the header's EXIF; PNG's own would decode the pixels first.
    orientation = PIL.Image.Image.getexif(image).get(ExifTags.Base.Orientation)
    dpi = image.info.get("dpi")
    if isinstance(xmp := image.info.get("xmp"), bytes):  # The clip is not kept, so a gallery must not look for it.
        image.info["xmp"] = _MOTION_PHOTO_FLAG.sub(rb"\g<1>0", xmp)
    return {
        "orientation": orientation if orientation in range(1, 9) else UPRIGHT,
        "dpi": (float(dpi[0]), float(dpi[1])) if dpi and all(each > 0 for each in dpi) else None,
        **{key: image.info.get(key) or None for key in ("icc_profile", "exif", "xmp")},
    }


def metadata_settings(page: Page, image_format: ImageFormat) -> dict[str, Any]:
    """Return the page's orientation, resolution, colour profile, EXIF and XMP, as keywords for `PIL.Image.save`."""
    exif = page.exif
    if not exif and page.orientation != UPRIGHT:
        tags = PIL.Image.Exif()
        tags[ExifTags.Base.Orientation] = page.orientation
        exif = tags.tobytes()
    if exif and not exif.startswith(b"Exif\0\0"):  # WebP stores it bare.
        exif = b"Exif\0\0" + exif
    settings: dict[str, Any] = {"icc_profile": page.icc_profile, "exif": exif, "xmp": page.xmp, "dpi": page.dpi}
    if image_format.name == "PNG" and page.xmp:
        settings["pnginfo"] = text = PngImagePlugin.PngInfo()
        text.add_itxt("XML:com.adobe.xmp", page.xmp)
    return {key: value for key, value in settings.items() if value}


def write(path: Path, source: Pages, image_format: ImageFormat) -> None:
    """Write one picture or an animation. WebP is written losslessly unless the source was lossy."""
    first = next(source.pages)
    settings = metadata_settings(first, image_format) | first.native_settings(image_format.name)
    if image_format is JPEG:
        settings = {"quality": LOSSY_QUALITY, "subsampling": "4:4:4"} | settings
    elif image_format is WEBP:
        settings |= {"quality": LOSSY_QUALITY} if first.lossy else {"lossless": True, "exact": True}
    images = []
    durations = []
    for page in itertools.chain([first], source.pages):
        images.append(_to_pillow(page))
        durations.append(page.milliseconds or DEFAULT_MILLISECONDS)
        if len(images) > 1 and len(images) * page.pixels.nbytes > LARGEST_ANIMATION:
            raise RtfilterError(f"{source.name} is too long for {image_format.name}, past frame {len(images) - 1}")
    if len(images) > 1:
        # Rounding the times, and not the durations, keeps the speed.
        tick = _GIF_TICK_MILLISECONDS if image_format is GIF else 1
        ticks = np.diff(np.rint(np.cumsum([0, *durations]) / tick)).clip(min=1).astype(int)
        settings |= {"save_all": True, "append_images": images[1:], "duration": (tick * ticks).tolist()}
        if image_format is not GIF or first.plays != 1:
            settings["loop"] = min(max(first.plays - (image_format is GIF), 0), _MOST_LOOPS)
        if image_format is GIF:
            settings["disposal"] = 2  # Clear between frames, or transparent parts show the one before.
    with open_for_library(path) as file:
        images[0].save(file, image_format.name, **settings)


def _to_pillow(page: Page) -> PIL.Image.Image:
    height, width, channels = page.pixels.shape
    mode = "CMYK" if page.model == "cmyk" else ("L", "LA", "RGB", "RGBA")[channels - 1]
    return PIL.Image.frombytes(mode, (width, height), page.pixels.tobytes())


def _to_plain_channels(image: PIL.Image.Image) -> PIL.Image.Image:
    """Convert an image with a palette, 1-bit samples or a transparent colour to grey or RGB, with alpha if needed."""
    mode = "L" if image.mode in ("1", "L") else "RGB"
    return image.convert(mode + "A" if image.has_transparency_data else mode)


def _jpeg_settings(image: Any, name: str, warn: Warn) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the settings that reproduce a JPEG's layout, IPTC and comment, and the names of the metadata in them."""
    if "mp" in image.info:
        warn(f"{name} holds further pictures (a preview, a depth or HDR gain map, a second view), which are not kept")
    segments = [data for marker, data in image.applist if marker == "APP13"]
    iptc = b"".join(_IPTC_MARKER + (len(data) + 2).to_bytes(2) + data for data in segments)
    settings = {"extra": iptc, "comment": image.info.get("comment"), "progressive": "progressive" in image.info}
    settings = {key: value for key, value in settings.items() if value}
    if (sampling := JpegImagePlugin.get_sampling(image)) >= 0:
        settings["subsampling"] = sampling
    names = tuple(label for key, label in (("extra", "IPTC"), ("comment", "comment")) if key in settings)
    return settings, names


def _is_lossy_webp(file: IO[bytes]) -> bool:
    """Return whether a WebP is lossy, which Pillow does not tell: its pixels are in a "VP8 " chunk, not in "VP8L"."""
    file.seek(_WEBP_HEADER_BYTES)
    while (header := file.read(8)) and header[:4] not in (b"VP8 ", b"VP8L"):
        size = int.from_bytes(header[4:], "little")
        file.seek(16 if header[:4] == b"ANMF" else size + size % 2, 1)  # Step into an animation's frame.
    return header[:4] == b"VP8 "
