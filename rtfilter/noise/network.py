"""The fitted model that turns what a region shows into corrections of the frame's noise level."""

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import SCALES
from rtfilter.noise.weights import Arrays
from rtfilter_kernels.temporal.network import dense, look_around

INPUTS, WIDTH, OUTPUTS = 64, 48, 32
LOOKS = 2  # layers that also see the 3x3 regions around each, and the whole frame

# The corrections, a natural logarithm for each scale: of the noise's variance against the frame's level; and of what
# the filter makes of that noise in time and in space, and of its drift.
NOISE, TOLERANCE, SMOOTHING, DRIFT = range(4)
BOUNDS = np.array([[10.0], [4.0], [4.0], [4.0]], np.float32)
FAR = 1e6  # an output is at its bound long before this, and its square is still finite


class Network:
    """For one grid of regions. Fill `inputs`, then call it."""

    def __init__(self, weights: Arrays, grid: tuple[int, int]) -> None:
        count = grid[0] * grid[1]
        self._weights, self._across = weights, grid[1]
        self._last = np.zeros((count, INPUTS + WIDTH), np.float32)  # the last layer sees the inputs too
        self._seen = [np.zeros((count, 2 * WIDTH), np.float32) for _ in range(LOOKS)]
        self._overall, self._bias = np.zeros((2, 1, WIDTH), np.float32)
        self._outputs = np.zeros((count, OUTPUTS), np.float32)
        self.inputs = self._last[:, :INPUTS]

    def __call__(self) -> Image:
        """The corrections, by region, kind and scale. They keep within BOUNDS whatever the inputs and weights."""
        weights, hidden = self._weights, [*(seen[:, :WIDTH] for seen in self._seen), self._last[:, INPUTS:]]
        dense(self.inputs, weights["first"], weights["first_bias"], 0.0, hidden[0])
        for look, seen in enumerate(self._seen):
            look_around(hidden[look], self._across, seen[:, WIDTH:], self._overall)
            dense(self._overall, weights["overall"][look], weights["look_bias"][look], -FAR, self._bias)
            dense(seen, weights["look"][look], self._bias, 0.0, hidden[look + 1])
        dense(self._last, weights["last"], weights["last_bias"], -FAR, self._outputs)
        raw = np.minimum(self._outputs[:, : len(BOUNDS) * SCALES], FAR).reshape(-1, len(BOUNDS), SCALES)
        return raw / np.sqrt(1 + np.square(raw / BOUNDS))
