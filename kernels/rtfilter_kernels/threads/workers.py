"""Keep the worker threads that share a caller's tasks, and that sleep between frames.

Numba's own parallel layers are not used, because they spin while idle, and abort under concurrent calls or after a
fork.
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

from rtfilter_kernels.engine.compilers import core_count
from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.rows import Rows

# After its work a thread spin-waits for about half a millisecond, yielding to any other. The next stage of a frame
# comes within that time, and to wake a sleeping core can take longer than the stage.
SPIN_WAIT_YIELDS = 800 if sys.platform == "linux" else 0

_workers: list["_Worker"] = []
_current_core = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None
_yield_core = types.ExternalFunction("sched_yield", types.int32())


@Kernel
def _spin_wait(has_work: Rows, start: int, stop: int) -> None:
    """Yield the core up to `stop - start` times, and return as soon as `has_work` is set."""
    for _ in range(start, stop):
        if has_work[0][0]:
            return
        _yield_core()


def compile_spin_wait() -> None:
    """Compile the workers' spin-wait, on systems that use it."""
    if SPIN_WAIT_YIELDS:
        _spin_wait.bind(np.zeros((1, 1), np.uint8))


def wake_workers(work: Callable[[], object], count: int) -> None:
    """Ask up to `count` worker threads to call `work`. The caller must be able to finish without them.

    Only a worker marks itself as busy, so Ctrl-C at any point here loses no worker.
    """
    chosen = [worker for worker in _workers if worker.is_idle()][:count]
    with contextlib.suppress(RuntimeError):  # the interpreter is closing, or has no more threads to give
        while len(chosen) < count and len(_workers) < max(count, core_count()):
            chosen.append(_Worker())
    for worker in chosen:
        worker.wake(work)


class _Worker:
    """A daemon thread that calls each function that it is handed, and sleeps in between."""

    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[tuple[Callable[[], object], set[int]]] = queue.SimpleQueue()
        self._has_work = np.zeros((1, 1), np.uint8)  # an array, so that the compiled spin-wait can read it
        self._asleep = True
        self._working = False
        self._thread = threading.Thread(target=self._serve, name="rtfilter", daemon=True)
        self._thread.start()
        _workers.append(self)

    def is_idle(self) -> bool:
        return not self._working and self._inbox.empty()

    def wake(self, work: Callable[[], object]) -> None:
        """Hand the thread a function to call."""
        # Linux tends to wake a thread on its waker's core, above all in virtual machines, and the two then take
        # turns. So that core is barred until the worker is running.
        cores = os.sched_getaffinity(0) if _current_core and self._asleep else set()
        if _current_core and len(cores) > 1:
            _set_affinity(self._thread.native_id or 0, cores - {_current_core()})
        self._inbox.put((work, cores))
        self._has_work[0, 0] = 1

    def _serve(self) -> None:
        """Run the thread's loop: wait for work, do it, and spin-wait briefly for more."""
        spin_wait = _spin_wait.bind(self._has_work) if SPIN_WAIT_YIELDS else None
        while True:
            work, cores = self._inbox.get()
            self._working = True
            if cores:
                _set_affinity(0, cores)
            work()
            del work  # it holds the caller's arrays
            self._has_work[0, 0] = 0
            self._asleep = False
            self._working = False
            if spin_wait:
                spin_wait(0, SPIN_WAIT_YIELDS)
            self._asleep = True


def _set_affinity(thread: int, cores: set[int]) -> None:
    """Restrict a thread to the given cores, if the system allows that. Thread 0 is the calling one."""
    with contextlib.suppress(OSError):  # a sandbox may forbid it
        os.sched_setaffinity(thread, cores)


if hasattr(os, "register_at_fork"):  # a child inherits the list but none of the threads
    os.register_at_fork(after_in_child=_workers.clear)
