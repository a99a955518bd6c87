"""Decide when to try a lost source or output again."""

from collections.abc import Iterator

FIRST_RETRY_SECONDS = 0.25  # a blip is hardly noticed
LONGEST_RETRY_SECONDS = 5.0  # a rebooting camera is not hammered, and is found soon after it returns


def retry_delays() -> Iterator[float]:
    """Yield the waits between attempts, which double up to a limit."""
    delay = FIRST_RETRY_SECONDS
    while True:
        yield delay
        delay = min(2 * delay, LONGEST_RETRY_SECONDS)
