"""Make Ctrl-C, SIGTERM and a closed console end a live run promptly, whatever it is waiting for."""

import atexit
import ctypes
import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rtfilter.errors import DONE, FAILED, INTERRUPTED
from rtfilter.live.threads import THREAD_PREFIX

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
CONSOLE_CLOSES = 2  # Windows' event, after which come those of logging off and shutting down


@contextmanager
def graceful_shutdown(*, is_normal_end: bool = False) -> Iterator[Callable[[], bool]]:
    """Catch Ctrl-C and SIGTERM inside the block, so that it can finish its work, and raise KeyboardInterrupt after it.

    The block is given a function to poll, on the main thread, for whether a signal has come. A second signal ends the
    process at once. If a signal `is_normal_end`, as for a service, nothing is raised.
    """
    signalled = threading.Event()

    def on_signal(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        signalled.set()

    def has_come() -> bool:
        if sys.platform == "darwin":
            _turn_run_loop()
        return signalled.is_set()

    status = FAILED
    try:
        with _handled_by(on_signal), _outlasting_the_console(signalled):
            yield has_come
        status = INTERRUPTED if signalled.is_set() and not is_normal_end else DONE
    finally:
        if stuck := [thread for thread in threading.enumerate() if thread.name.startswith(THREAD_PREFIX)]:
            atexit.register(_skip_teardown, stuck, status)
    if status == INTERRUPTED:
        raise KeyboardInterrupt


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    """Install `handler` for the stop signals inside the block. A hang-up that is ignored, as by nohup, stays so."""
    heeded = [each for each in STOP_SIGNALS if each.name != "SIGHUP" or signal.getsignal(each) != signal.SIG_IGN]
    previous = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, earlier_handler in previous.items():
            signal.signal(number, earlier_handler)


@contextmanager
def _outlasting_the_console(signalled: threading.Event) -> Iterator[None]:
    """Have a closed console wait for the block. Windows ends the process when the handler returns, or after 5 s."""
    if sys.platform != "win32":
        yield
        return
    finished = threading.Event()

    @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
    def on_event(event: int) -> bool:
        if event >= CONSOLE_CLOSES:
            signalled.set()
            finished.wait()
        return event >= CONSOLE_CLOSES

    ctypes.windll.kernel32.SetConsoleCtrlHandler(on_event, True)
    try:
        yield
    finally:
        finished.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(on_event, False)


def _turn_run_loop() -> None:
    """Let macOS deliver its news, without which a camera that is plugged in later is never listed."""
    with suppress(ImportError):  # The library that lists the cameras brings it, and without that there is no list.
        cocoa = importlib.import_module("Foundation")
        cocoa.NSRunLoop.currentRunLoop().runMode_beforeDate_(cocoa.NSDefaultRunLoopMode, cocoa.NSDate.date())


def _skip_teardown(stuck: list[threading.Thread], status: int) -> None:
    """Exit without Python's clean-up if any of the `stuck` threads still runs.

    A thread that returns from OpenCV or LLVM while the interpreter is torn down aborts the process.
    """
    if any(thread.is_alive() for thread in stuck):
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
