"""The records that travel through a live pipeline: pictures and sound from a source, and filtered frames."""

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from rtfilter.frames.yuv import ColourTags, Yuv

BgrImage = NDArray[Any]  # (height, width, 3) uint8 in BGR order; OpenCV's type hints allow nothing narrower
# Pictures stay in their source's own form from there to the sinks: planes if it has them, at an even size, or else BGR.
LiveImage: TypeAlias = Yuv | BgrImage
SOUND_RATE = 48_000  # samples a second


def planes_of(image: LiveImage) -> tuple[NDArray[Any], ...]:
    """Return an image's Y, U and V, or a BGR image alone."""
    return image.planes if isinstance(image, Yuv) else (image,)


def tags_of(image: LiveImage) -> ColourTags:
    """Return an image's tags, or for BGR the default ones."""
    return image.tags if isinstance(image, Yuv) else ColourTags()


class Size(NamedTuple):
    """The width and height of an image, in pixels."""

    width: int
    height: int

    @classmethod
    def of(cls, image: LiveImage) -> "Size":
        return cls(*planes_of(image)[0].shape[1::-1])

    @property
    def is_even(self) -> bool:
        return not (self.width % 2 or self.height % 2)

    def __str__(self) -> str:
        return f"{self.width}x{self.height}"


class Picture(NamedTuple):
    """An image as a source delivers it, with its timestamp."""

    image: LiveImage
    time: float  # seconds on the source's own clock, which starts anywhere
    droppable: bool  # the source goes on whether or not it is read, so a late picture is dropped


class Sound(NamedTuple):
    """A short run of audio samples, with the timestamp of the first."""

    samples: NDArray[Any]  # int16, by time and channel, at SOUND_RATE
    time: float  # on the same clock as the pictures


@dataclass(frozen=True)
class Frame:
    """A picture before and after filtering, as the sinks and the controller receive it."""

    original: LiveImage
    filtered: LiveImage
    captured_at: float  # on the clock of time.perf_counter
    filter_seconds: float
    time: float = 0.0  # the timestamp of its Picture
