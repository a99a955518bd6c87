"""Find where black, white and neutral colour lie in a video's samples, so that its light can be scaled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image, colour_count, subsample
from rtfilter.core.levels import OVERSHOOT, USUAL_WHITES

# The levels of limited-range Y, U and V.
VIDEO_BLACK, VIDEO_WHITE, NEUTRAL, VIDEO_CHROMA_SPAN = 16 / 256, 235 / 256, 0.5, 224 / 256
BELOW_BLACK, BELOW_BLACK_SHARE = 12 / 256, 0.01  # planes with so many samples so low use the full range


class Encoding(NamedTuple):
    """What a frame says of how its samples stand for light."""

    full_range: bool | None = None  # of Y, U and V
    matrix: str = "bt601"
    curve: int = 2  # its number in ITU-T H.273, in which 2 means that none is stated


class LightRange:
    """Hold the value of `black`, and the `span` from there to white, for frames that are like the first.

    Unless `full_range` says, integer Y, U and V are taken to be in the limited range, until darker samples
    show otherwise.
    """

    def __init__(self, first: Sequence[Image], bit_depth: int | None, full_range: bool | None = None) -> None:
        self.is_yuv = len(first) == 3
        self._white = _white_of(first[0], bit_depth)
        self._top = self._white + (first[0].dtype.kind == "u")
        self._is_unsigned = first[0].dtype.kind == "u"
        self._is_limited = self.is_yuv and self._is_unsigned and not full_range
        self._is_guessed = full_range is None

    @property
    def black(self) -> float:
        return VIDEO_BLACK * self._top if self._is_limited else 0.0

    @property
    def span(self) -> float:
        return (VIDEO_WHITE - VIDEO_BLACK) * self._top if self._is_limited else self._white

    @property
    def chroma_span(self) -> float:
        return VIDEO_CHROMA_SPAN * self._top if self._is_limited else self._white

    def levels(self, pixels: Image) -> Image:
        """Return the brightness of some pixels of a frame's first image, from 0 at black to 1 at white."""
        if pixels.ndim == 3:
            pixels = np.asarray(pixels[..., : colour_count(pixels)].mean(axis=2, dtype=np.float32))
        if self._is_limited and self._is_guessed:
            below = int(np.count_nonzero(pixels < BELOW_BLACK * self._top))
            self._is_limited = below < BELOW_BLACK_SHARE * pixels.size
        return (pixels.astype(np.float32, copy=False) - self.black) / self.span

    def neutral(self, chroma: Sequence[Image]) -> float:
        """Return the value of grey in U and V. Floats are taken to be centred on zero if either has a negative one."""
        is_centred = not self._is_unsigned and any(subsample(plane).min() < 0 for plane in chroma)
        return 0.0 if is_centred else NEUTRAL * self._top


def _white_of(plane: Image, bit_depth: int | None) -> float:
    """Return the value of white. A dark picture does not show it, so integers of unknown depth use all their bits."""
    if plane.dtype.kind == "u":
        return 2.0 ** (bit_depth or 8 * plane.itemsize) - 1
    top = float(np.nan_to_num(subsample(plane), posinf=0).max())
    return next((white for white in USUAL_WHITES if top <= OVERSHOOT * white), top)
