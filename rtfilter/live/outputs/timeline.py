"""Place a source's frames on an output's own time, which starts at 0, and divide that into parts."""

import math
from collections import deque
from fractions import Fraction

from rtfilter.live import clock
from rtfilter.live.frames import Frame
from rtfilter.live.outputs.packets import Part

LARGEST_RATE_DENOMINATOR = 1001  # as in 30000/1001
LONGEST_GAP_SECONDS = 60.0  # up to this, an outage plays in real time as a freeze; more is left out of a recording
SHORTEST_STEP_SECONDS = 0.002  # Matroska counts milliseconds
OVERLAP_SECONDS = 0.25  # a source that comes back further than this before its last frame is tied to it anew
JITTER_FRAMES = 1.5  # at a fixed rate, frames this early or late are written as they come, so that none stutters
TOLERANCE_SECONDS = 1e-3  # a frame whose timestamp was rounded down still starts its segment
DATE_STEP_SECONDS = 2.0  # a larger step of the date is a machine that has slept, or a clock that has been set


def exact_rate(fps: float) -> Fraction:
    return Fraction(fps).limit_denominator(LARGEST_RATE_DENOMINATOR)


class Timeline:
    """The times of one encoder's pictures. Each frame keeps its own, unless a live source must get a fixed rate."""

    def __init__(self, first: Frame, segment: float | None, *, fixed_rate: bool) -> None:
        self.origin = first.time  # the source's time less the output's
        self.time = -math.inf  # of the last picture
        self._interval = 1 / first.signal.fps
        self._segment = segment
        self._has_slots = fixed_rate and first.signal.is_live
        self._slots = 0  # filled so far
        self._parts = deque[Part]()
        self._index = -1  # of the segment

    def place(self, frame: Frame) -> list[float]:
        """Return the times at which to write the previous picture again, and last this one. None skips it."""
        time = frame.time - self.origin
        is_apart = not -OVERLAP_SECONDS < time - self.time < (LONGEST_GAP_SECONDS if frame.signal.is_live else math.inf)
        if frame.outage and time < self.time + self._interval:
            return []
        if is_apart and self._parts:
            time = self.time + self._interval
            self.origin = frame.time - time
        times = [max(time, self.time + SHORTEST_STEP_SECONDS * frame.signal.is_live)]
        if self._has_slots:
            late = time / self._interval - self._slots
            count = 1 if abs(late) <= JITTER_FRAMES else max(0, 1 + round(late))
            times, self._slots = [(self._slots + each) * self._interval for each in range(count)], self._slots + count
        self.time = times[-1] if times else self.time
        return times

    def begins_part(self, frame: Frame, time: float) -> bool:
        """Return whether a picture that has just been placed begins a part, and so must be a key frame."""
        index = math.floor((time + TOLERANCE_SECONDS) / self._segment) if self._segment else 0
        date = clock.date_of(time + self.origin) if frame.signal.is_live else None
        part = Part(time if date else index * (self._segment or 0), date, frame.outage > LONGEST_GAP_SECONDS)
        if index == self._index and (last := self._parts[-1]).is_outage == part.is_outage:
            expected = last.date and last.date + time - last.start
            if not (date and expected and abs(date - expected) > DATE_STEP_SECONDS):
                return False
        self._index = index
        self._parts.append(part)
        return True

    def part_at(self, time: float) -> Part:
        """Return the part of the next key frame to leave the encoder, which has this time."""
        while len(self._parts) > 1 and self._parts[1].start <= time + TOLERANCE_SECONDS:
            self._parts.popleft()
        return self._parts[0]
