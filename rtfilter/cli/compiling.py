"""Tell the user why the first run is slow."""

import functools
import sys
from contextlib import AbstractContextManager

from rtfilter_kernels.engine.numba_internals import on_compile

ANNOUNCEMENT = "Compiling the filters for this machine; later runs start at once."


def announce_compiling() -> AbstractContextManager[None]:
    """Print one line on standard error if Numba compiles inside the block, on any thread. Cache loads are silent."""

    @functools.cache
    def announce_once() -> None:
        print(ANNOUNCEMENT, file=sys.stderr, flush=True)

    return on_compile(announce_once)
