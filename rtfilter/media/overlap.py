"""Run reading, filtering and writing on separate threads, so that they overlap.

There is one mechanism, for files and for live use. Each stage is a thread made by `worker`, and a `Channel` carries
items from one stage to the next. Files use the two through `read_ahead` and `write_behind`, and filter on the calling
thread. `rtfilter.live` joins them for one source and several outputs.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from threading import Condition, Thread
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Channel(Generic[Item]):
    """A bounded queue between two threads, which either of them can close.

    A thread that fails closes it with its error, and the other thread then gets that error from `put` or from
    iterating. It is full once its items together `weigh` as much as `capacity`.
    """

    def __init__(self, capacity: int, weigh: Callable[[Item], int] = lambda _: 1) -> None:
        self.is_closed = False
        self._room = capacity
        self._weigh = weigh
        self._items: deque[Item] = deque()
        self._error: BaseException | None = None
        self._changed = Condition()

    @property
    def exhausted(self) -> bool:
        """Whether the channel is closed and its last item has been taken."""
        with self._changed:
            return self.is_closed and not self._items

    @property
    def is_full(self) -> bool:
        return self._room <= 0 and not self.is_closed

    def put(self, item: Item) -> None:
        """Add an item. If the queue is full, wait for room.

        A closed channel ignores the item, or raises the error that it was closed with.
        """
        with self._changed:
            self._changed.wait_for(lambda: not self.is_full)
            if self.is_closed:
                self.raise_error()
                return
            self._room -= self._weigh(item)
            self._items.append(item)
            self._changed.notify_all()

    def get(self, timeout: float | None = None) -> Item | None:
        """Take the oldest item, or return None if the time runs out or the channel is exhausted."""
        with self._changed:
            self._changed.wait_for(lambda: self.is_closed or self._items, timeout)
            if not self._items:
                return None
            self._room += self._weigh(self._items[0])
            self._changed.notify_all()
            return self._items.popleft()

    def __iter__(self) -> Iterator[Item]:
        """Yield the items, none of which may be None, and then raise the error that closed the channel, if any."""
        while (item := self.get()) is not None:
            yield item
        self.raise_error()

    def close(self, error: BaseException | None = None) -> None:
        """Accept no more items, and wake every waiting thread. What is queued can still be taken."""
        with self._changed:
            self.is_closed = True
            if self._error is None:
                self._error = error
            self._changed.notify_all()

    def cancel(self) -> None:
        """Close the channel and discard what is queued."""
        with self._changed:
            self._items.clear()
            self.close()

    def raise_error(self) -> None:
        """Raise the error that the channel was closed with, if there is one."""
        if self._error is not None:
            raise self._error


def worker(name: str, work: Callable[[], None], on_error: Callable[[BaseException], None]) -> Thread:
    """Return a thread, not yet started, that runs `work` and passes anything it raises to `on_error`."""

    def run() -> None:
        try:
            work()
        except BaseException as error:
            on_error(error)

    # A daemon, because nothing can interrupt a read from a stalled source or a write to a stalled pipe.
    return Thread(target=run, name=name, daemon=True)


@contextmanager
def read_ahead(items: Iterable[Item], depth: int, *, may_stall: bool) -> Iterator[Iterator[Item]]:
    """Give an iterator over `items`, which another thread reads up to `depth` items ahead.

    Leaving the block waits for that thread, so that the caller can close the source. If a read `may_stall`, as on a
    pipe, the thread is left behind instead.
    """
    channel: Channel[Item] = Channel(depth)

    def read_all() -> None:
        for item in items:
            channel.put(item)
            if channel.is_closed:
                return
        channel.close()

    thread = worker("rtfilter-read", read_all, on_error=channel.close)
    thread.start()
    try:
        yield iter(channel)
    finally:
        channel.cancel()
        if not may_stall:
            thread.join()


@contextmanager
def write_behind(write: Callable[[Item], None], depth: int, *, may_stall: bool) -> Iterator[Callable[[Item], None]]:
    """Give a function that queues an item for `write` on another thread, and raises what an earlier write raised.

    Leaving the block waits for the last write. If the block raises, the queued items are discarded, and a write that
    `may_stall` is left behind.
    """
    channel: Channel[Item] = Channel(depth)

    def write_all() -> None:
        for item in channel:
            write(item)

    thread = worker("rtfilter-write", write_all, on_error=channel.close)
    thread.start()
    try:
        yield channel.put
        channel.close()
        thread.join()
    except BaseException:
        channel.cancel()
        if not may_stall:
            thread.join()
        raise
    channel.raise_error()
