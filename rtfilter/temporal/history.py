"""The reference frames that `best` keeps: the last few frames, with what the first pass made of them."""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.plane import Plane
from rtfilter.temporal.stage import Event, FrameInfo
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal.averaging import copy_with_margins, fill_margins
from rtfilter_kernels.temporal.pyramid import BANDS, WHITE
from rtfilter_kernels.threads.pool import Job, Program, chain

AHEAD, BEHIND = 6, 1  # frames; each further one gains less and costs as much, and the pilots have seen the past
LENGTH = BEHIND + 1 + AHEAD


class ReferenceFrame:
    """One frame's buffers. The first pass writes the `pilots`, and `copy_state` fills the rest.

    noisy, pilots       each plane before and after the first pass
    pilot_variances     for each plane, the variance left in the first pass's estimate, for each 4x4 samples
    luma_levels         the pyramid of the luma's pilot, for motion estimation
    """

    def __init__(self, planes: Sequence[Plane], threads: int) -> None:
        self.index = 0
        self.scene = 0  # the index of the scene's first frame
        self.original = 0  # the index of the frame that this one repeats, or its own
        self.info: FrameInfo
        self._planes, luma = planes, planes[0]
        self.noisy = [padded(plane.shapes[0], plane.dtype) for plane in planes]
        self.pilots = [padded(plane.shapes[0], plane.dtype) for plane in planes]
        self.pilot_variances = [padded(plane.shapes[2], np.uint8) for plane in planes]
        # Half floats save memory, and can hold a sigma but not a variance.
        self._sigmas = [np.zeros((2, *plane.noise.regions.variances.shape), np.float16) for plane in planes]
        self.luma_levels = [self.pilots[0], *luma.allocate_levels()[: BANDS - 1]]
        copies = (copy_job(plane, plane.frame, noisy) for plane, noisy in zip(planes, self.noisy, strict=True))
        margins = map(margins_job, [*self.luma_levels, *self.pilots[1:]])
        self._copy_images = Program([*chain([*luma.reduce_jobs(self.luma_levels), *margins]), *copies], threads)

    def copy_state(self) -> None:
        """Copy the frame that the first pass has just filtered, and its noise, out of the planes."""
        self._copy_images()
        for index, plane in enumerate(self._planes):
            self.pilot_variances[index][...] = plane.updated_variance(1)
            regions = plane.noise.regions
            self._sigmas[index][...] = np.sqrt([regions.variances, regions.spatial_variances]).clip(max=WHITE)

    def noise(self, plane: int) -> tuple[Image, Image]:
        """Return a plane's noise variance in each region and at each scale, and that as spatial filters take it."""
        variances, spatial_variances = np.square(self._sigmas[plane], dtype=np.float32)
        return variances, spatial_variances


class History:
    """Keep the last LENGTH reference frames, reusing the buffers of the oldest."""

    def __init__(self, planes: Sequence[Plane], threads: int) -> None:
        self._planes = planes
        self._threads = threads
        self._frames: deque[ReferenceFrame] = deque()
        self._indices = itertools.count()

    def allocate(self) -> ReferenceFrame:
        """Return buffers for the next frame, to be filled and then given to `add`."""
        return self._frames.popleft() if len(self._frames) == LENGTH else ReferenceFrame(self._planes, self._threads)

    def add(self, frame: ReferenceFrame, info: FrameInfo) -> None:
        """Append the frame that the first pass has just filtered."""
        frame.index = next(self._indices)
        frame.scene = frame.index if info.event in (Event.CUT, Event.BLANK) else self._frames[-1].scene
        frame.original = self._frames[-1].original if info.event is Event.REPEAT else frame.index
        frame.info = info
        frame.copy_state()
        self._frames.append(frame)

    def is_single(self, index: int) -> bool:
        """Return whether that frame is a picture with a scene to itself, as far as frames have come."""
        current = self._frames[index - self._frames[0].index]
        is_alone = sum(frame.scene == current.scene for frame in self._frames) == 1
        return is_alone and current.info.event is not Event.BLANK

    def around(self, index: int) -> tuple[list[ReferenceFrame], int]:
        """Return the frames of that frame's scene, in order and without repeats, and its own place among them."""
        current = self._frames[index - self._frames[0].index]
        distinct = {frame.original: frame for frame in self._frames if frame.scene == current.scene}
        distinct[current.original] = current
        return list(distinct.values()), list(distinct).index(current.original)


def margins_job(image: Image) -> Job:
    """Return a job that repeats the ends of an image's rows into its margins."""
    return Job(fill_margins, (image,), [(0, len(image))])


def copy_job(plane: Plane, source: Rows, out: Rows) -> Job:
    """Return a job that copies an image of this plane's size, and fills the copy's margins."""
    height, width = plane.shapes[0]
    return Job(copy_with_margins, (source, out), plane.strips(height, height * width // 4))
