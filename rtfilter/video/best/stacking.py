"""Moving the frames around one to fit it."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from rtfilter.core.images import Image
from rtfilter.video.best.history import Moment, copy_job, margins_job
from rtfilter.video.temporal.motion import Doubt, Motion
from rtfilter.video.temporal.plane import Plane
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal.maps import CellMap
from rtfilter_kernels.temporal.wiener import MARGIN, Stack
from rtfilter_kernels.threads.pool import Program, chain

AT_REST = 0.05  # of the mismatch that noise gives: pilots have little of it left


class Stacks:
    """A `Stack` for each plane, with room for so many frames. To save memory, they take turns in the same room."""

    def __init__(self, planes: Sequence[Plane], frames: int, like: Moment, threads: int) -> None:
        shapes, lead = [plane.shapes[0] for plane in planes], planes[0]
        height, width = np.max(shapes, axis=0).tolist()
        room = [padded((frames * height, width), lead.dtype, MARGIN) for _ in Stack._fields]
        self.frames, self._stacks = frames, [Stack(*(part[: frames * h, :w] for part in room)) for h, w in shapes]
        self._wanted, self._maps = [*map(Slot, like.levels)], [*map(Slot, like.maps)]
        doubt = Doubt(
            [CellMap(rows, cells.pitch) for rows, cells in zip(self._maps, lead.maps, strict=True)],
            [padded(shape, np.uint8) for shape in lead.shapes[1:]],
            AT_REST,
        )
        places = [
            [[part[index * h : (index + 1) * h, :w] for part in room] for h, w in shapes] for index in range(frames)
        ]
        self._layers = [_Layer(planes, self._wanted, doubt, like, each, threads) for each in places]

    def filled(self, moments: Sequence[Moment], centre: int) -> Iterator[Stack]:
        """Each lasts until the next is asked for."""
        for slot, array in zip([*self._wanted, *self._maps], [*moments[centre].levels, *moments[-1].maps], strict=True):
            slot.hold(array)
        for layer, moment in zip(self._layers, moments, strict=False):
            layer.hold(moment)
        for plane, stack in enumerate(self._stacks):
            for index, layer in enumerate(self._layers[: len(moments)]):
                (layer.copy if index == centre else layer.move)[plane]()
            yield stack


class _Layer:
    """One frame's place in the stacks, and for each plane a program to `copy` it there and one to `move` it there."""

    def __init__(
        self,
        planes: Sequence[Plane],
        wanted: Sequence[Slot],
        doubt: Doubt,
        like: Moment,
        places: list[list[Image]],
        threads: int,
    ) -> None:
        self._levels = [Slot(level) for level in like.levels]
        self._sources = [(Slot(noisy), Slot(pilot)) for noisy, pilot in zip(like.noisy, like.pilots, strict=True)]
        motion = Motion(planes[0], wanted, self._levels, doubt)
        self.copy, self.move = [], []
        for plane, sources, outs in zip(planes, self._sources, places, strict=True):
            moves = [*motion.warp(plane, sources, outs, all_tiles=True)[0], *map(margins_job, outs)]
            self.copy.append(Program([copy_job(plane, *pair) for pair in zip(sources, outs, strict=True)], threads))
            self.move.append(Program(chain([*(motion.search if plane is planes[0] else ()), *moves]), threads))

    def hold(self, moment: Moment) -> None:
        arrays = itertools.chain(moment.levels, *zip(moment.noisy, moment.pilots, strict=True))
        for slot, array in zip(itertools.chain(self._levels, *self._sources), arrays, strict=True):
            slot.hold(array)
