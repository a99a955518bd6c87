"""Detect that other programs contend for the cores, and run serially while they do.

Under contention more threads make a frame slower, since all of them wait for the one that has been descheduled.
"""

import time
from collections.abc import Callable

# The seconds that parallel runs may lose before they are suspended. What they gain is added, up to the maximum, so that
# one stall on an idle machine suspends nothing.
INITIAL_CREDIT = 0.005
MAX_CREDIT = 0.05
# The seconds for which parallel runs are suspended. This doubles each time that they fail again.
MIN_BACKOFF = 0.25
MAX_BACKOFF = 4.0
BASELINE_RUNS = range(2, 5)  # these runs are serial, to learn the time to beat; the first two are not typical
MIN_SMOOTHING_FACTOR = 0.05  # the least weight of a new run in the mean serial time, so that the mean follows changes


class ContentionMonitor:
    """A running balance of the time that parallel runs have saved, which suspends them when it turns negative."""

    def __init__(self) -> None:
        self._balance = INITIAL_CREDIT
        self._backoff = MIN_BACKOFF
        self._suspended_until = 0.0

    def is_contended(self, now: float) -> bool:
        return now < self._suspended_until

    def credit(self, saved: float, now: float) -> None:
        """Record the seconds that a parallel run saved, which are negative if it was slower than a serial one."""
        self._balance += saved
        if self._balance > MAX_CREDIT:
            self._balance = MAX_CREDIT
            self._backoff = MIN_BACKOFF
        elif self._balance < 0:
            self._balance = INITIAL_CREDIT
            self._suspended_until = now + self._backoff
            self._backoff = min(2 * self._backoff, MAX_BACKOFF)


class RunTimer:
    """A timer for one program's runs, which compares parallel with serial ones and chooses between them."""

    monitor = ContentionMonitor()  # one for the process, since contention affects every program

    def __init__(self) -> None:
        self._runs = 0
        self._serial_runs = 0
        self._serial_seconds = 0.0

    def run(self, serial: Callable[[], object], parallel: Callable[[], object]) -> None:
        """Call `serial` if its time is still to be learnt or the cores are contended, and otherwise `parallel`."""
        began = time.perf_counter()
        is_baseline = self._runs in BASELINE_RUNS
        self._runs += 1
        if is_baseline or self.monitor.is_contended(began):
            serial()
            self._serial_runs += 1
            weight = max(1 / self._serial_runs, MIN_SMOOTHING_FACTOR)
            self._serial_seconds += (time.perf_counter() - began - self._serial_seconds) * weight
            return
        parallel()
        if self._serial_runs:
            now = time.perf_counter()
            self.monitor.credit(self._serial_seconds - (now - began), now)
