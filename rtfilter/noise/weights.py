"""The fitted numbers: models of the noise map and the filters' constants, for luma and for chroma.

`python -m training` remakes weights.npz.
"""

import functools
from collections.abc import Mapping
from importlib import resources
from typing import NamedTuple, TypeAlias

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.engine.scratch import aligned

Arrays: TypeAlias = Mapping[str, Image]


class Models(NamedTuple):
    video: Arrays  # its constants serve all frames
    still: Arrays  # for a frame with no past, where only the look of noise tells it from texture


class Weights(NamedTuple):
    luma: Models  # also for grey, and for channels that are neither
    chroma: Models


@functools.cache
def shipped() -> Weights:
    found: dict[tuple[str, str], dict[str, Image]] = {}
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        for key in stored.files:
            kind, use, name = key.split(".")
            found.setdefault((kind, use), {})[name] = for_kernels(stored[key])
    return Weights(*(Models(*(found[kind, use] for use in Models._fields)) for kind in Weights._fields))


def for_kernels(stored: Image) -> Image:
    array = aligned(stored.shape)
    array[...] = stored
    return array
