"""The small neural network that estimates each region's noise, and the trained weights.

`python -m training` makes weights.npz.
"""

import functools
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import IO, NamedTuple, TypeAlias

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.engine.scratch import aligned
from rtfilter_kernels.temporal.features import INPUTS
from rtfilter_kernels.temporal.network import dense, pool
from rtfilter_kernels.threads.pool import Job, Strip

Arrays: TypeAlias = Mapping[str, Image]

WIDTH, OUTPUTS = 48, 32  # the outputs are padded to whole vectors
CONTEXT_LAYERS = 2  # hidden layers that also see the mean of the 3x3 regions around each, and that of the whole plane
# The NOISE, TEMPORAL, SPATIAL and PROCESS outputs are clipped to these. A soft bound would understate a noisy inset.
OUTPUT_BOUNDS = (10.0, 4.0, 4.0, 4.0)
RELU, LINEAR = 0.0, -1e6  # the least value that a layer gives


class PlaneWeights(NamedTuple):
    """The trained arrays for one kind of plane."""

    video: Arrays  # the network for frames with a past, and the filter's constants for all frames
    still: Arrays  # the network for a frame with no past, where only its look tells noise from texture
    fast: Arrays  # the network for frames whose prediction has not been moved, so that motion too is change


class Weights(NamedTuple):
    """All trained arrays."""

    luma: PlaneWeights  # also for grey, and for channels that are neither luma nor chroma
    chroma: PlaneWeights


@functools.cache
def load_weights() -> Weights:
    """Read the weights that are shipped with the package."""
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file:
        return read_weights(file)


def read_weights(file: Path | IO[bytes]) -> Weights:
    """Read an .npz file whose arrays are named like `luma.video.first`."""
    groups: dict[tuple[str, str], dict[str, Image]] = {}
    with np.load(file) as stored:
        for key in stored.files:
            kind, use, name = key.split(".")
            groups.setdefault((kind, use), {})[name] = _aligned_copy(stored[key])
    return Weights(*(PlaneWeights(*(groups[kind, use] for use in PlaneWeights._fields)) for kind in Weights._fields))


class Network:
    """Evaluate the network on one grid of regions. Its `jobs`, run in order, compute `outputs` from `inputs`.

    `spare` has WIDTH columns for each region, which the caller may use whenever the jobs are not running.
    """

    def __init__(self, weights: Arrays, grid: tuple[int, int], strips: Sequence[Strip]) -> None:
        self._in_use = weights
        self._weights = own = {name: _aligned_copy(array) for name, array in weights.items()}
        # Each layer reads two neighbouring parts of one array, which saves both concatenating and memory.
        buffer = aligned((grid[0] * grid[1], INPUTS + 3 * WIDTH))
        self.inputs, even, nearby, odd = np.split(buffer, INPUTS + WIDTH * np.arange(3), axis=1)
        self.outputs = nearby[:, :OUTPUTS]
        self.spare = odd
        plane_mean, bias = np.zeros((2, 1, WIDTH), np.float32)

        self.jobs = [Job(dense, (self.inputs, own["first"], own["first_bias"], RELU, even), strips)]
        layers = (even, buffer[:, INPUTS:-WIDTH], odd), (odd, buffer[:, -2 * WIDTH :], even)
        for layer, (hidden, with_nearby, out) in enumerate(layers):
            self.jobs += [
                Job(pool, (hidden, grid[1], nearby, plane_mean), [(0, WIDTH)]),
                Job(dense, (plane_mean, own["global"][layer], own["context_bias"][layer], LINEAR, bias), [(0, 1)]),
                Job(dense, (with_nearby, own["context"][layer], bias, RELU, out), strips),
            ]
        with_inputs = buffer[:, : INPUTS + WIDTH]
        self.jobs.append(Job(dense, (with_inputs, own["last"], own["last_bias"], LINEAR, self.outputs), strips))

    def use(self, weights: Arrays) -> None:
        """Switch to other weights of the same shapes."""
        if weights is not self._in_use:
            self._in_use = weights
            for name, array in weights.items():
                self._weights[name][...] = array


def _aligned_copy(array: Image) -> Image:
    copy = aligned(array.shape)
    copy[...] = array
    return copy
