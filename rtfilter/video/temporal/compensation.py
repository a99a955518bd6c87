"""The stage that moves the last estimate to where the picture has gone."""

from rtfilter.video.temporal.motion import Doubt, Motion
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Setup, Stage, Turn
from rtfilter_kernels.temporal.warping import put_back
from rtfilter_kernels.threads.pool import Job, chain

# Times the mismatch that noise gives on average, which a tile seldom passes by chance. In a large picture true motion
# spans more samples, and a search costs more.
AT_REST, LARGE_AT_REST = 1.2, 1.6


class Compensation(Stage):
    """The last estimate becomes the prediction as it is, but for the tiles that have moved."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        lead = self.planes[0]
        doubt = Doubt(lead.maps, lead.variances, LARGE_AT_REST if lead.large else AT_REST)
        self.motion = Motion(lead, lead.levels, lead.predictions, doubt)
        self._run = self.program([*self.motion.search, *(job for plane in self.planes for job in self._move(plane))])

    def __call__(self, turn: Turn) -> None:
        for plane in self.planes:
            plane.state.exchange()
        self._run()

    def _move(self, plane: Plane) -> list[Job]:
        plane.motion, past, spare = self.motion.field_for(plane), plane.predictions[0], plane.estimates[0]
        jobs, changed = self.motion.warp(plane, [past], [spare], all_tiles=False)
        copying = Job(put_back, (spare, past, changed), jobs[-1].strips)
        return chain([*jobs, copying, *plane.reduce_jobs(plane.predictions, changed.spans)])
