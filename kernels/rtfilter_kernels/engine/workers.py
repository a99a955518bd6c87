"""The threads that help callers with their kernels. They sleep between frames.

Numba's own parallel layers spin while idle, and abort under concurrent calls or after a fork.
"""

import contextlib
import ctypes
import os
import queue
import sys
import threading
from collections.abc import Callable

_idle: list["_Worker"] = []
_all: list["_Worker"] = []
_current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def call_helpers(work: Callable[[], None], count: int) -> None:
    """Have up to `count` threads call `work`, soon. The caller must be able to finish without them."""
    for _ in range(count):
        try:
            worker = _idle.pop()
        except IndexError:
            if len(_all) >= max(count, core_count()):
                return
            try:
                worker = _Worker()
            except RuntimeError:  # the interpreter is closing, or has no more threads to give
                return
        worker.wake(work)


class _Worker:
    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[tuple[Callable[[], None], set[int]]] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._serve, name="rtfilter", daemon=True)
        self._thread.start()
        _all.append(self)

    def wake(self, work: Callable[[], None]) -> None:
        # Linux tends to wake a thread on its waker's core, above all in virtual machines, and the two then take
        # turns. So that core is barred until the worker is running.
        cores = os.sched_getaffinity(0) if _current_core else set()
        if _current_core and len(cores) > 1:
            _run_on(self._thread.native_id or 0, cores - {_current_core()})
        self._inbox.put((work, cores))

    def _serve(self) -> None:
        while True:
            work, cores = self._inbox.get()
            if cores:
                _run_on(0, cores)
            work()
            del work  # it holds the caller's arrays
            _idle.append(self)


def _run_on(thread: int, cores: set[int]) -> None:
    with contextlib.suppress(OSError):  # a sandbox may forbid it
        os.sched_setaffinity(thread, cores)


def _forget() -> None:
    _idle.clear()
    _all.clear()


if hasattr(os, "register_at_fork"):  # a child inherits the lists but none of the threads
    os.register_at_fork(after_in_child=_forget)
