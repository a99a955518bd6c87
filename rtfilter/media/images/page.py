"""One picture of an image file, with what must travel with its pixels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from numpy.typing import NDArray

from rtfilter.core.rasters import ArrayFormat
from rtfilter.media.request import Warn

# What the channels are. Grey and RGB may have one more, for alpha; "luma-chroma" is Lab or YCbCr.
ColourModel = Literal["grey", "rgb", "cmyk", "luma-chroma", "bands"]
UPRIGHT = 1  # the EXIF orientation of a picture that is stored as it is shown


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
