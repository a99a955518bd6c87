"""Decide when to release each picture."""

import time
from threading import Event

CATCH_UP_SECONDS = 0.1  # a hiccup this short is made up for; after a longer one, such as a pause, play does not rush
LONGEST_INTERVAL_SECONDS = 10.0  # a larger step between timestamps is a splice, not a slow frame


class Pacer:
    """A timer that releases pictures in real time without drifting. Setting `stop` cuts a wait short."""

    def __init__(self, stop: Event) -> None:
        self._stop = stop
        self._due: float | None = None

    def wait(self, interval: float) -> None:
        """Sleep until `interval` seconds after the previous picture was due. The first picture is due at once."""
        now = time.perf_counter()
        if self._due is None or self._due + interval < now - CATCH_UP_SECONDS:
            self._due = now
        else:
            self._due += interval
            self._stop.wait(max(0.0, self._due - now))
