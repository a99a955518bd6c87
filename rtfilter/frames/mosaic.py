"""Split a raw Bayer mosaic into two colour pictures of half its size, and join them again."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.images import Image, subsample

ORDERS = ("rggb", "bggr", "grbg", "gbrg")  # the top left 2x2 samples, row by row
NO_MOSAIC = "none"  # in the place of an order, for a picture that only looks like a mosaic


def guess_order(image: Image) -> str | None:
    """Return the order of a grey image that is plainly a raw mosaic, or else None.

    The greens are the diagonal whose two samples differ least. Red cannot be told from blue, which matters little.
    """
    if not ambiguity.looks_like_mosaic(image):
        return None
    whole = image[: len(image) // 2 * 2, : image.shape[1] // 2 * 2]
    red, blue, first, second = (np.nan_to_num(subsample(site).astype(float)) for site in _sites(whole, "rggb"))
    return "rggb" if np.abs(first - second).mean() <= np.abs(red - blue).mean() else "grbg"


def describe_guess(order: str) -> str:
    return f"the picture is taken for a raw mosaic, in the order {order}; --bayer gives another, or {NO_MOSAIC}"


def split(mosaic: Image, order: str) -> tuple[Image, ...]:
    """Return an RGB picture for each of the two greens.

    Both greens must be filtered alike, or their difference would show as a maze after demosaicing.
    """
    whole = np.pad(mosaic, [(0, length % 2) for length in mosaic.shape], mode="reflect")
    red, blue, *greens = _sites(whole, order)
    return tuple(np.dstack([red, green, blue]) for green in greens)


def join(pictures: Sequence[Image], order: str, shape: tuple[int, ...]) -> Image:
    """Return the mosaic of this shape that the two pictures from `split` make."""
    first, second = pictures
    whole = np.empty((2 * first.shape[0], 2 * first.shape[1]), first.dtype)
    for site, samples in zip(
        _sites(whole, order), (first[..., 0], second[..., 2], first[..., 1], second[..., 1]), strict=True
    ):
        site[...] = samples
    return whole[: shape[0], : shape[1]]


def _sites(mosaic: Image, order: str) -> list[Image]:
    """Return views of the red, the blue and the two green samples."""
    places = order.index("r"), order.index("b"), order.index("g"), order.rindex("g")
    return [mosaic[place // 2 :: 2, place % 2 :: 2] for place in places]
