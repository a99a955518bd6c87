"""What travels through the live pipeline, and what stands at its two ends."""

from collections.abc import Generator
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


@dataclass(frozen=True)
class Frame:
    original: BgrImage
    filtered: BgrImage
    captured_at: float  # on the clock of time.perf_counter
    filter_seconds: float


class Source(Protocol):
    name: str  # safe to show: it holds no password
    size: Size
    fps: float
    is_live: bool  # it goes on whether or not it is read, so late frames are dropped
    is_lost: bool  # it is being reopened

    def pictures(self, stop: Event) -> Generator[BgrImage]:
        """Yield each picture when it is due, and release the source at the end. `stop` cuts any wait short."""


class Output(Protocol):
    backlog: int  # frames that may wait for this output
    closing_seconds: float | None  # how long an early stop waits for it to finish; None for as long as it takes

    def write(self, frame: Frame) -> None: ...

    def close(self) -> None: ...
