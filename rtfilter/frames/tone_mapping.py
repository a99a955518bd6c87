"""Apply the brightening curve to a frame's unrounded images."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image, colour_count, has_alpha
from rtfilter_kernels.engine.arguments import Record, Slot
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.threads.pool import Job, Program, strips_for
from rtfilter_kernels.tone import Tone, lift_colour, lift_planes


class ToneMapper:
    """Brighten what the `unrounded` images hold at each call, into images like the `first` frame's.

    Colour is lifted by the factor for its brightest channel, U and V by the luma's, and any other sample by its own.
    """

    def __init__(self, unrounded: Sequence[Image], first: Sequence[Image], threads: int) -> None:
        self._unrounded = unrounded
        self._threads = threads
        self._outs = [Slot(_as_kernels_take(out)) for out in first]
        self._tone, self._chroma_tone = Record(Tone()), Record(Tone())
        self._guides: dict[tuple[int, ...], Slot] = {}  # for each size of chroma plane
        if len(unrounded) == 3:
            jobs = [self._own_job(0), *self._chroma_jobs()]
        else:
            jobs = [self._own_job(index) for index in range(len(unrounded))]
        self._program = Program(jobs, threads)

    def __call__(self, outs: Sequence[Image], tone: Tone, neutral_chroma: float) -> None:
        self._tone.hold(tone)
        self._chroma_tone.hold(tone._replace(neutral=neutral_chroma))
        for shape, slot in self._guides.items():
            slot.hold(_guide(self._unrounded[0], shape))
        for slot, out in zip(self._outs, outs, strict=True):
            slot.hold(_as_kernels_take(out))
        self._program()
        for slot in self._outs:
            slot.release()
        if has_alpha(outs[0]) and colour_count(outs[0]) != 3:
            outs[0][..., -1] = self._unrounded[0][..., -1]

    def _own_job(self, index: int) -> Job:
        """Return the job for an image whose own samples set the factor."""
        image = _as_kernels_take(self._unrounded[index])
        if image.ndim == 3:
            return Job(lift_colour, (image, self._outs[index], self._tone), strips_for(len(image), self._threads))
        return self._planes_job([index], Slot(image), self._tone)

    def _chroma_jobs(self) -> list[Job]:
        """Return one job for U and V, which share their factor, or one for each if they differ in size."""
        shapes = {index: self._unrounded[index].shape for index in (1, 2)}
        self._guides = {shape: Slot(_guide(self._unrounded[0], shape)) for shape in shapes.values()}
        return [
            self._planes_job([index for index in shapes if shapes[index] == shape], guide, self._chroma_tone)
            for shape, guide in self._guides.items()
        ]

    def _planes_job(self, indices: Sequence[int], guide: Slot, tone: Record) -> Job:
        planes = tuple(_as_kernels_take(self._unrounded[index]) for index in indices)
        outs = tuple(self._outs[index] for index in indices)
        like = np.empty((0, 0), np.promote_types(planes[0].dtype, np.float32))
        return Job(lift_planes, (planes, outs, guide, tone, like), strips_for(len(planes[0]), self._threads))


def _as_kernels_take(image: Image) -> Image:
    """Return a plane or a colour image as it is, and any other channels as a view of one wide plane."""
    return image if image.ndim == 2 or colour_count(image) == 3 else image.reshape(len(image), -1)


def _guide(luma: Image, shape: tuple[int, ...]) -> Image:
    """Return the luma as `lift_planes` takes it for a chroma plane of this shape, by nearest neighbour."""
    step = len(luma) // shape[0]
    if len(luma) == step * shape[0] and luma.shape[1] in (shape[1], 2 * shape[1]):
        return luma[step // 2 :: step]
    rows, columns = (((np.arange(n) + 0.5) * size / n).astype(int) for n, size in zip(shape, luma.shape, strict=True))
    guide = padded(shape, luma.dtype)
    guide[...] = luma[rows].take(columns, axis=1)
    return guide
