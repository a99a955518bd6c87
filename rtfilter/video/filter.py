"""The interface that each of a Denoiser's methods implements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtfilter.core.checks import WindowSize
from rtfilter.core.images import Image
from rtfilter.frames.light import Encoding
from rtfilter.frames.planes import ChromaNoise, PlaneFormat
from rtfilter.noise.models import Model
from rtfilter_kernels.threads.pool import thread_count


@dataclass(frozen=True)
class Settings:
    """The Denoiser's arguments that a filter needs, already checked."""

    method: str
    noise: str | tuple[Model, ...]  # a model's name to estimate, or the models themselves
    window: WindowSize | None
    estimate_every: int
    channel_order: str
    bit_depth: int | None
    threads: int | None
    deflicker: bool = False
    encoding: Encoding = Encoding()  # noqa: RUF009 (it is immutable)


class VideoFilter(ABC):
    """Filter the frames of one video, all of one shape and dtype. Each frame comes as planes, luma first."""

    delay = 0  # how many later frames it can use, through `look_ahead`
    has_memory = False  # whether earlier frames go into its results
    noise_left = 0.5  # about this share of the noise's sigma, where the filter does least well

    def __init__(self, settings: Settings, first: Image) -> None:
        """Prepare for frames like `first`, which is an interleaved image or a first plane.

        A filter sets `plane_format` to say how it wants its planes; with None, they arrive as the frame has them. While
        the results are to get a look, `unrounded_format` holds. With None, those of bytes then go to int16.
        """
        self.settings = settings
        self.threads = thread_count(settings.threads, first.shape[0] * first.shape[1])
        self.plane_format: PlaneFormat | None = None
        self.unrounded_format: PlaneFormat | None = PlaneFormat(np.dtype(np.float32))

    @classmethod
    def subsamples_chroma(cls, method: str, image: Image) -> bool:
        """Return whether a colour image like this one should arrive as 4:2:0."""
        return False

    def accepts(self, image: Image) -> bool:
        """Return whether the filter can go on with a later frame's values. If not, a new filter takes over."""
        return True

    def step_to(self, method: str) -> None:
        """Go on as another method does, with the state that there is. Most filters have none but their own."""
        if method != self.settings.method:
            raise NotImplementedError

    def look_ahead(self, planes: Sequence[Image], strengths: Sequence[float]) -> None:
        """Take in a frame up to `delay` frames before it is filtered. Only a filter with a delay is asked to."""
        raise NotImplementedError

    @abstractmethod
    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strengths: Sequence[float]) -> None:
        """Filter the next frame's planes into `outs`, each with its own strength."""

    @property
    @abstractmethod
    def noise(self) -> tuple[Any, ...]:
        """A description of each plane's noise, in the frame's own units."""

    @property
    @abstractmethod
    def sigma(self) -> float:
        """The standard deviation of the first plane's noise."""

    @property
    def sigma_maps(self) -> tuple[Image, ...]:
        """Each plane's sigma in each region, if the filter maps its noise."""
        return ()

    def chroma_noise(self) -> ChromaNoise:
        """Return the noise by which subsampled chroma is restored. Only a filter that subsamples is asked to."""
        raise NotImplementedError
