"""Start the threads of a live run."""

from collections.abc import Callable
from threading import Thread
from typing import Generic, TypeVar

from rtfilter.media.overlap import Channel

THREAD_PREFIX = "rtfilter-live-"
Item = TypeVar("Item")


def start_thread(name: str, work: Callable[[], None]) -> Thread:
    """Return a running thread. It is a daemon, since nothing can interrupt a stalled read or write."""
    thread = Thread(target=work, name=THREAD_PREFIX + name, daemon=True)
    thread.start()
    return thread


class Worker(Channel[Item], Generic[Item]):
    """A channel with a thread that calls `take` with each item, and `finish` once it is closed."""

    def __init__(
        self, take: Callable[[Item], None], finish: Callable[[], None], capacity: int, weigh: Callable[[Item], int]
    ) -> None:
        def work() -> None:
            for item in self:
                take(item)
            finish()

        super().__init__(capacity, weigh)
        self._thread = start_thread("worker", work)

    @property
    def has_finished(self) -> bool:
        return not self._thread.is_alive()
