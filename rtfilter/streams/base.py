"""What a Denoiser tells a stream, and what it expects of one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from rtfilter.checks import WindowSize
from rtfilter.images import Image
from rtfilter.models import Model


@dataclass(frozen=True)
class Settings:
    method: str
    noise: str | tuple[Model, ...]  # a model's name to estimate, or the models themselves
    window: WindowSize | None
    estimate_every: int
    channel_order: str
    bit_depth: int | None
    threads: int | None


class Stream(Protocol):
    """Filters frames of one shape and dtype. Each frame is a sequence of planes, luma first."""

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strength: float) -> None: ...

    @property
    def noise(self) -> tuple[Any, ...]:
        """A description of each plane's noise."""

    @property
    def sigma(self) -> float:
        """The first plane's noise at its typical brightness."""
