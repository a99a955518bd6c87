"""What travels through the live pipeline, and what stands at its two ends."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from threading import Event
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

BgrImage = NDArray[Any]  # (height, width, 3) uint8 in BGR order; OpenCV's type hints allow nothing narrower


class Size(NamedTuple):
    width: int
    height: int

    @classmethod
    def of(cls, picture: BgrImage) -> "Size":
        return cls(picture.shape[1], picture.shape[0])

    def __str__(self) -> str:
        return f"{self.width}x{self.height}"


SOUND_RATE = 48_000


class Picture(NamedTuple):
    image: BgrImage
    time: float  # seconds on the source's own clock, which starts anywhere
    droppable: bool  # the source goes on whether or not it is read, so a late picture is dropped


class Sound(NamedTuple):
    samples: NDArray[Any]  # int16, by time and channel, at SOUND_RATE
    time: float


@dataclass(frozen=True)
class Frame:
    original: BgrImage
    filtered: BgrImage
    captured_at: float  # on the clock of time.perf_counter
    filter_seconds: float
    time: float = 0.0  # as in its Picture


class Source(ABC):
    name: str  # safe to show: it holds no password
    size: Size
    fps: float
    first: BgrImage  # to show until the filter has a result
    is_live = False  # it cannot be paused
    is_lost = False  # it is being reopened
    slack = 1  # pictures that may wait for the filter
    sound_channels = 0
    on_sound: Callable[[Sound], None] | None = None  # set by whoever records

    @abstractmethod
    def pictures(self, stop: Event) -> Generator[Picture]:
        """Yield each picture when it is due, and release the source at the end. `stop` cuts any wait short."""

    def set_lost(self, lost: bool) -> None:
        if lost != self.is_lost:
            self.is_lost = lost
            print(f"Lost {self.name}; reconnecting." if lost else f"Reconnected to {self.name}.", file=sys.stderr)

    def close(self) -> None:  # noqa: B027 (few have anything to release)
        """For when `pictures` is never read, or is stuck."""


class Output(Protocol):
    backlog: int  # frames that may wait for this output
    closing_seconds: float | None  # how long an early stop waits for it to finish; None for as long as it takes

    def write(self, frame: Frame) -> None: ...

    def close(self) -> None: ...
