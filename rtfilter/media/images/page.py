"""Define `Page`, one picture of an image file with its metadata, and the conversions that simpler formats need."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from rtfilter.core.rasters import ArrayFormat, as_dtype
from rtfilter.errors import RtfilterError
from rtfilter.media.request import Warn

# What the channels are. Grey and RGB may have one more, for alpha; "luma-chroma" is Lab or YCbCr.
ColourModel = Literal["grey", "rgb", "cmyk", "luma-chroma", "bands"]
UPRIGHT = 1  # the EXIF orientation of a picture that is stored as it is shown

UINT16_MAX = 65535
# How to turn the pixels of each EXIF orientation upright: whether to transpose, then the row and column steps.
ORIENTATION_STEPS = {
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
    """One picture of an image file, with the metadata that must be written out with its pixels."""

    pixels: NDArray[Any]  # (height, width, channels), as stored: the orientation is not applied
    model: ColourModel
    orientation: int = UPRIGHT
    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    lossy: bool = False
    premultiplied: bool = False  # whether the colours are already scaled by alpha
    last_band_is_alpha: bool = False  # only for models other than grey and RGB
    white_is_zero: bool = False
    transfer: str | None = None  # "linear" or "srgb", if the curve is known
    bit_depth: int | None = None  # of uint16 samples that use fewer than 16
    full_scale: tuple[float, float] | None = None  # black and white, unless they span all of uint8 or uint16
    nodata: float | None = None  # the value of missing samples
    bayer: str | None = None  # the order of a raw mosaic
    interlaced: bool = False
    number: int | None = None  # its file's number, if it is from numbered files
    milliseconds: float | None = None  # its duration, if it is from an animation
    plays: int = 0  # how often that animation is played; 0 is without end
    is_wanted: bool = True  # If not, it lies just outside a video's part, and only runs the filter in or out.
    track: int = 0  # Pages of one track follow each other in time; a stack has a track for each channel.
    # Metadata that only the source's format can store: that format's name, the settings for its writer, and what to
    # call them in a warning when another format is written.
    native_format: str | None = None
    native: dict[str, Any] = field(default_factory=dict)
    native_names: tuple[str, ...] = ()

    @property
    def has_alpha(self) -> bool:
        return (self.model, self.pixels.shape[2]) in (("grey", 2), ("rgb", 4))

    @property
    def image(self) -> NDArray[Any]:
        """The pixels, without the channel axis if there is only one channel."""
        return self.pixels if self.pixels.shape[2] > 1 else self.pixels[..., 0]

    @property
    def array_format(self) -> ArrayFormat:
        """How the denoiser is to read the pixels: grey and RGB as one picture, other channels as separate bands."""
        if self.model in ("grey", "rgb"):
            return ArrayFormat(nodata=self.nodata, bit_depth=self.bit_depth)
        return ArrayFormat(alpha=self.last_band_is_alpha, nodata=self.nodata, bit_depth=self.bit_depth, bands=True)

    def without_stack_metadata(self, warn: Warn) -> Self:
        """Return the page without the metadata of its whole stack, which is false once a stack is split or joined."""
        if self.native.get("stack", {}).keys() - {"shaped"}:
            warn("what describes a whole stack, such as its axes and units, is not kept when it is split or joined")
        return replace(self, native={key: value for key, value in self.native.items() if key != "stack"})

    def native_settings(self, image_format: str) -> dict[str, Any]:
        """Return the writer's settings that came from the source, if that was in the format named, or else none."""
        return self.native if self.native_format == image_format else {}


@dataclass(frozen=True)
class Pages:
    """The pages of one input, which can be iterated once. `count` is None if their number is unknown."""

    name: str
    count: int | None
    pages: Iterator[Page]
    is_sequence: bool = False  # whether each page came from a numbered file of its own


def apply_orientation(page: Page) -> Page:
    """Return the page with its pixels turned upright, for an output that has no orientation tag."""
    transpose, row_step, column_step = ORIENTATION_STEPS[page.orientation]
    pixels = page.pixels.swapaxes(0, 1) if transpose else page.pixels
    return replace(page, pixels=pixels[::row_step, ::column_step], orientation=UPRIGHT)


def across_and_step(orientation: int) -> tuple[int, int]:
    """Return the stored axis that is shown from left to right, and the step by which it is."""
    transpose, _, column_step = ORIENTATION_STEPS[orientation]
    return 1 - transpose, column_step


def beside(
    left: NDArray[Any], right: NDArray[Any], orientation: int, shape: tuple[int, ...] | None = None
) -> NDArray[Any]:
    """Return two pictures as one that shows them side by side. To fit a `shape`, the first that is stored is cut."""
    axis, step = across_and_step(orientation)
    first, second = (left, right)[::step]
    kept = range(shape[axis] - second.shape[axis] if shape else first.shape[axis])
    return np.concatenate([first.take(kept, axis), second], axis)


def check_channels(page: Page, name: str, *, cmyk: bool = False) -> None:
    """Raise RtfilterError unless the page is grey or RGB, or is CMYK and `cmyk` allows that."""
    if page.model not in ("grey", "rgb") and not (page.model == "cmyk" and cmyk):
        raise RtfilterError(f"{name} is neither grey nor RGB, and this format cannot hold its channels; write a .tif")


def to_integer_samples(page: Page, name: str, warn: Warn, *, keep_counts: bool = False) -> Page:
    """Return the page as uint8 or uint16, with black at 0 and alpha not premultiplied.

    Samples are rescaled so that white is the type's maximum. With `keep_counts`, uint16 samples keep their values.
    """
    if page.pixels.dtype not in (np.uint8, np.uint16) and not page.full_scale:
        raise RtfilterError(f"{name} has {page.pixels.dtype} samples, which this format cannot hold; write a .tif")
    if page.full_scale and not (keep_counts and page.pixels.dtype == np.uint16):
        page = _rescale_to_uint16(page, *page.full_scale, warn)
    pixels = page.pixels
    white = int(page.full_scale[1]) if page.full_scale else np.iinfo(page.pixels.dtype).max
    if page.white_is_zero:
        pixels = np.dstack([white - pixels[..., :1], pixels[..., 1:]])
    if page.premultiplied and page.has_alpha:
        colours = np.rint(pixels[..., :-1] * (white / np.maximum(pixels[..., -1:], 1))).clip(0, white)
        pixels = np.dstack([colours.astype(pixels.dtype), pixels[..., -1:]])
    return replace(page, pixels=pixels, premultiplied=False, white_is_zero=False)


def _rescale_to_uint16(page: Page, black: float, white: float, warn: Warn) -> Page:
    """Return the page with the range from `black` to `white` mapped to all of uint16, clipping what lies outside."""
    values = (page.pixels.astype(float) - black) * (UINT16_MAX / (white - black))
    if (black, white) not in ((0, 1), (0, UINT16_MAX)):
        warn(f"samples from {black:g} to {white:g} are scaled to the output's full range; a .tif keeps their values")
    if not (values.min() >= -0.5 and values.max() <= UINT16_MAX + 0.5):
        warn(f"samples beyond {black:g} to {white:g} are clipped; a .tif keeps them")
    pixels = as_dtype(np.nan_to_num(values), np.dtype(np.uint16))
    return replace(page, pixels=pixels, full_scale=None, bit_depth=None)
