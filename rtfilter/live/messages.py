"""What passes between the live process and those that decode and encode for it, which keep PyAV out of it."""

import pickle
import subprocess
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

from rtfilter.live.frames import Size
from rtfilter.media.pipes import write_all


class Opened(NamedTuple):
    """The first message either way. Pictures and sounds follow."""

    size: Size
    fps: float
    sound_channels: int  # 0 for none
    is_live: bool = False


class Notice(NamedTuple):
    text: str


class Lost(NamedTuple):
    """The source is being reopened."""


class Ended(NamedTuple):
    failure: str | None = None


def send(stream: BinaryIO, message: Any) -> None:
    write_all(stream, memoryview(pickle.dumps(message, pickle.HIGHEST_PROTOCOL)))


def received(stream: BinaryIO) -> Iterator[Any]:
    """From a buffered pipe of our own processes. A message cut short by a kill ends it like any other end."""
    while True:
        try:
            yield pickle.load(stream)
        except (EOFError, pickle.UnpicklingError):
            return


def start_process(module: str, *arguments: str, **pipes: Any) -> "subprocess.Popen[bytes]":
    """Out of reach of the terminal's Ctrl-C, on POSIX and on Windows."""
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments], start_new_session=True, creationflags=flags, **pipes
    )
