"""Make Ctrl-C and SIGTERM end a live run promptly, whatever it is waiting for."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rtfilter.errors import DONE, FAILED, INTERRUPTED
from rtfilter.live.threads import THREAD_PREFIX

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def graceful_shutdown(*, is_normal_end: bool = False) -> Iterator[Callable[[], bool]]:
    """Catch Ctrl-C and SIGTERM inside the block, so that it can finish its work, and raise KeyboardInterrupt after it.

    The block is given a function that tells whether a signal has come. A second signal ends the process at once.
    If a signal `is_normal_end`, as for a service, nothing is raised.
    """
    signalled = threading.Event()

    def on_signal(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        signalled.set()

    status = FAILED
    try:
        with _handled_by(on_signal):
            yield signalled.is_set
        status = INTERRUPTED if signalled.is_set() and not is_normal_end else DONE
    finally:
        if stuck := [thread for thread in threading.enumerate() if thread.name.startswith(THREAD_PREFIX)]:
            atexit.register(_skip_teardown, stuck, status)
    if status == INTERRUPTED:
        raise KeyboardInterrupt


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    """Install `handler` for the stop signals inside the block."""
    previous = {number: signal.signal(number, handler) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, earlier_handler in previous.items():
            signal.signal(number, earlier_handler)


def _skip_teardown(stuck: list[threading.Thread], status: int) -> None:
    """Exit without Python's clean-up if any of the `stuck` threads still runs.

    A thread that returns from OpenCV or LLVM while the interpreter is torn down aborts the process.
    """
    if any(thread.is_alive() for thread in stuck):
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
