"""The records that travel through a live pipeline: pictures and sound from a source, and filtered frames."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

BgrImage = NDArray[Any]  # (height, width, 3) uint8 in BGR order; OpenCV's type hints allow nothing narrower
SOUND_RATE = 48_000  # samples a second


class Size(NamedTuple):
    """The width and height of an image, in pixels."""

    width: int
    height: int

    @classmethod
    def of(cls, image: BgrImage) -> "Size":
        return cls(image.shape[1], image.shape[0])

    def __str__(self) -> str:
        return f"{self.width}x{self.height}"


class Picture(NamedTuple):
    """An image as a source delivers it, with its timestamp."""

    image: BgrImage
    time: float  # seconds on the source's own clock, which starts anywhere
    droppable: bool  # the source goes on whether or not it is read, so a late picture is dropped


class Sound(NamedTuple):
    """A short run of audio samples, with the timestamp of the first."""

    samples: NDArray[Any]  # int16, by time and channel, at SOUND_RATE
    time: float  # on the same clock as the pictures


@dataclass(frozen=True)
class Frame:
    """A picture before and after filtering, as the sinks and the controller receive it."""

    original: BgrImage
    filtered: BgrImage
    captured_at: float  # on the clock of time.perf_counter
    filter_seconds: float
    time: float = 0.0  # the timestamp of its Picture
