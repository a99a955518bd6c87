"""Sampling windows of one band, frame after frame."""

from typing import NamedTuple

import numpy as np

from rtfilter.images import Image
from rtfilter.temporal.plane import PlaneState, unit_gain
from rtfilter_kernels.band_samples import SCRATCH_ROWS, SIDE, sample_band
from rtfilter_kernels.engine.pool import Job
from rtfilter_kernels.engine.scratch import padded, scratch


class Windows(NamedTuple):
    """A grid of windows, in the pyramid's unit. Where there is only noise, the two energies agree."""

    spatial: Image  # the band's mean square
    temporal: Image  # half the mean square of its change since the sample before
    brightness: Image


class Sampler:
    def __init__(self, plane: PlaneState, band: int, grid: tuple[int, int]) -> None:
        self._plane, self._band = plane, band
        rows, cells = plane.levels[band + 1].shape
        shape = min(grid[0], max(1, rows // SIDE)), min(grid[1], max(1, cells // 2))
        self._kept = padded((4 * SIDE * shape[0], cells), plane.dtype)
        self.windows = Windows(*np.zeros((3, *shape), np.float32))

    def job(self) -> Job:
        """Fill `windows` from the plane's present pyramid."""
        source, coarser = self._plane.levels[self._band : self._band + 2]
        inputs = source, coarser, self._plane.brightness[self._band], unit_gain(source)
        rows = scratch(SCRATCH_ROWS, coarser.shape[1], np.float32)
        return Job(sample_band, (*inputs, self._kept, tuple(self.windows), rows), [(0, len(self.windows.spatial))])
