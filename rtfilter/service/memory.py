"""Give the memory of a pipeline that has ended back to the system."""

import ctypes
import sys
from contextlib import suppress


def release_free_memory() -> None:
    """Make glibc return what has been freed. It keeps a heap for each of many threads, and would let each stay full."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library, which does this unasked
            ctypes.CDLL(None).malloc_trim(0)
