"""Tell glibc when to give freed memory back to the system. Other C libraries are left to their own rules."""

import ctypes
import sys
from contextlib import suppress

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # the numbers of these parameters in malloc.h
KEPT_BYTES = 32 << 20  # holds a 4K frame, and is the most that glibc takes for the second parameter


def keep_free_memory() -> None:
    """Make glibc keep a freed frame's memory for the next frame. Otherwise each of its pages faults again."""
    for parameter in (TRIM_THRESHOLD, MMAP_THRESHOLD):
        _call("mallopt", parameter, KEPT_BYTES)


def release_free_memory() -> None:
    """Make glibc return what has been freed. It keeps a heap for each of many threads, and would let each stay full."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        with suppress(AttributeError):
            getattr(ctypes.CDLL(None), name)(*arguments)
