"""Denoise a video's pictures, by field when they are interlaced."""

from collections.abc import Callable

import numpy as np

from rtfilter.denoiser import Denoiser, Frame, begin, finish
from rtfilter.video.frames import Images, as_frame, unpack
from rtfilter.video.later import Later

MIN_INTERLACED_HEIGHT = 4  # Below it, a field of 4:2:0 has no chroma row.


class FieldDenoiser:
    """Keeps a Denoiser for whole frames, or one for each field: the two show different moments."""

    def __init__(self, make_denoiser: Callable[..., Denoiser]) -> None:
        self._make_denoiser = make_denoiser
        self._denoisers: list[Denoiser] = []
        self._setup: tuple[int, int | None] | None = None
        self._interlaced = False

    @property
    def first(self) -> Denoiser:
        """The Denoiser of the whole frames, or of the top fields."""
        return self._denoisers[0]

    def note_interlacing(self, interlaced: bool) -> None:
        """Mixed material stays by field from its first interlaced frame: each switch would cost the history."""
        self._interlaced |= interlaced

    def __call__(self, frame: Frame, bit_depth: int | None = None) -> Later[Frame]:
        """The frame may be overwritten. `bit_depth` is for one that does not know its own."""
        images, pack, own_depth, _ = unpack(frame, reuse=True)
        bit_depth = own_depth or bit_depth
        fields = 2 if self._interlaced and len(images[0]) >= MIN_INTERLACED_HEIGHT else 1
        if self._setup != (fields, bit_depth):
            self._setup = (fields, bit_depth)
            for denoiser in self._denoisers:
                finish(denoiser)
            self._denoisers = [self._make_denoiser(bit_depth=bit_depth, channel_order="rgb") for _ in range(fields)]
        parts = [
            begin(denoiser, as_frame(tuple(each[parity::fields] for each in images)))
            for parity, denoiser in enumerate(self._denoisers)
        ]
        return Later(lambda: pack(_woven([unpack(part()).images for part in parts])), parts)


def _woven(fields: list[Images]) -> Images:
    if len(fields) == 1:
        return fields[0]
    woven = tuple(
        np.empty((len(top) + len(bottom), *top.shape[1:]), top.dtype) for top, bottom in zip(*fields, strict=True)
    )
    for parity, field in enumerate(fields):
        for image, rows in zip(woven, field, strict=True):
            image[parity::2] = rows
    return woven
