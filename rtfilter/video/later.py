"""Results that wait for later frames, and handing them out in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")


class Later(Generic[Result]):
    """`make` gives the result, once. It may be asked for at any time; when `is_ready`, waiting would not better it."""

    def __init__(self, make: Callable[[], Result], parts: Sequence["Later[Any]"] | None = ()) -> None:
        """It is ready when its `parts` are; with None, only once it has been asked for."""
        self._make: Callable[[], Result] | None = make
        self._parts = parts

    @property
    def is_ready(self) -> bool:
        return self._parts is not None and all(part.is_ready for part in self._parts)

    def __call__(self) -> Result:
        if self._make:
            self._result, self._make, self._parts = self._make(), None, ()
        return self._result


def at_once(result: Result) -> Later[Result]:
    return Later(lambda: result)


def in_order(results: Iterable[Later[Result]], most: Callable[[], float] = lambda: float("inf")) -> Iterator[Result]:
    """Yield each when it is ready, or when `most()` wait behind it. If `results` raises, those before it come first."""
    waiting, source = deque[Later[Result]](), iter(results)
    while True:
        try:
            waiting.append(next(source))
        except Exception as error:
            while waiting:
                yield waiting.popleft()()
            if isinstance(error, StopIteration):
                return
            raise
        while waiting and (waiting[0].is_ready or len(waiting) > most()):
            yield waiting.popleft()()
