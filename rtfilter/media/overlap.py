"""Read and write on threads of their own, so that the filter in between never waits for either."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, Queue
from typing import TypeVar

Item = TypeVar("Item")


@dataclass
class _End:
    error: BaseException | None = None


@contextmanager
def read_ahead(items: Iterable[Item], depth: int, *, may_stall: bool) -> Iterator[Iterator[Item]]:
    """Draw up to `depth` items ahead of their use.

    On leaving, the thread is waited for, so that its source can be closed; unless it `may_stall`, as on a pipe.
    """
    queue: Queue[Item | _End] = Queue(depth)
    stopped = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                queue.put(item)
                if stopped.is_set():
                    return
            queue.put(_End())
        except BaseException as error:
            queue.put(_End(error))

    def consume() -> Iterator[Item]:
        while not isinstance(item := queue.get(), _End):
            yield item
        if item.error:
            raise item.error

    thread = threading.Thread(target=produce, name="rtfilter-read", daemon=True)
    thread.start()
    try:
        yield consume()
    finally:
        stopped.set()
        _empty(queue)
        if not may_stall:
            thread.join()


@contextmanager
def write_behind(write: Callable[[Item], None], depth: int, *, may_stall: bool) -> Iterator[Callable[[Item], None]]:
    """Give a function that queues an item for `write`, and raises what an earlier write raised.

    Leaving waits for the last write. After an error the queue is dropped, and a write that `may_stall` is left behind.
    """
    queue: Queue[Item | _End] = Queue(depth)
    outcome = _End()

    def consume() -> None:
        while not isinstance(item := queue.get(), _End):
            if not outcome.error:
                try:
                    write(item)
                except BaseException as error:
                    outcome.error = error

    def send(item: Item) -> None:
        if outcome.error:
            raise outcome.error
        queue.put(item)

    thread = threading.Thread(target=consume, name="rtfilter-write", daemon=True)
    thread.start()
    try:
        yield send
        queue.put(_End())
        thread.join()
    except BaseException:
        _empty(queue)
        queue.put(_End())
        if not may_stall:
            thread.join()
        raise
    if outcome.error:
        raise outcome.error


def _empty(queue: Queue[Item]) -> None:
    with suppress(Empty):
        while True:
            queue.get_nowait()
