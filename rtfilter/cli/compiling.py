"""Tell the user why the first run is slow."""

import contextlib
import functools
import sys
from collections.abc import Iterator

from rtfilter_kernels.engine.jit import compile_listeners

ANNOUNCEMENT = "Compiling the filters for this machine; later runs start at once."


@contextlib.contextmanager
def announce_compiling() -> Iterator[None]:
    """Print one line on standard error if a kernel compiles inside the block, on any thread. Cache loads are silent."""

    @functools.cache
    def announce_once() -> None:
        print(ANNOUNCEMENT, file=sys.stderr, flush=True)

    compile_listeners.append(announce_once)
    try:
        yield
    finally:
        compile_listeners.remove(announce_once)
