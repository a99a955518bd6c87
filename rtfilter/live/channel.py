"""The hand-over between two threads of the pipeline."""

from collections import deque
from collections.abc import Iterator
from threading import Condition
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Channel(Generic[Item]):
    """A bounded queue that can be closed. When it is full, `put` waits, or with `lossy` drops the oldest item."""

    def __init__(self, capacity: int) -> None:
        self.dropped = 0
        self._capacity = capacity
        self._items: deque[Item] = deque()
        self._closed = False
        self._changed = Condition()

    @property
    def exhausted(self) -> bool:
        with self._changed:
            return self._closed and not self._items

    def put(self, item: Item, *, lossy: bool) -> None:
        """Add an item; a closed channel ignores it."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or lossy or len(self._items) < self._capacity)
            if self._closed:
                return
            if len(self._items) == self._capacity:
                self._items.popleft()
                self.dropped += 1
            self._items.append(item)
            self._changed.notify_all()

    def get(self, timeout: float | None = None) -> Item | None:
        """Take the oldest item; None when the time is up or the channel is exhausted."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._items, timeout)
            if not self._items:
                return None
            self._changed.notify_all()
            return self._items.popleft()

    def close(self) -> None:
        """Accept nothing more and wake every waiting thread. What is queued can still be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def __iter__(self) -> Iterator[Item]:
        while (item := self.get()) is not None:
            yield item
