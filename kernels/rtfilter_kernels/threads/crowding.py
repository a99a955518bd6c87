"""Noticing that other programs have the cores. Helpers then make a frame slower, since all wait for whoever is off."""

import time
from collections.abc import Callable

# Seconds that helpers may lose before they must rest: at a new try, and at most, saved up from what they have gained.
FIRST_CREDIT, MOST_CREDIT = 0.005, 0.05
SHORTEST_REST, LONGEST_REST = 0.25, 4.0  # seconds; it doubles for as long as they fail
TIMED_RUNS = range(2, 5)  # of a program are done alone, to know what helpers must beat; the first are not typical
LEAST_RATE = 0.05  # a run's share in that mean


class Crowding:
    """One account for the process, of the time that helpers have saved."""

    def __init__(self) -> None:
        self._balance, self._rest, self._rest_ends = FIRST_CREDIT, SHORTEST_REST, 0.0

    def is_crowded(self, now: float) -> bool:
        return now < self._rest_ends

    def credit(self, saved: float, now: float) -> None:
        self._balance += saved
        if self._balance > MOST_CREDIT:
            self._balance, self._rest = MOST_CREDIT, SHORTEST_REST
        elif self._balance < 0:
            self._balance, self._rest_ends = FIRST_CREDIT, now + self._rest
            self._rest = min(2 * self._rest, LONGEST_REST)


class Pace:
    """How long one program takes without helpers."""

    crowding = Crowding()

    def __init__(self) -> None:
        self._runs = self._timed = 0
        self._alone = 0.0

    def run(self, alone: Callable[[], object], helped: Callable[[], object]) -> None:
        began, self._runs = time.perf_counter(), self._runs + 1
        if self._runs - 1 in TIMED_RUNS or self.crowding.is_crowded(began):
            alone()
            self._timed += 1
            self._alone += (time.perf_counter() - began - self._alone) * max(1 / self._timed, LEAST_RATE)
            return
        helped()
        if self._timed:
            now = time.perf_counter()
            self.crowding.credit(self._alone - (now - began), now)
