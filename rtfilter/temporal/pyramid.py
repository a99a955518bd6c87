"""The stage that builds each plane's pyramid."""

import numpy as np

from rtfilter.core.gaps import mirror_into_gaps
from rtfilter.temporal.stage import FrameInfo, Stage, StageContext
from rtfilter_kernels.temporal.pyramid import WHITE

INVALID_ABOVE = 1e4 * WHITE  # a sample this far out marks missing data, and its square would swamp the sums


class PyramidBuilding(Stage):
    """Fill each plane's `levels` from its frame. Invalid samples are first replaced by mirroring their neighbours."""

    def __init__(self, context: StageContext) -> None:
        super().__init__(context)
        self._reduce = self.program(job for plane in self.planes for job in plane.reduce_jobs(plane.levels))
        self._float_planes = [plane for plane in self.planes if plane.dtype.kind == "f"]

    def __call__(self, frame: FrameInfo) -> None:
        for plane in self.planes:
            plane.coarser.swap()  # the last estimate becomes the prediction
        self._reduce()
        # An invalid sample spreads to the coarsest level, where it is cheap to look for.
        with_gaps = [plane for plane in self._float_planes if not np.abs(plane.levels[-1]).max() < INVALID_ABOVE]
        for plane in with_gaps:
            samples = plane.frame.array  # float planes are our own copies
            mirror_into_gaps(samples, np.abs(samples) < INVALID_ABOVE)
        if with_gaps:
            self._reduce()
