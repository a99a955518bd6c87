"""The stage that moves the last estimate to where the picture has gone."""

import numpy as np

from rtfilter.video.temporal.motion import Doubt, Motion
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.temporal.warping import put_back
from rtfilter_kernels.threads.pool import Job, chain

# Times the mismatch that noise gives on average, which a tile seldom passes by chance. In a large picture true motion
# spans more samples, and a search costs more.
AT_REST, LARGE_AT_REST = 1.2, 1.6
MOSTLY = 0.5  # of the tiles: where more move, it is quicker to copy the others along than to copy those back


class Compensation(Stage):
    """The last estimate becomes the prediction as it is, but for the tiles that have moved."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        lead = self.planes[0]
        doubt = Doubt(lead.maps, lead.variances, LARGE_AT_REST if lead.large else AT_REST)
        self.motion = Motion(lead, lead.levels, lead.predictions, doubt)
        self._move_some, self._move_all = (
            self.program([*self.motion.search, *(job for plane in self.planes for job in self._move(plane, all_tiles))])
            for all_tiles in (False, True)
        )

    def __call__(self, turn: Turn) -> None:
        for plane in self.planes:
            plane.state.exchange()
        last = self.planes[0].motion  # both ways give the same, so a guess from the last frame will do
        if np.count_nonzero(last.any(axis=0)) > MOSTLY * last[0].size:
            self._move_all()
            for plane in self.planes:
                plane.state.exchange_one(0)
        else:
            self._move_some()

    def _move(self, plane: Plane, all_tiles: bool) -> list[Job]:
        plane.motion, past, spare = self.motion.field_for(plane), plane.predictions[0], plane.estimates[0]
        jobs, changed = self.motion.warp(plane, [past], [spare], all_tiles=all_tiles)
        if not all_tiles:
            jobs.append(Job(put_back, (spare, past, changed), jobs[-1].strips))
        return chain([*jobs, *plane.reduce_jobs([spare if all_tiles else past, *plane.predictions[1:]], changed.spans)])
