"""Open standard input and output as byte streams that suit large frames."""

import contextlib
import errno
import io
import pickle
import sys
from typing import Any, BinaryIO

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


class WholeWrites:
    """A stream that cannot seek, and whose `write` takes all that it is given, as PyAV and pickle assume."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream

    def write(self, data: Any) -> int:
        memory = pickle.PickleBuffer(data).raw()  # the bytes of any contiguous buffer
        write_all(self._stream, memory)
        return len(memory)


class PeekedPipe(io.RawIOBase):
    """An input pipe whose first bytes, `start`, are known before it is read."""

    def __init__(self, stream: BinaryIO, name: str, count: int) -> None:
        self.name = name
        self._stream = stream
        self.start = b""
        while len(self.start) < count and (more := stream.read(count - len(self.start))):
            self.start += more
        self._unread = self.start

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._unread:
            return self._stream.readinto(buffer)  # type: ignore[attr-defined]
        part, self._unread = self._unread[: len(buffer)], self._unread[len(buffer) :]
        buffer[: len(part)] = part
        return len(part)
