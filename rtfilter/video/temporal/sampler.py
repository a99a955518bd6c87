"""Sampling windows of one band in consecutive frames."""

from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.temporal.plane import PlaneState, unit_gain
from rtfilter_kernels.engine.pool import Job
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal.band_samples import KEPT_ROWS, SCRATCH_ROWS, SIDE, sample_band


class Windows(NamedTuple):
    """A grid of windows, in the pyramid's unit. Where there is only noise, the three energies agree."""

    spatial: Image  # the band's mean square
    change: Image  # that of its first difference in time, from the second frame on
    jitter: Image  # that of its second difference, from the third: steady motion hardly shows in it
    brightness: Image
    diagonal: Image  # the size of one finest diagonal wavelet coefficient, where pictures have least detail


class Sampler:
    def __init__(self, plane: PlaneState, band: int, grid: tuple[int, int]) -> None:
        self._plane, self._band = plane, band
        rows, cells = plane.levels[band + 1].shape
        down, across = min(grid[0], max(1, rows // SIDE)), min(grid[1], max(1, cells // 2))
        kept = padded((KEPT_ROWS * down, cells), plane.dtype)
        grids = np.zeros((len(Windows._fields), down, across), np.float32)
        self.windows, self.stacked = Windows(*grids), grids.reshape(-1, across)
        source, coarser = plane.levels[band : band + 2]
        inputs = source, coarser, plane.brightness[band], unit_gain(source)
        self._job = Job(
            sample_band, (*inputs, kept, self.stacked, scratch(SCRATCH_ROWS, cells, np.float32)), [(0, down)]
        )

    def job(self) -> Job:
        """Fill `windows` from the plane's present pyramid."""
        return self._job.rebind(self._plane.levels[self._band])
