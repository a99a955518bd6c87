"""What the stages hand each other for one plane. All else is a stage's own."""

import itertools
from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import SCALES
from rtfilter.noise.map import NoiseMap
from rtfilter.noise.weights import Arrays
from rtfilter_kernels.engine.pool import Job, Strip, split
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal.maps import LAYERS, CellMap
from rtfilter_kernels.temporal.pyramid import REDUCE_ROWS, reduce

LARGE_PICTURE = 500_000  # pixels; from here up, detail is softer and objects are larger, which allows short cuts
REGION, LARGE_REGION = 16, 32  # samples along a side of a region of the noise map
SAMPLES_A_STRIP = 120_000  # at least; a strip costs a Python call and a few rows of overlap


class Plane:
    """Each list has an array for each level of the pyramid, finest first."""

    def __init__(self, first: Image, luma: "Plane | None", weights: Arrays, threads: int, *, large: bool) -> None:
        """Only chroma has a `luma`."""
        self.luma, self.weights, self.large, self._threads = luma, weights, large, threads
        self.dtype = np.dtype(np.float32 if first.dtype.kind == "f" else np.int16)
        self.shapes = [tuple(-(-length >> level) for length in first.shape) for level in range(SCALES + 1)]
        self.region = LARGE_REGION if large else REGION
        down, across = self.grid = -(-first.shape[0] // self.region), -(-first.shape[1] // self.region)

        self.levels = [first, *self.pyramid(1)]  # the frame
        self.estimates = self.pyramid()  # the picture, from all frames so far
        self.predictions = self.pyramid()  # the last estimate, moved to fit this frame
        self.variances = [padded(shape, np.uint8) for shape in self.shapes[1:SCALES]]  # the estimate's, for each cell
        self.motion = np.zeros((2, 1, 1), np.float32)  # x and y, on a grid of any size
        self.noise = NoiseMap(np.zeros((down, across, SCALES)), np.zeros(self.grid), np.zeros(self.grid, bool))
        # The residue has no cells, so its map has a value for each sample.
        self.maps = [
            CellMap(padded((LAYERS * down, self.shapes[level][1]), np.float32), 2**level / self.region)
            for level in (*range(1, SCALES), SCALES - 1)
        ]

    def pyramid(self, finest: int = 0) -> list[Image]:
        return [padded(shape, self.dtype) for shape in self.shapes[finest:SCALES]]

    def strips(self, rows: int, samples: int, each: int = 1) -> Sequence[Strip]:
        """Up to `each` strips a thread, for work on this many samples."""
        return split(rows, max(1, min(each * self._threads, samples // SAMPLES_A_STRIP)) if self._threads > 1 else 1)

    def reduce_jobs(self, levels: Sequence[Image]) -> list[Job]:
        """Fill each level from the one before."""
        return [
            Job(reduce, (source, out, scratch(REDUCE_ROWS, out.shape[1], np.float32)), self.strips(len(out), out.size))
            for source, out in itertools.pairwise(levels)
        ]
