"""Place a source's frames on an output's own clock, which starts at 0."""

import time
from fractions import Fraction
from typing import NamedTuple

from rtfilter.live.frames import Frame
from rtfilter.live.pipeline import Source
from rtfilter.media.y4m import Plane

LARGEST_RATE_DENOMINATOR = 1001  # as in 30000/1001
LONGEST_GAP_SECONDS = 2.0  # in a recording an outage shows as a freeze, but an hour of it is not worth writing
JITTER_FRAMES = 1.5  # frames this early or late are written as they come, so that steady video does not stutter
HOLD_SECONDS, HOLD_FRAMES = 0.5, 3  # once no frame has come for both, the last one is repeated
MOST_SKEW_SECONDS = 0.25  # A source's clock that slips so far against ours is tied to it anew.


def exact_rate(fps: float) -> Fraction:
    return Fraction(fps).limit_denominator(LARGEST_RATE_DENOMINATOR)


class TimedPlanes(NamedTuple):
    """A picture to write, and its time in the output."""

    planes: tuple[Plane, ...]
    time: float


class Timeline:
    """The times of an output's pictures. Those of a live source get a constant rate, and any other keeps its own.

    A `continuous` output also keeps pace with real time through an outage, so that no clock downstream slips.
    """

    def __init__(self, source: Source, *, continuous: bool) -> None:
        self.offset: float | None = None  # the source's time less the output's, once there has been a frame
        self._fps = source.fps
        self._hold = max(HOLD_SECONDS, HOLD_FRAMES / source.fps)
        longest_gap = LONGEST_GAP_SECONDS + (self._hold if continuous else 0)  # repeats lag by the hold
        self._clock = FrameClock(source.fps, longest_gap) if source.is_live else None
        self._continuous = continuous
        self._skew = 0.0  # the source's time less that which the clock is given
        self._previous: tuple[Plane, ...] = ()
        self._moment = self._arrived_at = 0.0  # of the last frame

    def add(self, frame: Frame, planes: tuple[Plane, ...]) -> list[TimedPlanes]:
        """Return what to write for a frame with these planes: nothing, them, or first some repeats of the last."""
        if not self._clock:
            self.offset = frame.time if self.offset is None else self.offset
            return [TimedPlanes(planes, frame.time - self.offset)]
        if self._continuous and abs(frame.time - self._skew - frame.captured_at) > MOST_SKEW_SECONDS:
            self._skew = frame.time - frame.captured_at
        self._moment, self._arrived_at = frame.time - self._skew, time.perf_counter()
        pictures = self._repeats_until(self._clock, self._moment)
        self._previous, self.offset = planes, self._clock.offset + self._skew
        return [*pictures[:-1], *(last._replace(planes=planes) for last in pictures[-1:])]

    def repeats(self) -> list[TimedPlanes]:
        """Return what to write while no frame comes."""
        overdue = time.perf_counter() - self._arrived_at - self._hold
        if self._clock and self._continuous and self._previous and overdue > 0:
            return self._repeats_until(self._clock, self._moment + overdue)
        return []

    def _repeats_until(self, clock: "FrameClock", moment: float) -> list[TimedPlanes]:
        first = clock.slots
        return [
            TimedPlanes(self._previous, slot / self._fps) for slot in range(first, first + clock.slots_until(moment))
        ]


class FrameClock:
    """A converter from a live source's uneven timestamps to a constant rate, which keeps a recording in real time.

    A slot is the place of one frame in the recording.
    """

    def __init__(self, fps: float, longest_gap: float = LONGEST_GAP_SECONDS) -> None:
        self.slots = 0  # filled so far
        self._fps = fps
        self._longest_gap = longest_gap
        self._next_slot_at: float | None = None

    def slots_until(self, moment: float) -> int:
        """Return how many slots to fill for a frame of this time: 0 skips it, and more than 1 fills a gap before it."""
        if self._next_slot_at is None:
            self._next_slot_at = moment
        self._next_slot_at = max(self._next_slot_at, moment - self._longest_gap)
        frames_late = (moment - self._next_slot_at) * self._fps
        slots = 1 if abs(frames_late) <= JITTER_FRAMES else max(0, 1 + round(frames_late))
        self._next_slot_at += slots / self._fps
        self.slots += slots
        return slots

    @property
    def offset(self) -> float:
        """The seconds by which the source's clock is ahead of the recording's."""
        return (self._next_slot_at or 0.0) - self.slots / self._fps
