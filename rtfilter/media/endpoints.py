"""The two ends of a job: what an input holds, and what an output's name asks for."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal, TextIO

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media import pipes
from rtfilter.media.images.formats import BY_EXTENSION, FileSequence, ImageFormat, format_of
from rtfilter.media.safe_output import atomic_output
from rtfilter.media.video.writing.containers import CONTAINERS, Container
from rtfilter.media.y4m import SIGNATURE, Y4mReader

Endpoint = Path | None  # None is standard input or output.
Y4M: Literal["y4m"] = "y4m"


def parse_endpoint(name: str | os.PathLike[str]) -> Endpoint:
    return None if name == "-" else Path(name)


def input_kind(source: Endpoint) -> ImageFormat | FileSequence | Literal["y4m", "video"]:
    """Told by the content. A pipe cannot be read twice, so it is taken for Y4M."""
    if source is None or is_pipe_or_device(source):
        return Y4M
    if sequence := FileSequence.of(source):
        if not sequence.numbers():
            raise RtfilterError(f"there is no file {source}, and none numbered like {sequence.path(1)}")
        return sequence
    if not source.exists():
        raise RtfilterError(f"there is no file {source}")
    if source.is_dir():
        raise UsageError(f"{source} is a folder; name an image or a video")
    with source.open("rb") as file:
        start = file.read(len(SIGNATURE))
    if not start:
        raise RtfilterError(f"{source} is empty")
    return Y4M if start == SIGNATURE else format_of(source) or "video"


def output_kind(destination: Endpoint) -> ImageFormat | Container | Literal["y4m"]:
    """Told by the extension."""
    if destination is None or is_pipe_or_device(destination) or destination.suffix.lower() == ".y4m":
        return Y4M
    kind = BY_EXTENSION.get(destination.suffix.lower()) or CONTAINERS.get(destination.suffix.lower())
    if kind is None:
        raise UsageError(
            f"cannot tell a format from the name {destination}; for video end it in {' '.join(CONTAINERS)} .y4m, "
            f"for an image in {' '.join(BY_EXTENSION)}"
        )
    return kind


def is_pipe_or_device(path: Path) -> bool:
    """A named pipe or a device, such as /dev/stdout or what a shell's <(...) gives."""
    return path.is_fifo() or path.is_char_device()


def refuse_same_files(sources: Iterable[Endpoint], destinations: Iterable[Endpoint]) -> None:
    """By identity, so that links, other spellings and a shell's redirections count too."""
    inputs = {identity: source for source in sources if (identity := _identity(source, sys.stdin))}
    for destination in destinations:
        if (identity := _identity(destination, sys.stdout)) in inputs:
            name = destination or inputs[identity]
            raise UsageError(f"{name} is the input, which is never overwritten; choose another output")


def _identity(end: Endpoint, standard: TextIO) -> tuple[int, int] | None:
    try:
        found = end.stat() if end else os.fstat(standard.fileno())
    except OSError:
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode) else None


@contextmanager
def open_y4m_input(source: Endpoint) -> Iterator[Y4mReader]:
    if source is None and sys.stdin.isatty():
        raise UsageError("standard input is a terminal; pipe Y4M into it, or name a file")
    with pipes.enlarged(source.open("rb", buffering=0)) if source else pipes.standard_input() as stream:
        yield Y4mReader(stream, str(source or "standard input"))


@contextmanager
def open_y4m_output(destination: Endpoint, overwrite: bool) -> Iterator[BinaryIO]:
    if destination is None:
        if sys.stdout.isatty():
            raise UsageError("standard output is a terminal; pipe the Y4M into a program, or name a file")
        with pipes.standard_output() as stream:
            yield stream
    elif is_pipe_or_device(destination):
        with pipes.enlarged(destination.open("wb", buffering=0)) as stream:
            yield stream
    else:
        with atomic_output(destination, overwrite) as temporary, temporary.open("wb", buffering=0) as stream:
            yield stream


def has_media_extension(path: Path) -> bool:
    return path.suffix.lower() in (*BY_EXTENSION, *CONTAINERS, ".y4m")
