"""Start the child processes that decode and encode, and exchange messages with them.

A message is a pickled object on a pipe. The decoder sends Opened, then Picture, Sound and Lost in any order, then Ended
or Refused; a Notice may come at any time. The encoder is sent an EncoderSetup, then TimedPlanes and Sound.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

from rtfilter.live.frames import Size
from rtfilter.media.pipes import WholeWrites


class Opened(NamedTuple):
    """The decoder's first message, which describes the pictures and sound that follow."""

    size: Size
    fps: float
    sound_channels: int  # 0 for none
    is_live: bool = False


class Notice(NamedTuple):
    """A warning for the user."""

    text: str


class Lost(NamedTuple):
    """The source has stopped delivering, and is being reopened."""


class Ended(NamedTuple):
    """The decoder's last message, with the reason if the source ended by a failure."""

    failure: str | None = None


class Refused(NamedTuple):
    """The decoder's last message if it will not open the source, and trying again cannot help."""

    reason: str  # it says what to do


def send(stream: BinaryIO, message: Any) -> None:
    """Write one message to a pipe."""
    # The pickler hands large arrays to `write` as they lie, so they are not copied first.
    pickle.dump(message, WholeWrites(stream), pickle.HIGHEST_PROTOCOL)


def received(stream: BinaryIO) -> Iterator[Any]:
    """Yield the messages on a buffered pipe until it ends, even if it ends in the middle of one.

    They are unpickled, so the pipe must come from one of our own processes.
    """
    while True:
        try:
            yield pickle.load(stream)
        except (EOFError, pickle.UnpicklingError):
            return


def start_process(
    module: str, *arguments: str, variables: Mapping[str, str] = {}, **pipes: Any
) -> "subprocess.Popen[bytes]":
    """Run a Python module as a child process that neither Ctrl-C nor the closing of the terminal reaches.

    `variables` are added to its environment. A URL goes there, because a list of processes would show its password.
    """
    environment = {**os.environ, **variables, "OPENBLAS_NUM_THREADS": "1"}  # NumPy's threads spin as they start
    flags = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # on Windows, a hidden console of its own
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=environment,
        start_new_session=True,
        creationflags=flags,
        **pipes,
    )
