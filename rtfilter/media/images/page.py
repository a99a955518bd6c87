"""One picture of an image file, with what must travel with its pixels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from rtfilter.core.rasters import ArrayFormat, as_dtype
from rtfilter.errors import RtfilterError
from rtfilter.media.images.formats import EXR
from rtfilter.media.request import Warn

# What the channels are. Grey and RGB may have one more, for alpha; "luma-chroma" is Lab or YCbCr.
ColourModel = Literal["grey", "rgb", "cmyk", "luma-chroma", "bands"]
UPRIGHT = 1  # the EXIF orientation of a picture that is stored as it is shown

WHITE = 65535
# How to turn the pixels of each EXIF orientation upright: swap the axes or not, then a step down and a step across.
TURNS = {
    UPRIGHT: (False, 1, 1),
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}


@dataclass(frozen=True)
class Page:
    pixels: NDArray[Any]  # (height, width, channels), as stored: the orientation is not applied
    model: ColourModel
    orientation: int = UPRIGHT
    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    lossy: bool = False
    premultiplied: bool = False  # whether the colours are already scaled by alpha
    last_band_is_alpha: bool = False  # in models other than grey and RGB
    white_is_zero: bool = False
    bit_depth: int | None = None  # of uint16 samples that use fewer than 16
    full_scale: tuple[float, float] | None = None  # black and white, where they are not the ends of uint8 or uint16
    nodata: float | None = None  # the value of missing samples
    bayer: str | None = None  # the order of a raw mosaic
    interlaced: bool = False
    number: int | None = None  # in the name of its file, in a sequence
    milliseconds: float | None = None  # how long it shows, in an animation
    track: int = 0  # Pages of one track follow each other in time; a stack has a track for each channel.
    # What only the source's format can hold: that format's name, the writer's settings, and their names for a warning.
    native_format: str | None = None
    native: dict[str, Any] = field(default_factory=dict)
    native_names: tuple[str, ...] = ()

    @property
    def has_alpha(self) -> bool:
        return (self.model, self.pixels.shape[2]) in (("grey", 2), ("rgb", 4))

    @property
    def image(self) -> NDArray[Any]:
        return self.pixels if self.pixels.shape[2] > 1 else self.pixels[..., 0]

    @property
    def array_format(self) -> ArrayFormat:
        """Grey and RGB are filtered as a whole, other channels one by one."""
        if self.model in ("grey", "rgb"):
            return ArrayFormat(nodata=self.nodata, bit_depth=self.bit_depth)
        return ArrayFormat(alpha=self.last_band_is_alpha, nodata=self.nodata, bit_depth=self.bit_depth, bands=True)

    def regrouped(self, warn: Warn) -> Self:
        """For a file with other pages than its own had, where what described that whole `stack` would be false."""
        if self.native.get("stack", {}).keys() - {"shaped"}:
            warn("what describes a whole stack, such as its axes and units, is not kept when it is split or joined")
        return replace(self, native={key: value for key, value in self.native.items() if key != "stack"})

    def settings_for(self, image_format: str) -> dict[str, Any]:
        return self.native if self.native_format == image_format else {}


@dataclass(frozen=True)
class Pages:
    name: str
    count: int | None
    pages: Iterator[Page]
    is_sequence: bool = False  # whether each came from a file of its own


def upright(page: Page) -> Page:
    """For destinations with no orientation tag."""
    swap, down, across = TURNS[page.orientation]
    pixels = page.pixels.swapaxes(0, 1) if swap else page.pixels
    return replace(page, pixels=pixels[::down, ::across], orientation=UPRIGHT)


def check_channels(page: Page, name: str, *, cmyk: bool = False) -> None:
    if page.model not in ("grey", "rgb") and not (page.model == "cmyk" and cmyk):
        raise RtfilterError(f"{name} is neither grey nor RGB, and this format cannot hold its channels; write a .tif")


def plain(page: Page, name: str, warn: Warn, *, keep_counts: bool = False) -> Page:
    """As uint8 or uint16, with black at 0 and straight alpha. Unless `keep_counts`, white is the type's greatest."""
    if page.pixels.dtype not in (np.uint8, np.uint16) and not page.full_scale:
        raise RtfilterError(f"{name} has {page.pixels.dtype} samples, which this format cannot hold; write a .tif")
    if page.native_format == EXR.name:
        warn("an EXR's linear light is written with no transfer curve, so it will look dark; a .tif keeps its floats")
    if page.full_scale and not (keep_counts and page.pixels.dtype == np.uint16):
        page = _stretched(page, *page.full_scale, warn)
    pixels, white = page.pixels, int(page.full_scale[1]) if page.full_scale else np.iinfo(page.pixels.dtype).max
    if page.white_is_zero:
        pixels = np.dstack([white - pixels[..., :1], pixels[..., 1:]])
    if page.premultiplied and page.has_alpha:
        colours = np.rint(pixels[..., :-1] * (white / np.maximum(pixels[..., -1:], 1))).clip(0, white)
        pixels = np.dstack([colours.astype(pixels.dtype), pixels[..., -1:]])
    return replace(page, pixels=pixels, premultiplied=False, white_is_zero=False)


def _stretched(page: Page, black: float, white: float, warn: Warn) -> Page:
    values = (page.pixels.astype(float) - black) * (WHITE / (white - black))
    if (black, white) not in ((0, 1), (0, WHITE)):
        warn(f"samples from {black:g} to {white:g} are scaled to the output's full range; a .tif keeps their values")
    if not (values.min() >= -0.5 and values.max() <= WHITE + 0.5):
        warn(f"samples beyond {black:g} to {white:g} are clipped; a .tif keeps them")
    pixels = as_dtype(np.nan_to_num(values), np.dtype(np.uint16))
    return replace(page, pixels=pixels, full_scale=None, bit_depth=None)
