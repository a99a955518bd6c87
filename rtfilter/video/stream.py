"""What a Denoiser tells a stream, and what it expects of one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtfilter.core.checks import WindowSize
from rtfilter.core.images import Image
from rtfilter.noise.models import Model
from rtfilter_kernels.threads.pool import MIN_SAMPLES_A_THREAD, thread_count


@dataclass(frozen=True)
class Settings:
    method: str
    noise: str | tuple[Model, ...]  # a model's name to estimate, or the models themselves
    window: WindowSize | None
    estimate_every: int
    channel_order: str
    bit_depth: int | None
    threads: int | None
    fine: bool = False  # whether results are wanted before they are rounded


class Units(NamedTuple):
    """How a stream wants its planes: (sample - black) * gain, in this dtype."""

    dtype: np.dtype[Any]
    black: float = 0.0
    gain: float = 1.0


class Stream(ABC):
    """Filters frames of one shape and dtype. Each frame is a sequence of planes, luma first."""

    pixels_a_thread = MIN_SAMPLES_A_THREAD
    delay = 0  # frames that it can use after the one that it filters

    def __init__(self, settings: Settings, first: Image) -> None:
        """`first` is the first frame, or its first plane. With `units` None, planes arrive as they are."""
        self.settings = settings
        self.threads = thread_count(settings.threads, first.shape[0] * first.shape[1], self.pixels_a_thread)
        self.units = Units(np.dtype(np.float32)) if settings.fine and first.dtype.kind == "u" else None

    def suits(self, image: Image) -> bool:
        """Whether the stream can go on with a later frame's values."""
        return True

    @abstractmethod
    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strength: float) -> None: ...

    @property
    @abstractmethod
    def noise(self) -> tuple[Any, ...]:
        """A description of each plane's noise, in the frame's own units."""

    @property
    @abstractmethod
    def sigma(self) -> float:
        """The standard deviation of the first plane's noise."""


class LookingAhead(Stream):
    """Takes each frame, and gives its result once up to `delay` more have been taken."""

    @abstractmethod
    def take(self, planes: Sequence[Image], strength: float) -> int:
        """Returns the frame's index."""

    @abstractmethod
    def give(self, index: int, planes: Sequence[Image], outs: Sequence[Image]) -> None:
        """`planes` are that frame's once more."""
