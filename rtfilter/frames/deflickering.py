"""Take a lamp's flicker and its rolling bands out of each frame, before it is filtered."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core.images import Image, as_rows, has_alpha
from rtfilter.frames.flicker import FlickerMeter, cosines
from rtfilter_kernels.deflicker import RowScaling, scale_bytes, scale_rows
from rtfilter_kernels.engine.arguments import Record, Slot
from rtfilter_kernels.engine.wide import WIDE


class Deflickerer:
    """Divide each row of a video's frames by the light that a flickering lamp gave it."""

    def __init__(self, first: Sequence[Image], bit_depth: int | None, full_range: bool | None) -> None:
        self._meter = FlickerMeter(first, bit_depth, full_range)
        self._scalers = [_RowScaler(image) for image in first]

    def __call__(self, images: Sequence[Image]) -> tuple[Image, ...]:
        """Return the next frame's images under steady light. They are valid until the next call."""
        self._meter.add(images[0])
        if (terms := self._meter.terms()) is None:
            return tuple(images)
        light, results = self._meter.light, []
        ceiling = light.black + light.span * self._meter.ceiling
        heights = {len(image) for image in images}
        changes = {rows: np.expm1(np.einsum("rt,t->r", cosines(rows, len(images[0])), -terms)) for rows in heights}
        for index, (image, scaler) in enumerate(zip(images, self._scalers, strict=True)):
            neutral = light.neutral(images[1:]) if light.is_yuv and index else light.black
            results.append(scaler(image, changes[len(image)], RowScaling(neutral, ceiling)))
        return tuple(results)


class _RowScaler:
    """Scale the rows of one image of each frame, into a buffer of its own."""

    def __init__(self, first: Image) -> None:
        self._out = np.empty(first.shape, first.dtype)
        self._source, self._scaling = Slot(self._out), Record(RowScaling(0, 0))
        self._changes = np.zeros((1, len(first)), np.promote_types(first.dtype, np.float32))
        lanes = np.ones((1, WIDE), self._changes.dtype)
        if first.ndim == 3 and has_alpha(first):
            lanes[0, first.shape[2] - 1 :: first.shape[2]] = 0
        kernel = scale_bytes if first.dtype == np.uint8 else scale_rows
        self._scale = kernel.bind(self._source, self._out, self._changes, lanes, self._scaling)

    def __call__(self, image: Image, changes: Image, scaling: RowScaling) -> Image:
        """Return the image with each row's light changed by its own share."""
        self._source.hold(as_rows(image))
        self._scaling.hold(scaling)
        self._changes[0] = changes
        self._scale(0, len(image))
        self._source.release()
        return self._out.reshape(image.shape).astype(image.dtype, copy=False)
