"""The colour matrix. Colour is filtered as luma and chroma, where a camera's noise and detail are furthest apart."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image, subsample
from rtfilter.frames.yuv import MATRICES
from rtfilter.noise.models import Additive, Model

RED, BLUE = MATRICES["bt601"]  # as in JPEG and most cameras
GREEN = 1 - RED - BLUE
_LUMA = np.array([RED, GREEN, BLUE])
_FROM_RGB = np.array([_LUMA, ([0, 0, 1] - _LUMA) / (2 - 2 * BLUE), ([1, 0, 0] - _LUMA) / (2 - 2 * RED)])


def luma_chroma_matrix(channel_order: str) -> Image:
    """Return the matrix from channels in this order to full-range Y, U and V."""
    return _FROM_RGB if channel_order == "rgb" else _FROM_RGB[:, ::-1]


def is_grey(image: Image) -> bool | None:
    """Return whether an image's colour channels are all equal, or None for a blank image, which does not show."""
    sample = subsample(image)[..., :3]
    return None if (sample == sample[0, 0]).all() else bool((sample == sample[..., :1]).all())


def noise_in_planes(models: Sequence[Additive], channel_order: str, *, grey: bool) -> tuple[Model, ...]:
    """Return the noise in Y, U and V, given that in the channels. It is independent between them, unless `grey`."""
    matrix = luma_chroma_matrix(channel_order)
    sigmas, means = np.array([(model.sigma, model.mean) for model in models]).T
    mixed = np.abs(matrix @ sigmas) if grey else np.sqrt(matrix**2 @ sigmas**2)
    return tuple(map(Additive, mixed.tolist(), (matrix @ means).tolist()))
