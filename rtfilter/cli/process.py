"""Prepare a command's process: its standard streams, its libraries' logs and its signals."""

import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

STANDARD_ERROR = 2


class _Messages(io.FileIO):
    """A stream that drops what it cannot write, since a full log or a reader that has left must not end the work."""

    def write(self, data: Any) -> int:
        with suppress(OSError):
            return super().write(data) or len(data)
        return len(data)


def prepare_standard_streams() -> None:
    """Make sure that no message can fail, and that no file takes the place of a standard stream that is closed."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= STANDARD_ERROR:  # the lowest free one is given
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    # A Windows console is no plain file, and a host that has replaced the stream wants its own.
    if sys.stderr is None or (sys.stderr is sys.__stderr__ and not os.isatty(STANDARD_ERROR)):
        encoding = sys.stderr.encoding if sys.stderr else None
        messages = _Messages(STANDARD_ERROR, "w", closefd=False)
        sys.stderr = io.TextIOWrapper(messages, encoding, "backslashreplace", write_through=True)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be in any script


def flush_standard_output() -> None:
    """Flush what has been printed. If that fails, drop it and raise, or Python would try again at exit and complain."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        error.filename = "standard output"
        raise


class _Formatter(logging.Formatter):
    """Marks warnings, and puts a service's camera's name before its messages."""

    def format(self, record: logging.LogRecord) -> str:
        camera = record.name.partition("rtfilter.cameras.")[2]
        return (
            "rtfilter: warning: " * (record.levelno >= logging.WARNING)
            + f"{camera}: " * bool(camera)
            + record.getMessage()
        )


def show_logs() -> None:
    """Send rtfilter's own log to standard error."""
    logger, handler = logging.getLogger("rtfilter"), logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)


def silence_libraries() -> None:
    """Turn off the logs of the codec libraries. What matters in them reaches the user as rtfilter's own warnings."""
    os.environ.setdefault("SVT_LOG", "1")
    for name in ("tifffile", "imagecodecs"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP like Ctrl-C, so that a command can tidy up. Ignored signals stay ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    unhandled = [each for each in signals if signal.getsignal(each) == signal.SIG_DFL]
    for each in unhandled:
        signal.signal(each, signal.default_int_handler)
    try:
        yield
    finally:
        for each in unhandled:
            signal.signal(each, signal.SIG_DFL)
