"""The fitted numbers: a model of the noise map and the filters' constants, for luma and for chroma.

`python -m bench.fitting` remakes weights.npz.
"""

import functools
from collections.abc import Mapping
from importlib import resources
from typing import NamedTuple, TypeAlias

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.engine.scratch import aligned

Arrays: TypeAlias = Mapping[str, Image]


class Weights(NamedTuple):
    luma: Arrays  # also for grey, and for channels that are neither
    chroma: Arrays


@functools.cache
def shipped() -> Weights:
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        arrays = {tuple(name.split(".", 1)): _for_kernels(stored[name]) for name in stored.files}
    return Weights(*({name: a for (owner, name), a in arrays.items() if owner == kind} for kind in Weights._fields))


def _for_kernels(stored: Image) -> Image:
    array = aligned(stored.shape)
    array[...] = stored
    return array
