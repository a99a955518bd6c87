"""One plane's pyramid and state, and the kernel jobs that work on them."""

import itertools
from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.engine.pool import Job, Strip, merge_small, split
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import fine_chroma
from rtfilter_kernels.temporal import kalman as temporal
from rtfilter_kernels.temporal.kalman import KNOTS, WHITE, Gains, Level
from rtfilter_kernels.temporal.pyramid import REDUCE_ROWS, reduce

BANDS = 5  # the coarsest spans blotches of 32 pixels; what is coarser passes, so fades and flicker never lag
LARGE_PICTURE = 500_000  # pixels; from here up, detail is softer and objects are larger, which allows short cuts
SAMPLES_A_STRIP = 120_000  # at least; a strip costs a Python call and a few rows of overlap


def unit_gain(plane: Image) -> float:
    """8-bit planes are read as they are; all others arrive in the pyramid's unit."""
    return WHITE / 255 if plane.dtype == np.uint8 else 1.0


class PlaneState:
    """`levels[0]` is the frame's own plane, and each further level has half the size of the one before."""

    def __init__(self, plane: Image, luma: "PlaneState | None", threads: int, depth: int = BANDS) -> None:
        self.threads = threads
        self.dtype = np.float32 if plane.dtype.kind == "f" else np.int16
        shapes = [tuple(-(-length >> level) for length in plane.shape) for level in range(depth + 1)]
        self.levels = [plane, *(padded(shape, self.dtype) for shape in shapes[1:])]
        self.filtered = {band: padded(shapes[band], self.dtype) for band in range(1, BANDS)} | {
            BANDS: self.levels[BANDS]
        }
        self.estimates, self.next_estimates = (
            [padded(shape, self.dtype) for shape in shapes[:BANDS]] for _ in range(2)
        )
        self.variances, self.next_variances = (
            [padded(shape, np.uint8) for shape in shapes[1 : BANDS + 1]] for _ in range(2)
        )
        self.brightness = [self._brightness(luma, cells) for cells in self.levels[1 : BANDS + 1]]
        self._curves = np.zeros((BANDS, 1, 2 * KNOTS), np.float32)
        self._reductions = self.reduce_jobs(self.levels)
        self._pyramid = merge_small(self._reductions)

    def _brightness(self, luma: "PlaneState | None", cells: Image) -> Image:
        """The level of luma with a sample for each cell across, or else a constant."""
        fitting = (level for level in luma.levels[1:] if abs(level.shape[1] - cells.shape[1]) <= 1) if luma else [cells]
        return next(iter(fitting), padded((1, cells.shape[1]), self.dtype))

    def set_noise(self, variances: Image) -> None:
        """Take each band's variance at each knot of brightness."""
        self._curves[:, 0, :KNOTS], self._curves[:, 0, KNOTS:-1] = variances, variances[:, 1:] - variances[:, :-1]

    def strips(self, rows: int, samples: int, each: int = 1) -> Sequence[Strip]:
        """Up to `each` strips a thread, for work on this many samples."""
        return split(rows, max(1, min(each * self.threads, samples // SAMPLES_A_STRIP)) if self.threads > 1 else 1)

    def take(self, plane: Image) -> list[Job]:
        """Build the pyramid of a new frame."""
        self.levels[0] = plane
        self._reductions[0].rebind(plane)
        return self._pyramid

    def reduce_jobs(self, levels: Sequence[Image]) -> list[Job]:
        """Fill each level from the one before."""
        return [
            Job(
                reduce,
                (source, out, unit_gain(source), scratch(REDUCE_ROWS, out.shape[1], np.float32)),
                self.strips(len(out), out.size),
            )
            for source, out in itertools.pairwise(levels)
        ]

    def level(self, band: int) -> Level:
        return Level(
            self.levels[band + 1],
            self.filtered[band + 1],
            self.brightness[band],
            self._curves[band],
            self.estimates[band],
            self.variances[band],
            self.next_estimates[band],
            self.next_variances[band],
        )

    def filter_job(self, band: int, gains: Gains, target: Image) -> Job:
        source, (rows, cells) = self.levels[band], self.levels[band + 1].shape
        arguments = (
            source,
            target,
            unit_gain(source),
            self.level(band),
            gains,
            scratch(temporal.SCRATCH_ROWS, cells, np.float32),
            scratch(temporal.QUAD_ROWS, 4 * (cells + LANES), np.float32),
        )
        return Job(temporal.filter_level, arguments, self.strips(rows, source.size, each=2 if band == 0 else 1))

    def fine_chroma_job(self, target: Image) -> Job:
        source, (rows, cells) = self.levels[0], self.levels[1].shape
        arguments = (
            source,
            target,
            unit_gain(source),
            self.level(0),
            scratch(fine_chroma.SCRATCH_ROWS, cells, np.float32),
        )
        return Job(fine_chroma.smooth_finest, arguments, self.strips(rows, source.size))

    def swap_estimates(self) -> None:
        self.estimates, self.next_estimates = self.next_estimates, self.estimates

    def swap_variances(self) -> None:
        self.variances, self.next_variances = self.next_variances, self.variances
