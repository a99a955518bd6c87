"""Take away the fixed pattern that a dark frame shows, and mend its hot pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtfilter.core.images import Image, colour_count, colour_planes
from rtfilter.frames.colour import luma_chroma_matrix
from rtfilter.frames.light import LightRange
from rtfilter.frames.offsets import OffsetRemover, layout_of
from rtfilter.frames.stripes import SIGMA_PER_MAD
from rtfilter.frames.unpacking import Images
from rtfilter.frames.yuv import Size

# A hot pixel is not linear, and may saturate, so it is replaced. It stands out from its neighbours by so many times
# what the others do, and in integers by so many steps at least, since a coded dark frame may be quite flat.
HOT_SIGMAS, LEAST_HOT = 8.0, 8.0
HOT_REACH = 2  # Those neighbours are so far away, which is past the blot that a camera makes of it.
MENDING_REACH = 4  # It is mended from the nearest good sample each way, within so many.
DIRECTIONS = np.array([(-1, 1, 0, 0), (0, 0, -1, 1)])


@dataclass(frozen=True)
class Dark:
    """The mean of frames that were taken with the lens covered."""

    images: Images
    span: float | None = None  # from black to white, if it came from integers that may be of another depth
    name: str = "the dark frame"

    def check_size(self, shape: tuple[int, ...]) -> None:
        """Raise ValueError unless a picture of this shape is of the same size."""
        own, theirs = (Size(*each[1::-1]) for each in (self.images[0].shape, shape))
        if own != theirs:
            raise ValueError(f"{self.name} is {own}, but the picture is {theirs}; record it at that size")


class DarkCorrector:
    """Correct the frames of one video by a dark frame. If that has other planes than they, only its luma is used."""

    def __init__(self, dark: Dark) -> None:
        self.dark = dark
        self._layout: object = None

    def __call__(self, images: Images, bit_depth: int | None, full_range: bool | None, order: str) -> Images:
        """Return a frame's corrected images, which are valid until the next call. Raise ValueError for another size."""
        if (layout := (layout_of(images), bit_depth, full_range)) != self._layout:
            self.dark.check_size(images[0].shape)
            light, span = LightRange(images, bit_depth, full_range), self.dark.span
            scale = light.span / span if span and images[0].dtype.kind == "u" else 1
            darks = _like(self.dark.images, images, order)
            self._correctors = [_Corrector(*pair, scale, bit_depth) for pair in zip(images, darks, strict=False)]
            self._layout = layout
        corrected = [correct(image) for correct, image in zip(self._correctors, images, strict=False)]
        return *corrected, *images[len(corrected) :]


def _like(darks: Images, images: Images, order: str) -> Sequence[Image]:
    """Return a dark frame's images if they fit a frame's, and otherwise its luma alone."""
    shapes = ([plane.shape for image in each for plane in colour_planes(image)] for each in (darks, images))
    if next(shapes) == next(shapes) and len(darks) == len(images):
        return darks
    first = np.atleast_3d(darks[0])
    return [first[..., :3] @ luma_chroma_matrix(order)[0] if colour_count(first) == 3 else first[..., 0]]


class _Corrector:
    """Correct one image of each frame."""

    def __init__(self, first: Image, dark: Image, scale: float, bit_depth: int | None) -> None:
        self._remove = OffsetRemover(first, bit_depth, len(first))
        pattern = np.dstack(colour_planes(dark)).astype(float) * scale
        pattern = np.where(np.isfinite(pattern), pattern, np.nanmedian(pattern))
        around = [np.roll(pattern, HOT_REACH * step, (0, 1)) for step in DIRECTIONS.T]
        excess = abs(pattern - np.median(around, axis=0))
        limit = max(HOT_SIGMAS * SIGMA_PER_MAD * np.median(excess), LEAST_HOT * (first.dtype.kind == "u"))
        is_hot = excess > limit
        self._remove.pattern[...] = pattern - pattern.mean(axis=(0, 1), where=~is_hot)  # which keeps the level
        is_hot = np.broadcast_to(is_hot, self._remove.pattern.shape)
        self._hot = np.nonzero(is_hot)
        self._neighbours = _good_neighbours(is_hot)

    def __call__(self, image: Image) -> Image:
        samples = np.atleast_3d(image := self._remove(image))
        _, lower, upper, _ = np.sort(samples[self._neighbours], axis=0)
        middle = lower + (upper - lower) / 2
        samples[self._hot] = np.where(np.isfinite(middle), middle, samples[self._hot])
        return image


def _good_neighbours(is_hot: Image) -> tuple[Image, Image, Image]:
    """Return the indices of the samples that mend each hot one, with a row for each direction."""
    *places, colours = np.nonzero(is_hot)
    last = np.subtract(is_hot.shape[:2], 1)[:, None, None]
    found = np.repeat(np.array(places)[:, None], DIRECTIONS.shape[1], axis=1)
    for reach in range(1, MENDING_REACH + 1):
        further = np.array(places)[:, None] + DIRECTIONS[..., None] * reach
        found = np.where(
            is_hot[*found, colours], abs(last - abs(last - abs(further))).clip(max=last), found
        )  # mirrored
    return found[0], found[1], colours
