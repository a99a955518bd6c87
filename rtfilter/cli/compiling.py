"""Tell the user why the first run is slow."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

ANNOUNCEMENT = "Compiling the filters for this machine; later runs start at once."


class _Announcer(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self._announced = False

    def on_start(self, _: object) -> None:
        if not self._announced:
            self._announced = True
            print(ANNOUNCEMENT, file=sys.stderr, flush=True)

    def on_end(self, _: object) -> None:
        """Numba requires this method; the end of a compile needs no message."""


@contextmanager
def announce_compiling() -> Iterator[None]:
    """Print one line on standard error if Numba compiles inside the block, on any thread. Cache loads are silent."""
    with event.install_listener("numba:compile", _Announcer()):
        yield
