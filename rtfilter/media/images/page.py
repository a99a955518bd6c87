"""One picture of an image file, with what must travel with its pixels."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from numpy.typing import NDArray

# What the channels are. Grey and RGB may have one more, for alpha; "bands" are any others, such as Lab or spectral.
ColourModel = Literal["grey", "rgb", "cmyk", "bands"]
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
    milliseconds: float | None = None  # how long it shows, in an animation
    track: int = 0  # Pages of one track follow each other in time; a stack has a track for each channel.
    # What only the source's format can hold: that format's name, the writer's settings, and their names for a warning.
    native_format: str | None = None
    native: dict[str, Any] = field(default_factory=dict)
    native_names: tuple[str, ...] = ()

    @property
    def has_alpha(self) -> bool:
        return (self.model, self.pixels.shape[2]) in (("grey", 2), ("rgb", 4))

    def settings_for(self, image_format: str) -> dict[str, Any]:
        return self.native if self.native_format == image_format else {}


@dataclass(frozen=True)
class Pages:
    name: str
    count: int | None
    pages: Iterator[Page]
