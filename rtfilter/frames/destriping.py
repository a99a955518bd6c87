"""Take the stripes of a sensor's columns and rows out of each frame, before it is filtered."""

from collections.abc import Sequence

from rtfilter.core.images import Image, colour_planes
from rtfilter.frames.offsets import OffsetRemover
from rtfilter.frames.stripes import StripeMeter

# All is measured on the first few frames. After that, one direction of one plane has its turn on every few.
SETTLING_FRAMES, PERIOD = 3, 8


class Destriper:
    """Follow the stripes in each plane of one video's frames, and remove them."""

    def __init__(self, first: Sequence[Image], bit_depth: int | None) -> None:
        self._removers = [OffsetRemover(image, bit_depth, 1) for image in first]
        self._meters = [
            (index, colour, is_of_rows, StripeMeter())
            for index, image in enumerate(first)
            for colour in range(len(colour_planes(image)))
            for is_of_rows in (False, True)
        ]
        self._count = 0

    def __call__(self, images: Sequence[Image]) -> tuple[Image, ...]:
        """Return the next frame's images without stripes. They are valid until the next call."""
        turn, wait = divmod(self._count, PERIOD)
        due = self._meters if self._count < SETTLING_FRAMES else [self._meters[turn % len(self._meters)]] * (not wait)
        for index, colour, is_of_rows, meter in due:
            plane, remover = colour_planes(images[index])[colour], self._removers[index]
            offsets = remover.rows if is_of_rows else remover.pattern[0]
            offsets[:, colour] = meter(plane.T if is_of_rows else plane).offsets
        self._count += 1
        return tuple(remove(image) for remove, image in zip(self._removers, images, strict=True))
