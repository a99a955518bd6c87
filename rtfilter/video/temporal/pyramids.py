"""The first stage: each plane of the frame becomes a pyramid."""

import numpy as np

from rtfilter.core.images import Image, typical_level
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.temporal.pyramid import WHITE

OUTLANDISH = 1e4 * WHITE  # a sample this far out is a marker for missing data, and its square would swamp the sums


class Pyramids(Stage):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._reduce = self.program(job for plane in self.planes for job in plane.reduce_jobs(plane.levels))
        self._floats = [plane for plane in self.planes if plane.dtype.kind == "f"]

    def __call__(self, turn: Turn) -> None:
        self._reduce()
        if spoilt := [plane for plane in self._floats if not np.abs(plane.levels[-1]).max() < OUTLANDISH]:
            for plane in spoilt:
                _fill_invalid(plane.frame.array)
            self._reduce()


def _fill_invalid(plane: Image) -> None:
    """Stand in for invalid samples with the mean of their valid neighbours. The frame keeps its own."""
    valid = np.abs(plane) < OUTLANDISH
    plane[~valid] = np.nan
    totals, counts = (np.pad(part, 1, mode="reflect") for part in (np.nan_to_num(plane), valid.astype(np.uint8)))
    ys, xs = np.nonzero(~valid)
    total, count = (sum(part[ys + i, xs + j] for i, j in np.ndindex(3, 3)) for part in (totals, counts))
    plane[ys, xs] = np.where(count, total / np.maximum(count, 1), typical_level(plane))
