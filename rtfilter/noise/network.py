"""The fitted model that turns what a region shows into corrections of the frame's noise level."""

from collections.abc import Sequence

import numpy as np

from rtfilter.noise.weights import Arrays, for_kernels
from rtfilter_kernels.engine.scratch import aligned
from rtfilter_kernels.temporal.mapping.evidence import FAR, INPUTS
from rtfilter_kernels.temporal.mapping.network import dense, look_around
from rtfilter_kernels.threads.pool import Job, Strip

WIDTH, OUTPUTS = 48, 32
LOOKS = 2  # layers that also see the 3x3 regions around each, and the whole frame
BOUNDS = (10.0, 4.0, 4.0, 4.0)  # of the logarithm of each kind of correction


class Network:
    """For one grid of regions. Its `jobs`, done in turn, make `outputs` from `inputs`."""

    def __init__(self, weights: Arrays, grid: tuple[int, int], strips: Sequence[Strip]) -> None:
        count, self._in_use = grid[0] * grid[1], weights
        self._weights = weights = {name: for_kernels(array) for name, array in weights.items()}
        last = aligned((count, INPUTS + WIDTH))  # the last layer sees the inputs too
        seen = [aligned((count, 2 * WIDTH)) for _ in range(LOOKS)]
        hidden, (overall, bias) = [*(each[:, :WIDTH] for each in seen), last[:, INPUTS:]], np.zeros((2, 1, WIDTH), "f4")
        self.inputs, self.outputs = last[:, :INPUTS], aligned((count, OUTPUTS))
        self.jobs = [Job(dense, (self.inputs, weights["first"], weights["first_bias"], 0.0, hidden[0]), strips)]
        for look in range(LOOKS):
            self.jobs += [
                Job(look_around, (hidden[look], grid[1], seen[look][:, WIDTH:], overall), [(0, WIDTH)]),
                Job(dense, (overall, weights["overall"][look], weights["look_bias"][look], -FAR, bias), [(0, 1)]),
                Job(dense, (seen[look], weights["look"][look], bias, 0.0, hidden[look + 1]), strips),
            ]
        self.jobs.append(Job(dense, (last, weights["last"], weights["last_bias"], -FAR, self.outputs), strips))

    def use(self, weights: Arrays) -> None:
        if weights is not self._in_use:
            self._in_use = weights
            for name, array in weights.items():
                self._weights[name][...] = array
