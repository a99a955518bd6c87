"""Moving the frames around one to fit it."""

import itertools
from collections.abc import Sequence

from rtfilter.core.images import Image
from rtfilter.video.best.history import Moment, copy_job
from rtfilter.video.temporal.motion import Motion
from rtfilter.video.temporal.plane import Plane
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal.wiener import MARGIN, Stack
from rtfilter_kernels.threads.pool import Program, chain

AT_REST = 0.05  # of the mismatch that noise gives: pilots have little of it left


class Stacks:
    """A `Stack` for each plane, with room for so many frames."""

    def __init__(self, planes: Sequence[Plane], frames: int, like: Moment, threads: int) -> None:
        shapes = [(frames * plane.shapes[0][0], plane.shapes[0][1]) for plane in planes]
        self.frames, self._wanted = frames, [Slot(level) for level in like.levels]
        self.of_planes = [Stack(*(padded(shape, planes[0].dtype, MARGIN) for _ in range(2))) for shape in shapes]
        self._layers = [
            _Layer(planes, self._wanted, like, self._places(planes, index), threads) for index in range(frames)
        ]

    def fill(self, moments: Sequence[Moment], centre: int) -> None:
        for slot, level in zip(self._wanted, moments[centre].levels, strict=True):
            slot.hold(level)
        for index, (layer, moment) in enumerate(zip(self._layers, moments, strict=False)):
            layer.fill(moment, moved=index != centre)

    def _places(self, planes: Sequence[Plane], index: int) -> list[list[Image]]:
        heights = [plane.shapes[0][0] for plane in planes]
        return [
            [part[index * n : (index + 1) * n] for part in stack]
            for stack, n in zip(self.of_planes, heights, strict=True)
        ]


class _Layer:
    """One frame's place in the stacks."""

    def __init__(
        self, planes: Sequence[Plane], wanted: Sequence[Slot], like: Moment, places: list[list[Image]], threads: int
    ) -> None:
        self._levels = [Slot(level) for level in like.levels]
        self._sources = [(Slot(noisy), Slot(pilot)) for noisy, pilot in zip(like.noisy, like.pilots, strict=True)]
        motion, copies, moves = Motion(planes[0], wanted, self._levels, AT_REST), [], []
        for plane, sources, outs in zip(planes, self._sources, places, strict=True):
            copies += chain(copy_job(plane, *pair) for pair in zip(sources, outs, strict=True))
            moves += chain(
                [*motion.warp(plane, sources, outs)[0], *(copy_job(plane, out, out) for out in outs)], copies[-1]
            )
        self._copy, self._move = Program(copies, threads), Program([*motion.search, *copies, *moves], threads)

    def fill(self, moment: Moment, *, moved: bool) -> None:
        arrays = itertools.chain(moment.levels, *zip(moment.noisy, moment.pilots, strict=True))
        for slot, array in zip(itertools.chain(self._levels, *self._sources), arrays, strict=True):
            slot.hold(array)
        (self._move if moved else self._copy)()
