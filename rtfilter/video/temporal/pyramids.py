"""The first stage: each plane of the frame becomes a pyramid."""

import numpy as np

from rtfilter.core.gaps import mirror_into_gaps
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
                mirror_into_gaps(plane.frame.array, np.abs(plane.frame.array) < OUTLANDISH)  # a copy of the frame
            self._reduce()
