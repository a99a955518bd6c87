"""Standard input and output as unbuffered byte streams, with room for large frames."""

import contextlib
import errno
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


def write_all(stream: BinaryIO, memory: memoryview) -> None:
    """An unbuffered stream may take short writes. Windows reports a closed pipe as an invalid argument."""
    try:
        while memory:
            memory = memory[stream.write(memory) :]
    except OSError as error:
        if error.errno == errno.EINVAL and sys.platform == "win32":
            raise BrokenPipeError(errno.EPIPE, "the pipe is closed") from error
        raise
