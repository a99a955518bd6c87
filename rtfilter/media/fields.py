"""Denoise a video's pictures, by field when they are interlaced."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtfilter.denoiser import Denoiser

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

    def __call__(self, picture: Any, bit_depth: int | None) -> Any:
        """Denoise an image or a tuple of planes."""
        planar = isinstance(picture, tuple)
        planes = picture if planar else (picture,)
        fields = 2 if self._interlaced and len(planes[0]) >= MIN_INTERLACED_HEIGHT else 1
        if self._setup != (fields, bit_depth):
            self._setup = (fields, bit_depth)
            self._denoisers = [self._make_denoiser(bit_depth=bit_depth, channel_order="rgb") for _ in range(fields)]
        if fields == 1:
            return self.first(picture)

        woven = tuple(np.empty(plane.shape, plane.dtype) for plane in planes)
        for parity, denoiser in enumerate(self._denoisers):
            field = tuple(plane[parity::2] for plane in planes)
            clean = denoiser(field) if planar else (denoiser(field[0]),)
            for plane, rows in zip(woven, clean, strict=True):
                plane[parity::2] = rows
        return woven if planar else woven[0]
