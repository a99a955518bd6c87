"""Find the planes of a frame whose Y, U and V share one buffer, shaped as OpenCV shapes them."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.images import Image, channel_count

SHAPES = {
    "i420": "(height * 3 / 2, width), with an even height and width",
    "nv12": "(height * 3 / 2, width), with an even height and width, or the pair (Y, UV)",
    "yuyv": "(height, width, 2), with an even width",
}


def planes_in(arrays: Sequence[Image], layout: str) -> tuple[Image, ...]:
    """Return Y, U and V from arrays in this layout. They are views, if the arrays are contiguous."""
    first, height, width = arrays[0], *arrays[0].shape[:2]
    if len(arrays) == 2 and layout == "nv12" and first.ndim == 2 and (pairs := _pairs(first, arrays[1])) is not None:
        return first, pairs[..., 0], pairs[..., 1]
    if len(arrays) == 1 and not width % 2:
        if layout == "yuyv" and channel_count(first) == 2:
            return first[..., 0], first[:, ::2, 1], first[:, 1::2, 1]
        if layout != "yuyv" and channel_count(first) == 1 and not height % 3:
            luma, chroma = np.split(first.reshape(height, width), [height // 3 * 2])
            if layout == "nv12":
                return luma, chroma[:, ::2], chroma[:, 1::2]
            return luma, *chroma.reshape(2, height // 3, width // 2)
    found = ", ".join(str(array.shape) for array in arrays)
    raise ValueError(f"with layout={layout!r}, a frame has the shape {SHAPES[layout]}; got {found}")


def suspected_layout(arrays: Sequence[Image]) -> str | None:
    """Return the layout that interleaved chroma suggests, if any. I420 cannot be told from a grey picture."""
    first = arrays[0]
    if len(arrays) > 1:
        return "nv12" if len(arrays) == first.ndim == 2 and _pairs(first, arrays[1]) is not None else None
    if first.shape[1] % 2:
        return None
    if channel_count(first) == 2:
        return "yuyv" if ambiguity.alternates(first[..., 1]) and not ambiguity.alternates(first[..., 0]) else None
    if first.ndim == 2 and not len(first) % 3:
        luma, chroma = np.split(first, [len(first) // 3 * 2])
        return "nv12" if ambiguity.alternates(chroma) and not ambiguity.alternates(luma) else None
    return None


def _pairs(luma: Image, chroma: Image) -> Image | None:
    """Return interleaved chroma as (height, width, 2), or None if its shape does not suit the luma."""
    down, across = (-(-length // 2) for length in luma.shape)
    return chroma.reshape(down, across, 2) if chroma.shape in ((down, 2 * across), (down, across, 2)) else None
