"""Denoise a file's pictures, by field when they are interlaced."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rtfilter.core.rasters import DEFAULT_FORMAT, ArrayFormat
from rtfilter.denoiser import Denoiser, Frame, finish
from rtfilter.frames.unpacking import Images, unpack
from rtfilter.media.parts import PartDenoiser
from rtfilter.media.request import Request
from rtfilter.video.later import Later

MIN_INTERLACED_HEIGHT = 4  # Below it, a field of 4:2:0 has no chroma row.


class FieldDenoiser:
    """Keeps denoisers for whole frames, or for each field: the two show different moments."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._fields: list[PartDenoiser] = []
        self._setup: str | None = None
        self._interlaced = False

    @property
    def first(self) -> Denoiser:
        """The Denoiser of the whole frames, or of the top fields."""
        return self._fields[0].denoisers[0]

    def note_interlacing(self, interlaced: bool) -> None:
        """Mixed material stays by field from its first interlaced frame: each switch would cost the history."""
        self._interlaced |= interlaced

    def __call__(
        self, frame: Frame, array_format: ArrayFormat = DEFAULT_FORMAT, bayer: str | None = None
    ) -> Later[Frame]:
        """An `av.VideoFrame` is overwritten, and knows its own depth."""
        images: Images
        pack: Callable[[Images], Any]
        if isinstance(frame, np.ndarray):
            images, pack = (frame,), operator.itemgetter(0)
        else:
            unpacked = unpack(frame, out=None if isinstance(frame, tuple) else frame)
            images, pack = unpacked.images, unpacked.pack
            array_format = replace(array_format, bit_depth=unpacked.bit_depth) if unpacked.bit_depth else array_format
        bayer = self._request.bayer or bayer
        fields = 2 if self._interlaced and len(images[0]) >= MIN_INTERLACED_HEIGHT and not bayer else 1
        if self._setup != (setup := repr((fields, array_format, bayer))):  # as text, since NaN would never be equal
            for denoiser in (denoiser for field in self._fields for denoiser in field.denoisers):
                finish(denoiser)
            self._setup, self._fields = setup, [PartDenoiser(self._request, array_format, bayer) for _ in range(fields)]
        parts = [denoise(tuple(each[parity::fields] for each in images)) for parity, denoise in enumerate(self._fields)]
        return Later(lambda: pack(_woven([part() for part in parts])), parts)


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
