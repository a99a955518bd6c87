"""Decide when to release each picture, and when to try a lost source again."""

import time
from collections.abc import Iterator
from threading import Event

CATCH_UP_SECONDS = 0.1  # a hiccup this short is made up for; after a longer one, such as a pause, play does not rush
FIRST_RETRY_SECONDS = 0.25  # a blip is hardly noticed
LONGEST_RETRY_SECONDS = 5.0  # a rebooting camera is not hammered, and is found soon after it returns
LONGEST_INTERVAL_SECONDS = 10.0  # a larger step between timestamps is a splice, not a slow frame


def retry_delays() -> Iterator[float]:
    """Yield the waits between attempts to reopen a source, which double up to a limit."""
    delay = FIRST_RETRY_SECONDS
    while True:
        yield delay
        delay = min(2 * delay, LONGEST_RETRY_SECONDS)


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
