"""Moving the frames around one to fit it, and taking their mean."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.best.history import Moment, copy_job, margins_job
from rtfilter.video.best.spectrum import memory_of, share_left
from rtfilter.video.temporal.motion import Doubt, Motion
from rtfilter.video.temporal.plane import Plane
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import maps
from rtfilter_kernels.temporal.best.averaging import SCRATCH_ROWS, Pictures, add_frame
from rtfilter_kernels.temporal.best.wiener import MARGIN
from rtfilter_kernels.temporal.mapping.evidence import VARIANCES
from rtfilter_kernels.threads.pool import Job, Program, chain

AT_REST = 0.05  # of the mismatch that noise gives: pilots have little of it left


class Mean(NamedTuple):
    pictures: Pictures
    noise_left: float  # as a share of one frame's variance
    spare: Image  # room for one more picture


class Averaging:
    def __init__(self, planes: Sequence[Plane], like: Moment, threads: int) -> None:
        self._like, self._threads, self._wanted, lead = like, threads, _Held(like), planes[0]
        self._maps = [*map(Slot, like.maps)]
        self._doubt = Doubt(
            [maps.CellMap(rows, cells.pitch) for rows, cells in zip(self._maps, lead.maps, strict=True)],
            [padded(shape, np.uint8) for shape in lead.shapes[1:]],
            AT_REST,
        )
        # To save memory, the planes take turns in the same room.
        size, cells = np.max([plane.shapes[:2] for plane in planes], axis=0).tolist()
        room = [*(padded(size, lead.dtype, MARGIN) for _ in range(4)), padded(cells, np.float32)]
        self._sums = [_Sum(*pair, room, threads) for pair in zip(planes, self._wanted.pictures, strict=True)]
        self._neighbours: dict[int, _Neighbour] = {}  # by distance, so that each search starts from a like one's result
        self._neighbour(-1, like)  # the first frame compiles all that later ones need

    def means(self, moments: Sequence[Moment], centre: int, strength: float) -> Iterator[Mean]:
        """One for each plane, which lasts until the next is asked for."""
        self._wanted.hold(moments[centre])
        for slot, array in zip(self._maps, moments[-1].maps, strict=True):
            slot.hold(array)
        others = sorted(set(range(len(moments))) - {centre}, key=lambda index: -abs(index - centre))
        neighbours = [self._neighbour(index - centre, moments[index]) for index in others]
        for plane, total in enumerate(self._sums):
            total.start(moments[-1].knowledge[plane][0] * np.float32(strength**2))
            for neighbour in neighbours:
                neighbour.add[plane]()
            total.finish()
            own = Pictures(moments[centre].noisy[plane], moments[centre].pilots[plane])
            memory = memory_of(own, total.moved) if neighbours else 0  # the nearest was moved last
            yield Mean(total.mean, share_left(len(moments), memory), total.moved.pilot)

    def _neighbour(self, distance: int, moment: Moment) -> "_Neighbour":
        if distance not in self._neighbours:
            self._neighbours[distance] = _Neighbour(self._sums, self._wanted, self._doubt, self._like, self._threads)
        self._neighbours[distance].held.hold(moment)
        return self._neighbours[distance]


class _Held:
    """Slots for any moment's pictures."""

    def __init__(self, like: Moment) -> None:
        self.levels = [Slot(level) for level in like.levels]
        self.pictures = [Pictures(*map(Slot, pair)) for pair in zip(like.noisy, like.pilots, strict=True)]

    def hold(self, moment: Moment) -> None:
        arrays = itertools.chain(moment.levels, *zip(moment.noisy, moment.pilots, strict=True))
        for slot, array in zip(itertools.chain(self.levels, *self.pictures), arrays, strict=True):
            slot.hold(array)


class _Sum:
    """One plane's mean, to which each frame is added once it is in `moved`."""

    def __init__(self, plane: Plane, wanted: Pictures, room: Sequence[Image], threads: int) -> None:
        (height, width), (down, cells) = plane.shapes[:2]
        parts: list[Any] = [part[:height, :width] for part in room[:4]]
        self.plane, self.moved, self.mean = plane, Pictures(*parts[:2]), Pictures(*parts[2:])
        self._wanted, self._weights = wanted, room[4][:down, :cells]
        self._noise = maps.CellMap(padded(plane.maps[0].rows.shape, np.float32), plane.maps[0].pitch)
        self._copy = Program([copy_job(plane, *pair) for pair in zip(wanted, self.mean, strict=True)], threads)
        self.finish = Program([*map(margins_job, self.mean)], 1)

    def start(self, notes: Image) -> None:
        self._weights[...] = 1
        maps.spread(notes, VARIANCES, self._noise, 0, self.plane.grid[0])
        self._copy()

    def adding(self) -> Job:
        (down, cells), rows = self._weights.shape, scratch(SCRATCH_ROWS, self._weights.shape[1], np.float32)
        arguments = self.moved, self._wanted.pilot, self.mean, self._weights, self._noise, rows
        return Job(add_frame, arguments, self.plane.strips(down, 4 * down * cells, each=2))


class _Neighbour:
    """For each plane, a program to `add` the frame that is `held`. The first also finds its motion."""

    def __init__(self, sums: Sequence[_Sum], wanted: _Held, doubt: Doubt, like: Moment, threads: int) -> None:
        self.held = _Held(like)
        self.add: list[Program] = []
        motion = Motion(sums[0].plane, wanted.levels, self.held.levels, doubt)
        for total, sources in zip(sums, self.held.pictures, strict=True):
            moves, _ = motion.warp(total.plane, sources, total.moved, all_tiles=True)
            self.add.append(Program(chain([*(() if self.add else motion.search), *moves, total.adding()]), threads))
