"""The first stage: each plane of the frame becomes a pyramid."""

import numpy as np

from rtfilter.core.images import Image, typical_level
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.engine.pool import merge_small, run, side_by_side
from rtfilter_kernels.temporal.pyramid import WHITE

OUTLANDISH = 1e4 * WHITE  # a sample this far out is a marker for missing data, and its square would swamp the sums


class Pyramids(Stage):
    def __init__(self, setup: Setup, first: Turn) -> None:
        super().__init__(setup, first)
        self._reductions = [plane.reduce_jobs(plane.levels) for plane in self.planes]
        self._jobs = side_by_side(map(merge_small, self._reductions))

    def __call__(self, turn: Turn) -> None:
        for plane, source, jobs in zip(self.planes, turn.sources, self._reductions, strict=True):
            plane.levels[0] = source
            jobs[0].rebind(source)
        run(self._jobs, self.setup.threads)
        for plane, jobs in zip(self.planes, self._reductions, strict=True):
            if plane.dtype.kind == "f" and not np.abs(plane.levels[-1]).max() < OUTLANDISH:
                _fill_invalid(plane.levels[0])
                run(jobs, 1)


def _fill_invalid(plane: Image) -> None:
    """Stand in for invalid samples with the mean of their valid neighbours. The frame keeps its own."""
    valid = np.abs(plane) < OUTLANDISH
    plane[~valid] = np.nan
    totals, counts = (np.pad(part, 1, mode="reflect") for part in (np.nan_to_num(plane), valid.astype(np.uint8)))
    ys, xs = np.nonzero(~valid)
    total, count = (sum(part[ys + i, xs + j] for i, j in np.ndindex(3, 3)) for part in (totals, counts))
    plane[ys, xs] = np.where(count, total / np.maximum(count, 1), typical_level(plane))
