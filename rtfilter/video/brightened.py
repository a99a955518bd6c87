"""Brighten a frame without filtering it, so that it can be shown beside its result."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from rtfilter.core.images import Image
from rtfilter.frames.adjustments import Adjustments
from rtfilter.frames.unpacking import Unpacked, unpack
from rtfilter.video.context import FilterContext, QueuedFrame
from rtfilter.video.filter import Settings, VideoFilter

Frame = TypeVar("Frame")


class _NoFilter(VideoFilter):
    """Do nothing, which at strength 0 leaves the frame's own samples."""

    noise: tuple[Any, ...] = ()
    sigma = 0.0

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        if first.dtype == np.uint8 and first.ndim == 2:
            self.unrounded_format = None

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strengths: Sequence[float]) -> None:
        pass


def brightened(frame: Frame, stops: float) -> Frame:
    """Return an unfiltered frame, brightened as a result would be."""
    return brightened_images(unpack(frame), stops)


def brightened_images(frame: Unpacked, stops: float) -> Any:
    """Do as `brightened` does, for a frame that has been unpacked."""
    settings = Settings(
        "", "additive", None, 1, frame.channel_order or "bgr", frame.bit_depth, 1, False, frame.encoding
    )
    results: list[Any] = []
    queued = QueuedFrame(frame.images, results.append, Adjustments(strength=0, brighten=stops))
    FilterContext(frame.images, settings, _NoFilter).submit(queued)
    return frame.pack(results[0])
