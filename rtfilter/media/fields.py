"""Denoise a video's pictures, by field when they are interlaced."""

from collections.abc import Callable

import numpy as np

from rtfilter.denoiser import Denoiser, Frame
from rtfilter.video.frames import Images, unpack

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

    def __call__(self, frame: Frame, bit_depth: int | None = None) -> Frame:
        """The frame may be overwritten. `bit_depth` is for one that does not know its own."""
        images, pack, own_depth, _ = unpack(frame, reuse=True)
        bit_depth = own_depth or bit_depth
        fields = 2 if self._interlaced and len(images[0]) >= MIN_INTERLACED_HEIGHT else 1
        if self._setup != (fields, bit_depth):
            self._setup = (fields, bit_depth)
            self._denoisers = [self._make_denoiser(bit_depth=bit_depth, channel_order="rgb") for _ in range(fields)]
        if fields == 1:
            return pack(_denoised(self.first, images))

        woven = tuple(np.empty(image.shape, image.dtype) for image in images)
        for parity, denoiser in enumerate(self._denoisers):
            for image, rows in zip(woven, _denoised(denoiser, tuple(each[parity::2] for each in images)), strict=True):
                image[parity::2] = rows
        return pack(woven)


def _denoised(denoiser: Denoiser, images: Images) -> Images:
    return denoiser(images) if len(images) > 1 else (denoiser(images[0]),)
