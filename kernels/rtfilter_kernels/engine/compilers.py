"""Compile kernels on all cores, in child processes that leave the machine code in the cache.

Numba compiles one function at a time in a process, and holds Python's lock meanwhile. Nothing here is ever an error,
since the caller itself compiles whatever it does not find in the cache afterwards.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

MOST_CHILDREN = 8  # Each takes some hundred megabytes, and with more the slowest kernel sets the time anyway.
IDLE_SECONDS = 2.0  # A child waits so long for more work, which spares the next kernel its start.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def core_count() -> int:
    """Return the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Compilers:
    """A queue of calls, and the children that make them."""

    def __init__(self) -> None:
        self._start_afresh()
        if hasattr(os, "register_at_fork"):  # a forked process has none of the threads that feed the children
            os.register_at_fork(after_in_child=self._start_afresh)

    def submit(self, function: Callable[..., object], *arguments: Any) -> None:
        """Have a child make this call, if this program can start any. In a host such as GStreamer, it cannot."""
        most = min(core_count(), MOST_CHILDREN)
        if most < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
            return
        with self._lock, contextlib.suppress(pickle.PicklingError, AttributeError):
            self._calls.put(pickle.dumps((function, arguments)))
            # One more than there is work for, since a child takes as long to start as most kernels do to compile.
            while self._children < min(most, self._calls.unfinished_tasks + 1):
                threading.Thread(target=self._feed_child, name="rtfilter compiler", daemon=True).start()
                self._children += 1

    def wait(self) -> None:
        """Return when every call has been made, or has failed."""
        self._calls.join()

    def _start_afresh(self) -> None:
        self._calls, self._lock, self._children = queue.Queue[bytes](), threading.Lock(), 0

    def _feed_child(self) -> None:
        """Start a child, and hand it one call after another until none comes."""
        child: Any = None
        with contextlib.suppress(OSError):
            child = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                env=os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR},
            )
        while call := self._next_call():
            with contextlib.suppress(OSError):
                if child:
                    child.stdin.write(call)
                    child.stdout.readline()
            self._calls.task_done()
        if child:
            child.kill()
            child.communicate()

    def _next_call(self) -> bytes | None:
        while True:
            with contextlib.suppress(queue.Empty):
                return self._calls.get(timeout=IDLE_SECONDS)
            with self._lock:
                if self._calls.empty():
                    self._children -= 1
                    return None


def serve() -> None:
    """In a child, make each call that comes on standard input, and answer it with a line."""
    while True:
        function, arguments = pickle.load(sys.stdin.buffer)
        function(*arguments)
        print(flush=True)
