"""Open standard input and output as unbuffered byte streams, with pipe buffers that suit large frames."""

import contextlib
import errno
import sys
from typing import BinaryIO

# Linux's ceiling for ordinary users. At the default 64 KiB a 1080p frame takes 48 switches between the processes.
PIPE_BYTES = 1 << 20


def standard_input() -> BinaryIO:
    """Return standard input as an unbuffered byte stream."""
    return enlarged(open(sys.stdin.fileno(), "rb", buffering=0, closefd=False))


def standard_output() -> BinaryIO:
    """Return standard output as a byte stream. It is unbuffered, so nothing is flushed into a closed pipe at exit."""
    return enlarged(open(sys.stdout.fileno(), "wb", buffering=0, closefd=False))


def enlarged(stream: BinaryIO) -> BinaryIO:
    """Enlarge the operating system's buffer for `stream`, if it is a pipe and the system allows, and return it."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            if fcntl.fcntl(stream, fcntl.F_GETPIPE_SZ) < PIPE_BYTES:
                fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    return stream


def write_all(stream: BinaryIO, memory: memoryview) -> None:
    """Write all of `memory`, even if an unbuffered stream accepts only a part at a time."""
    try:
        while memory:
            memory = memory[stream.write(memory) :]
    except OSError as error:
        if error.errno == errno.EINVAL and sys.platform == "win32":  # how Windows reports a closed pipe
            raise BrokenPipeError(errno.EPIPE, "the pipe is closed") from error
        raise
