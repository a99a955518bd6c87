"""Choose a lighter method while the machine is too slow for a live source, and the asked one again when it is not."""

import statistics

from rtfilter.temporal.config import steps_from

# The load is judged over so long, and so many filtered frames: soon after it rises, but not on one slow frame.
JUDGED_SECONDS, JUDGED_FRAMES = 0.5, 5
MOST_LOAD = 0.85  # of the time between frames; the rest is for passing them on, and for the slower ones
STEP_COST, ROOM = 2.2, 0.7  # The next step up takes about so many times as long, and must then fit this load.
# There must have been room in so many judgements. That doubles whenever a step up does not last for the third figure.
LEAST_PATIENCE, MOST_PATIENCE, LASTING = 10, 1280, 120


class Stepper:
    """Follow the filter's load, and keep in `method` the one of the steps, from the asked one down, that fits."""

    def __init__(self, asked: str) -> None:
        self.methods = steps_from(asked)
        self._step, self._patience = 0, LEAST_PATIENCE
        self._times: list[float] = []  # of the frames that have come since the last judgement
        self._costs: list[float] = []  # of those of them that were filtered
        self._room = 0  # the judgements running in which the next step up would have fitted
        self._since_rise = LASTING

    @property
    def method(self) -> str:
        return self.methods[self._step]

    def add(self, time: float, seconds: float | None) -> None:
        """Count a frame that was captured at this time and took so long to filter, or with None was dropped."""
        self._times.append(time)
        self._costs += [] if seconds is None else [seconds]
        if time - self._times[0] >= JUDGED_SECONDS and len(self._costs) >= JUDGED_FRAMES:
            interval = (time - self._times[0]) / (len(self._times) - 1)
            self._judge(statistics.median(self._costs) / interval)  # the median, so that one stall does not decide
            self._times, self._costs = [], []

    def _judge(self, load: float) -> None:
        self._since_rise += 1
        self._room = self._room + 1 if load * STEP_COST < ROOM else 0
        if load > MOST_LOAD and self._step + 1 < len(self.methods):
            self._patience = LEAST_PATIENCE if self._since_rise > LASTING else min(2 * self._patience, MOST_PATIENCE)
            self._step += 1
        elif self._room >= self._patience and self._step:
            self._step, self._room, self._since_rise = self._step - 1, 0, 0
