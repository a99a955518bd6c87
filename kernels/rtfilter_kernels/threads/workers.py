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

import numpy as np
from numba import types

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.rows import Rows

# After its work a thread stays awake for about half a millisecond, yielding to any other. The next stage of a frame
# comes within that time, and to wake a sleeping core can take longer than the stage.
LINGER_YIELDS = 800 if sys.platform == "linux" else 0

_all: list["_Worker"] = []
_current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None
_yield_core = types.ExternalFunction("sched_yield", types.int32())


@Kernel
def _linger(called: Rows, start: int, stop: int) -> None:
    for _ in range(start, stop):
        if called[0][0]:
            return
        _yield_core()


def prepare() -> None:
    if LINGER_YIELDS:
        _linger.bind(np.zeros((1, 1), np.uint8))


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def call_helpers(work: Callable[[], object], count: int) -> None:
    """Have up to `count` threads call `work`, soon. The caller must be able to finish without them.

    Only a worker itself says that it is taken, so Ctrl-C at any point here loses none.
    """
    helpers = [worker for worker in _all if worker.is_idle()][:count]
    with contextlib.suppress(RuntimeError):  # the interpreter is closing, or has no more threads to give
        while len(helpers) < count and len(_all) < max(count, core_count()):
            helpers.append(_Worker())
    for worker in helpers:
        worker.wake(work)


class _Worker:
    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[tuple[Callable[[], object], set[int]]] = queue.SimpleQueue()
        self._called, self._asleep, self._working = np.zeros((1, 1), np.uint8), True, False
        self._thread = threading.Thread(target=self._serve, name="rtfilter", daemon=True)
        self._thread.start()
        _all.append(self)

    def is_idle(self) -> bool:
        return not self._working and self._inbox.empty()

    def wake(self, work: Callable[[], object]) -> None:
        # Linux tends to wake a thread on its waker's core, above all in virtual machines, and the two then take
        # turns. So that core is barred until the worker is running.
        cores = os.sched_getaffinity(0) if _current_core and self._asleep else set()
        if _current_core and len(cores) > 1:
            _run_on(self._thread.native_id or 0, cores - {_current_core()})
        self._inbox.put((work, cores))
        self._called[0, 0] = 1

    def _serve(self) -> None:
        linger = _linger.bind(self._called) if LINGER_YIELDS else None
        while True:
            work, cores = self._inbox.get()
            self._working = True
            if cores:
                _run_on(0, cores)
            work()
            del work  # it holds the caller's arrays
            self._called[0, 0], self._asleep, self._working = 0, False, False
            if linger:
                linger(0, LINGER_YIELDS)
            self._asleep = True


def _run_on(thread: int, cores: set[int]) -> None:
    with contextlib.suppress(OSError):  # a sandbox may forbid it
        os.sched_setaffinity(thread, cores)


if hasattr(os, "register_at_fork"):  # a child inherits the list but none of the threads
    os.register_at_fork(after_in_child=_all.clear)
