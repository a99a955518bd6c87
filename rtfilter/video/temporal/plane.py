"""What the stages hand each other for one plane. All else is a stage's own."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import SCALES
from rtfilter.noise.map import NoiseMap
from rtfilter.noise.weights import Models
from rtfilter_kernels.engine.arguments import DoubleBuffers, Slot
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal.maps import LAYERS, CellMap
from rtfilter_kernels.temporal.pyramid import reduce
from rtfilter_kernels.threads.pool import Job, Strip, chain, split

LARGE_PICTURE = 500_000  # pixels; from here up, detail is softer and objects are larger, which allows short cuts
REGION, LARGE_REGION = 16, 32  # samples along a side of a region of the noise map
SAMPLES_A_STRIP = 60_000  # at least; a strip costs a few rows of overlap


class Plane:
    """Each list has an array for each level of the pyramid, finest first."""

    def __init__(
        self, first: Image, out: Image, luma: "Plane | None", models: Models, threads: int, *, large: bool
    ) -> None:
        """Only chroma has a `luma`."""
        self.luma, self.models, self.large, self._threads = luma, models, large, threads
        self.dtype = np.dtype(np.float32 if first.dtype.kind == "f" else np.int16)
        self.shapes = [tuple(-(-length >> level) for length in first.shape) for level in range(SCALES + 1)]
        self.region = LARGE_REGION if large else REGION
        self.grid = -(-first.shape[0] // self.region), -(-first.shape[1] // self.region)

        self.frame, self.out = Slot(first), Slot(out)
        self.levels: list[Any] = [self.frame, *self.pyramid()]
        # The filter makes estimates from predictions, and for the next frame they change places. So do their variances.
        shapes = [(shape, self.dtype) for shape in self.shapes[:SCALES]]
        shapes += [(shape, np.dtype(np.uint8)) for shape in self.shapes[1:SCALES]]
        self.state = DoubleBuffers([(padded(*each), padded(*each)) for each in shapes])
        self.predictions, self.variances = self.state.fronts[:SCALES], self.state.fronts[SCALES:]
        self.estimates, self.next_variances = self.state.backs[:SCALES], self.state.backs[SCALES:]
        self.motion = np.zeros((2, 1, 1), np.float32)  # x and y, on a grid of any size
        self.noise = NoiseMap(self.grid)
        # The residue has no cells, so its map has a value for each sample.
        self.maps = [
            CellMap(padded((LAYERS * self.grid[0], self.shapes[level][1]), np.float32), 2**level / self.region)
            for level in (*range(1, SCALES), SCALES - 1)
        ]

    def pyramid(self) -> list[Image]:
        """All levels but the finest."""
        return [padded(shape, self.dtype) for shape in self.shapes[1:SCALES]]

    def strips(self, rows: int, samples: int, each: int = 1) -> Sequence[Strip]:
        """Up to `each` strips a thread, for work on this many samples."""
        return split(rows, max(1, min(each * self._threads, samples // SAMPLES_A_STRIP)) if self._threads > 1 else 1)

    def reduce_jobs(self, levels: Sequence[Any], spans: Image | None = None) -> list[Job]:
        """Fill each level from the one before: all of it, or where the `spans` of the finest lie."""
        spans, jobs = np.array([[0, self.shapes[0][1]]], np.int32) if spans is None else spans, []
        for level, (source, out) in enumerate(itertools.pairwise(levels), 1):
            (height, width), rows = self.shapes[level], scratch(1, self.shapes[level - 1][1], self.dtype)
            jobs.append(Job(reduce, (source, out, spans, level, rows), self.strips(height, height * width)))
        return chain(jobs)
