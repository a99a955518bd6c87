"""The buffers of one plane that the stages of the temporal filter share."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.network import PlaneWeights
from rtfilter.temporal.noise_map import REGION, NoiseMap
from rtfilter_kernels.engine.arguments import DoubleBuffers, Record, Slot
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal.areas import AREA_FIELDS, SLAB
from rtfilter_kernels.temporal.foreground import WAKING_FRAMES
from rtfilter_kernels.temporal.kalman import FrameParameters
from rtfilter_kernels.temporal.noise_map import LAYERS, CellMap
from rtfilter_kernels.temporal.pyramid import BANDS, SCALES, reduce
from rtfilter_kernels.temporal.warping import SHIFT_FIELDS, TILE
from rtfilter_kernels.threads.pool import Job, Strip, chain, split

MIN_STRIP_SAMPLES = 60_000  # each strip costs a few rows of overlap


class Plane:
    """One plane's frame, filter state, motion and noise map. Lists go by level or band, finest first.

    frame, out      the present frame's samples, and where its result goes
    parameters      the kernels' `FrameParameters`, which the Kalman stage sets for each frame
    levels          the frame's pyramid; the first level is `frame`
    predictions     the pyramid of the last estimate, moved to fit this frame
    variances       the prediction's variance in each cell of each band, as a share of the noise's
    estimates       the new estimate's pyramid and its `next_variances`; the first level replaces the prediction's
    spare           a buffer as large as the first level, for any stage's own use
    motion          the x and y of each tile's vector
    unfollowed      the same on a coarse grid, for motion that has been seen but by which the prediction is not moved
    shifts          room for each tile's shift, which lasts for one warp
    awake           for each tile, whether it is filtered, or left to the background; `areas` cover those that are
    noise           the noise in each region; `maps` has the same for each band, as the kernels read it
    luma            for a chroma plane, the luma plane; otherwise None
    """

    def __init__(self, first: Image, out: Image, luma: "Plane | None", weights: PlaneWeights, threads: int) -> None:
        self.luma = luma
        self.weights = weights
        self._threads = threads
        self.dtype = np.dtype(np.float32 if first.dtype.kind == "f" else np.int16)
        self.shapes = [tuple(-(-length >> level) for length in first.shape) for level in range(SCALES + 1)]
        self.grid = -(-first.shape[0] // REGION), -(-first.shape[1] // REGION)  # regions down and across

        self.frame, self.out, self.parameters = Slot(first), Slot(out), Record(FrameParameters())
        self.levels: list[Any] = [self.frame, *self.allocate_levels()]
        # The finest level is filtered in place, which spares the caches a whole plane. A finer band reads both the
        # prediction and the estimate of the coarser levels, so those have two sets of buffers, which change places.
        buffers = [(shape, dtype) for dtype in (self.dtype, np.uint8) for shape in self.shapes[1:SCALES]]
        self.finest = DoubleBuffers([(padded(first.shape, self.dtype), padded(first.shape, self.dtype))])
        self.coarser = DoubleBuffers([(padded(*each), padded(*each)) for each in buffers])
        (self.spare,) = self.finest.backs
        self.predictions, self.variances = self.finest.fronts + self.coarser.fronts[:BANDS], self.coarser.fronts[BANDS:]
        self.estimates = self.finest.fronts + self.coarser.backs[:BANDS]
        self.next_variances = self.coarser.backs[BANDS:]
        self.motion, self.unfollowed = np.zeros((2, 2, 1, 1), np.float32)
        tiles_down, tiles_across = (-(-length // TILE) for length in first.shape)
        self.shifts = np.zeros((tiles_down, SHIFT_FIELDS * tiles_across), np.int32)
        self.awake = padded(self.grid, np.uint8)
        self.whole = np.array([(1, 0, 0, 0), (0, first.shape[0], 0, first.shape[1])], np.int32)
        self.areas = np.zeros((1 + math.prod(-(-count // SLAB) for count in self.grid), AREA_FIELDS), np.int32)
        self.wake_all()
        self.noise = NoiseMap(self.grid)
        # A band's cells are the next level's samples. The residue has no cells, so its map has a value a sample.
        self.maps = [
            CellMap(padded((LAYERS * self.grid[0], self.shapes[level][1]), np.float32), 2**level / REGION)
            for level in (*range(1, SCALES), SCALES - 1)
        ]

    def wake_all(self) -> None:
        """Have the whole plane filtered, as one area."""
        self.awake[...] = WAKING_FRAMES
        self.cover_all()

    def cover_all(self) -> None:
        """Have the sleeping tiles filtered too in this frame, so that their estimate does not grow stale."""
        self.areas[:2] = self.whole

    def allocate_levels(self) -> list[Image]:
        """Allocate all levels of a pyramid but the finest."""
        return [padded(shape, self.dtype) for shape in self.shapes[1:SCALES]]

    def updated_variance(self, band: int) -> Image:
        """Return the array that holds a band's variance once the present frame has been filtered."""
        return self.coarser.back_arrays()[BANDS + band]

    def strips(self, rows: int, samples: int, per_thread: int = 1) -> Sequence[Strip]:
        """Split rows into up to `per_thread` strips for each thread, as far as work on so many samples is worth it."""
        if self._threads == 1:
            return split(rows, 1)
        return split(rows, max(1, min(per_thread * self._threads, samples // MIN_STRIP_SAMPLES)))

    def reduce_jobs(self, levels: Sequence[Any], spans: Image | None = None) -> list[Job]:
        """Return jobs that compute each level from the one before: all of it, or only where the `spans` reach."""
        if spans is None:
            spans = np.array([[0, self.shapes[0][1]]], np.int32)
        jobs = []
        for level, (source, out) in enumerate(itertools.pairwise(levels), 1):
            height, width = self.shapes[level]
            rows = scratch(1, self.shapes[level - 1][1], self.dtype)
            jobs.append(Job(reduce, (source, out, spans, level, rows), self.strips(height, height * width)))
        return chain(jobs)
