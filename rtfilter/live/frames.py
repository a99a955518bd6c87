"""The records that travel from a source to the outputs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from rtfilter.core.images import Image
from rtfilter.frames.yuv import Yuv

SOUND_RATE = 48_000  # samples a second


class Signal(NamedTuple):
    """What a source is sending."""

    fps: float  # as it began; only the frames' times tell the present rate
    is_live: bool  # it goes on whether or not it is read
    channels: int = 0  # of the sound that it announces
    bit_rate: float | None = None  # of its video lately, if that is coded from frame to frame


@dataclass(frozen=True)
class Frame:
    """One picture, from its source on."""

    original: Yuv
    time: float  # by `clock.now` if the source is live, and otherwise from 0
    signal: Signal
    released_at: float = 0.0  # by the source, on `clock.now`
    expires_at: float = math.inf  # later than this, it gives way to a newer frame
    filtered: Yuv | None = None
    stops: float = 0.0  # of light that the filter has added
    outage: float = 0.0  # if it is a repeat, the seconds for which the source has been lost

    @property
    def picture(self) -> Yuv:
        """The filtered picture, or the original while the filter compiles."""
        return self.filtered or self.original


class Sound(NamedTuple):
    """A short run of audio samples."""

    samples: Image  # int16, by time and channel, at SOUND_RATE
    time: float  # of the first, on the frames' timeline
