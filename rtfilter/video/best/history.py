"""The last few frames, and what the first pass made of them."""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.bands import BANDS, SCALES
from rtfilter.video.temporal.plane import Plane
from rtfilter.video.temporal.stage import Event
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal.best.averaging import copy_with_margins, fill_margins
from rtfilter_kernels.threads.pool import Job, Program, chain

AHEAD, BEHIND = 6, 1  # frames; each further one gains less and costs as much, and the pilots have seen the past
LENGTH = BEHIND + 1 + AHEAD


class Moment:
    """One frame. The first pass writes the `pilots`, and `keep` does the rest."""

    index = scene = take = 0  # frames of one take are repeats of each other
    strength = 1.0

    def __init__(self, planes: Sequence[Plane], threads: int) -> None:
        self.noisy, self.pilots = ([padded(plane.shapes[0], plane.dtype) for plane in planes] for _ in range(2))
        lead = planes[0]
        # For each plane, the noise map's notes, and the variance left in the first pass's estimate of each group.
        self.knowledge = [(plane.noise.notes.copy(), padded(plane.shapes[2], np.uint8)) for plane in planes]
        self.maps = [padded(cells.rows.shape, np.float32) for cells in lead.maps]
        self.levels = [self.pilots[0], *lead.pyramid()[: BANDS - 1]]
        copies = (copy_job(plane, plane.frame, noisy) for plane, noisy in zip(planes, self.noisy, strict=True))
        margins = map(margins_job, [*self.levels, *self.pilots[1:]])
        self.keep = Program([*chain([*lead.reduce_jobs(self.levels), *margins]), *copies], threads)


def margins_job(image: Image) -> Job:
    return Job(fill_margins, (image,), [(0, len(image))])


def copy_job(plane: Plane, source: Rows, out: Rows) -> Job:
    height, width = plane.shapes[0]
    return Job(copy_with_margins, (source, out), plane.strips(height, height * width // 4))


class History:
    def __init__(self, planes: Sequence[Plane], threads: int) -> None:
        self._planes, self._threads = planes, threads
        self._moments: deque[Moment] = deque()
        self._indices = itertools.count()

    @property
    def newest(self) -> Moment:
        return self._moments[-1]

    def make_room(self) -> Moment:
        return self._moments.popleft() if len(self._moments) == LENGTH else Moment(self._planes, self._threads)

    def add(self, moment: Moment, event: Event, strength: float) -> None:
        moment.index, moment.strength = next(self._indices), strength
        moment.scene = moment.index if event in (Event.CUT, Event.BLANK) else self.newest.scene
        moment.take = self.newest.take if event is Event.REPEAT else moment.index
        moment.keep()
        for plane, (notes, variance) in zip(self._planes, moment.knowledge, strict=True):
            notes[...], variance[...] = plane.noise.notes, plane.state.back_arrays()[SCALES + 1]
        for kept, cells in zip(moment.maps, self._planes[0].maps, strict=True):
            kept[...] = cells.rows
        self._moments.append(moment)

    def around(self, index: int) -> tuple[list[Moment], int]:
        """The frames that can help that one, in order, and its place among them: one of each take of its scene."""
        wanted = self._moments[index - self._moments[0].index]
        takes = {moment.take: moment for moment in self._moments if moment.scene == wanted.scene}
        takes[wanted.take] = wanted
        return list(takes.values()), list(takes).index(wanted.take)
