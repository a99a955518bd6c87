"""Standard input and output as unbuffered byte streams, with room for large frames."""

import contextlib
import sys
from typing import BinaryIO

# Linux's ceiling for ordinary users. At the default 64 KiB a 1080p frame takes 48 hand-overs between the processes.
PIPE_BYTES = 1 << 20


def standard_input() -> BinaryIO:
    return enlarged(open(sys.stdin.fileno(), "rb", buffering=0, closefd=False))


def standard_output() -> BinaryIO:
    """Unbuffered, so that nothing is left to flush into a closed pipe at exit."""
    return enlarged(open(sys.stdout.fileno(), "wb", buffering=0, closefd=False))


def enlarged(stream: BinaryIO) -> BinaryIO:
    """Give `stream` a larger buffer in the kernel, if it is a pipe and the system allows."""
    if sys.platform == "linux":
        import fcntl

        with contextlib.suppress(OSError):
            if fcntl.fcntl(stream, fcntl.F_GETPIPE_SZ) < PIPE_BYTES:
                fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    return stream
