"""Split an interlaced frame into its two fields, which show different moments, and weave their results together."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rtfilter.frames.unpacking import Images

MIN_INTERLACED_HEIGHT = 4  # Below it, a field of 4:2:0 has no chroma row.


def split(images: Images) -> list[Images]:
    """Return the top and the bottom field. A frame that is too low to have fields is returned as the only one."""
    if len(images[0]) < MIN_INTERLACED_HEIGHT or min(map(len, images)) < 2:
        return [images]
    return [tuple(image[parity::2] for image in images) for parity in (0, 1)]


def weave(fields: Sequence[Images]) -> Images:
    """Interleave the rows of a top and a bottom field. A single field is a progressive picture, and is returned."""
    if len(fields) == 1:
        return fields[0]
    woven = []
    for top, bottom in zip(*fields, strict=True):
        image = np.empty((len(top) + len(bottom), *top.shape[1:]), top.dtype)
        image[0::2] = top
        image[1::2] = bottom
        woven.append(image)
    return tuple(woven)


def receivers(count: int, deliver: Callable[[Images], None]) -> list[Callable[[Images], None]]:
    """Return a function to take each field's result. Whichever is called last delivers the woven frame."""
    results: dict[int, Images] = {}

    def receive(parity: int, images: Images) -> None:
        results[parity] = images
        if len(results) == count:
            deliver(weave([results[each] for each in range(count)]))

    return [partial(receive, parity) for parity in range(count)]
