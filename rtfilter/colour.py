"""Colour frames as luma and chroma, where a camera's noise and a picture's detail are furthest apart."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike

from rtfilter.images import Image, as_rows, glance
from rtfilter.models import Additive, Model
from rtfilter_kernels import colour as kernels
from rtfilter_kernels.engine.pool import run_rows, thread_count

RED, BLUE = 0.299, 0.114  # BT.601, as in JPEG and most cameras
GREEN = 1 - RED - BLUE
FROM_RGB = np.array([[RED, GREEN, BLUE], [-RED, -GREEN, 1 - BLUE], [1 - RED, -GREEN, -BLUE]]) / np.array(
    [[1], [2 * (1 - BLUE)], [2 * (1 - RED)]]
)


class LumaChroma:
    """Runs a filter of planes on colour images shaped like `image`.

    The planes have the given dtype and `gain` times the image's scale.
    """

    def __init__(self, image: Image, order: str, dtype: DTypeLike, gain: float, neutral: float) -> None:
        self._matrix = FROM_RGB if order == "rgb" else FROM_RGB[:, ::-1]
        precision = np.float64 if image.dtype.itemsize == 8 else np.float32
        forward = np.column_stack([(gain, 0, 0), gain * self._matrix[:, ::2], (0, neutral, neutral)])
        self._forward = np.ascontiguousarray(forward, precision)
        self._back = np.ascontiguousarray(np.linalg.inv(self._matrix) / gain, precision)
        self._before, self._after = (tuple(np.empty(image.shape[:2], dtype) for _ in range(3)) for _ in range(2))

    def apply(
        self, image: Image, filter_planes: Callable[[Sequence[Image], Sequence[Image]], None], threads: int | None
    ) -> Image:
        source, threads = as_rows(image), thread_count(threads, image.size)
        out = np.empty(source.shape, source.dtype)
        run_rows(kernels.to_planes, (source, self._before, self._forward), len(source), threads)
        filter_planes(self._before, self._after)
        run_rows(kernels.add_change, (source, out, self._before, self._after, self._back), len(source), threads)
        return out

    def noise_in_planes(self, models: Sequence[Additive], image: Image) -> tuple[Model, ...]:
        """What additive noise in the channels becomes: independent noise, unless the image is grey."""
        sigmas, means = np.array([(model.sigma, model.mean) for model in models]).T
        sample = glance(image)[..., :3]
        grey = np.array_equal(sample, sample[..., ::-1]) and np.array_equal(sample[..., 0], sample[..., 1])
        mixed = np.abs(self._matrix @ sigmas) if grey else np.sqrt(self._matrix**2 @ sigmas**2)
        return tuple(map(Additive, mixed.tolist(), (self._matrix @ means).tolist()))
