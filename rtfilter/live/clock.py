"""Put a track's frames on the true timeline, from their stamps and their times of arrival, and play them evenly.

Stamps are even, but they jump, and run slow or fast. Arrivals are uneven, but never wrong for long. So time advances
by the stamps' steps, where those are plausible, and is moved only while every recent frame is late, or every one early.
"""

import math
import statistics
import time
from collections import deque

LONGEST_STEP_SECONDS = 10.0  # a larger step between a file's stamps is a splice, not a slow frame
JUMP_SECONDS = 0.25  # a live step that is this much longer than the wait for its frame is the camera setting its clock
RECENT_STEPS = 15  # whose median stands in for a step that is not plausible
WINDOW_SECONDS = 0.3  # of arrivals; over a network that is well, one of these frames came without delay
BURST_SPREAD = 0.5  # of that window; frames whose lateness differs by more come in bursts, which say little of the time
SLACK_SECONDS = 0.015  # the jitter of arrivals that is not followed
LEARNING_SECONDS = 1.5  # within about this, the stamps' wrong speed is learnt
BACKLOG_SPEED = 2.0  # frames that come faster than this from the start were waiting at the server
GAP_MEMORY_SECONDS = 60.0
MOST_SKEW_SECONDS = 2.0  # no sound arrives further than this from its picture

MARGIN_SECONDS = 0.05  # frames may wait this much longer than the longest gap needs
CATCH_UP_SECONDS, MAX_SPEED = 2.0, 1.3  # any excess is played off within about this time, and no faster than this
HICCUP_SECONDS = 0.1  # a file makes up for a delay this short; after a longer one, such as a pause, it does not rush
LATEST_SECONDS, PATIENCE_SECONDS = 0.3, 2.0  # once frames have been this late for this long, the late ones are dropped


def now() -> float:
    """Return the seconds on the steady clock that all our processes share."""
    return time.perf_counter()


def date_of(moment: float) -> float:
    """Return the date, in seconds since 1970, of a moment on that clock, which may stand while the machine sleeps."""
    return time.time() - now() + moment


class Clock:
    """The time of one track, the picture or the sound, over one connection."""

    def __init__(self, interval: float, longest_backlog: float = math.inf) -> None:
        """`interval` is the expected step. Frames count as a backlog for at most `longest_backlog` seconds."""
        self.time = 0.0  # of the last frame
        self.lead = 0.0  # by how much the backlog has put the time ahead of the arrivals
        self.gap = 0.0  # the longest recent wait for a frame, beyond its step
        self.is_backlog = False
        self._longest_backlog = longest_backlog
        self._steps = deque([interval], RECENT_STEPS)
        self._scale = 1.0  # true seconds to one of the stamps'
        self.stamp: float | None = None
        self._start = self._arrival = self._moved = 0.0
        self._recent: deque[tuple[float, float]] = deque()  # each arrival, and its lateness had time never been moved

    @property
    def interval(self) -> float:
        return statistics.median(self._steps) * self._scale

    def time_of(self, stamp: float) -> float:
        """Return the time of another track's stamp, if that is by the same clock as this one's."""
        return self.time + (stamp - (self.stamp or 0)) * self._scale

    def tick(self, stamp: float, arrival: float | None = None) -> float:
        """Return the next frame's time, which is later than the last one's. A file's frames have no `arrival`."""
        last, self.stamp = self.stamp, stamp
        if last is None:
            self.time = self._start = self._arrival = arrival or 0.0
            self._recent.append((self.time, 0.0))
            return self.time
        waited = 0.0 if arrival is None else arrival - self._arrival
        step, is_forward = (stamp - last) * self._scale, 0 < stamp - last < LONGEST_STEP_SECONDS
        if is_forward or waited > 0:
            self._steps.append(stamp - last if is_forward else waited / self._scale)
        allowance = LONGEST_STEP_SECONDS if arrival is None or self.is_backlog else JUMP_SECONDS + self.gap
        if not (is_plausible := 0 < step < max(waited, self.interval) + allowance):
            step = waited if waited > self.interval + JUMP_SECONDS else self.interval
        self.time += step
        if arrival is not None:
            self.gap *= math.exp(-waited / GAP_MEMORY_SECONDS)
            self.gap = max(min(waited - step, LONGEST_STEP_SECONDS), self.gap)
            self._arrival = arrival
            self._correct(step, waited, is_plausible)
        return self.time

    def _correct(self, step: float, waited: float, is_stamped: bool) -> None:
        """Move the time as little as brings it among the recent arrivals, and learn the stamps' speed from that."""
        arrival, recent, elapsed = self._arrival, self._recent, self._arrival - self._start
        self.is_backlog = self.time - self._start > BACKLOG_SPEED * elapsed and elapsed < self._longest_backlog
        if self.is_backlog:
            self.lead = max(self.lead, self.time - arrival)
            recent.clear()
        recent.append((arrival, arrival - self.time + self._moved))
        while len(recent) > 2 and recent[1][0] < arrival - WINDOW_SECONDS:
            recent.popleft()
        if self.is_backlog:
            return
        least, most = (pick(late for _, late in recent) + self.lead - self._moved for pick in (min, max))
        slack = SLACK_SECONDS + (self.gap if most - least > BURST_SPREAD * (arrival - recent[0][0]) else 0)
        error = max(least - slack, 0) + min(most + slack, 0)
        move = max(error, -0.9 * step)  # never back past the last frame
        self.time, self._moved = self.time + move, self._moved + move
        if abs(error) < 2 * max(step, waited):
            self._scale *= math.exp(is_stamped * move / max(LEARNING_SECONDS, 2 * step, 2 * waited))
        else:  # the stamps have jumped, or have left out a pause, which was then no gap between bursts
            self.gap = max(self.gap - abs(move), 0)


class SoundClock(Clock):
    """The time of a sound track. Its stamps say where it lies against the picture, as far as they can be believed.

    If the tracks' clocks are not shared, either may drift or jump alone. The stamps are then believed at the start, and
    later only where they bring the sound nearer to when it arrives.
    """

    def __init__(self, interval: float, longest_backlog: float, *, is_shared: bool) -> None:
        super().__init__(interval, longest_backlog)
        self._is_shared = is_shared
        self._skew, self._most_skew = 0.0, MOST_SKEW_SECONDS

    def tick_beside(self, video: Clock, stamp: float, arrival: float | None) -> float:
        time = self.tick(stamp, arrival)
        skew = video.time_of(stamp) - time
        if (
            arrival is None
            or (doubt := abs(skew - video.lead + self.lead)) < self._most_skew + self._is_shared * video.gap
        ):
            self._skew, self._most_skew = skew, self._most_skew if self._is_shared or arrival is None else doubt
        return time + self._skew


class Pacer:
    """The schedule by which frames are released. With a stream's waiting packets, it is the jitter buffer."""

    def __init__(self) -> None:
        self.due = -math.inf  # of the last frame
        self._time = 0.0
        self._on_time_at = math.inf

    def schedule(self, time: float, arrival: float | None = None, gap: float | None = None) -> float:
        """Return when the frame of this time is due. Given the longest `gap` to bridge, any further delay shrinks."""
        earliest = now() - HICCUP_SECONDS if arrival is None else arrival
        excess = 0 if gap is None else max(self.due - earliest - gap - MARGIN_SECONDS, 0)
        step = (time - self._time) / min(1 + excess / CATCH_UP_SECONDS, MAX_SPEED)
        first = now() if arrival is None else arrival
        self.due, self._time = first if math.isinf(self.due) else max(self.due + step, earliest), time
        return self.due

    def expiry(self) -> float:
        """Return when the last frame is too old. A hiccup of this machine is made up for, but not lasting slowness."""
        if now() < self.due + MARGIN_SECONDS or math.isinf(self._on_time_at):
            self._on_time_at = now()
        return max(self.due + LATEST_SECONDS, self._on_time_at + PATIENCE_SECONDS)
