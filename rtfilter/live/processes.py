"""Start the child processes, and exchange messages with them. A message is a pickled object on a pipe.

A child is told its task on standard input, where no list of processes shows a password, and ends when that closes.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, cast

from rtfilter.media.pipes import WholeWrites


def send(stream: BinaryIO, message: Any) -> None:
    """Write one message to a pipe."""
    pickle.dump(message, WholeWrites(stream), pickle.HIGHEST_PROTOCOL)
    stream.flush()


def received(stream: BinaryIO) -> Iterator[Any]:
    """Yield the messages on a buffered pipe until it ends, even if it ends in the middle of one.

    They are unpickled, so the pipe must come from one of our own processes.
    """
    with stream, suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(stream)


class Child:
    """A Python module that runs as a child process, which neither Ctrl-C nor the closing of the terminal reaches."""

    def __init__(self, module: str, task: object) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # NumPy's threads spin as they start
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # on Windows, a hidden console of its own
        )
        self.input = cast(BinaryIO, self.process.stdin)
        self.messages = received(cast(BinaryIO, self.process.stdout))
        self.send(task)

    def send(self, message: object) -> None:
        with suppress(BrokenPipeError):  # the end of its messages tells that it has died
            send(self.input, message)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.input.close()
