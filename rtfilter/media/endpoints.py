"""Tell the format of a job's input and output, and open either as a Y4M stream."""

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

Endpoint = Path | None  # A job's input or output. None stands for standard input or output.
Y4M: Literal["y4m"] = "y4m"


def parse_endpoint(name: str | os.PathLike[str]) -> Endpoint:
    """Return `name` as a path, or None for "-"."""
    return None if name == "-" else Path(name)


def input_kind(source: Endpoint) -> ImageFormat | FileSequence | Literal["y4m", "video"]:
    """Return the input's kind, judged by its content. A pipe cannot be read twice, so it is assumed to be Y4M."""
    if source is None or is_pipe_or_device(source):
        return Y4M
    if sequence := FileSequence.parse(source):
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
    """Return the output's kind, judged by its extension. A pipe always gets Y4M."""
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
    """Return whether `path` is a named pipe or a device, such as /dev/stdout or what a shell's <(...) gives."""
    return path.is_fifo() or path.is_char_device()


def refuse_same_files(sources: Iterable[Endpoint], destinations: Iterable[Endpoint]) -> None:
    """Raise UsageError if a destination is one of the sources, even through a link or a shell's redirection."""
    inputs = {identity: source for source in sources if (identity := _file_identity(source, sys.stdin))}
    for destination in destinations:
        if (identity := _file_identity(destination, sys.stdout)) in inputs:
            name = destination or inputs[identity]
            raise UsageError(f"{name} is the input, which is never overwritten; choose another output")


def _file_identity(endpoint: Endpoint, standard_stream: TextIO) -> tuple[int, int] | None:
    """Return the device and inode numbers of a file or folder, or None if the endpoint is neither."""
    try:
        found = endpoint.stat() if endpoint else os.fstat(standard_stream.fileno())
    except OSError:
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode) else None


@contextmanager
def open_y4m_input(source: Endpoint) -> Iterator[Y4mReader]:
    """Open a file, a named pipe or standard input, and read its Y4M header."""
    if source is None and sys.stdin.isatty():
        raise UsageError("standard input is a terminal; pipe Y4M into it, or name a file")
    with pipes.enlarged(source.open("rb", buffering=0)) if source else pipes.standard_input() as stream:
        yield Y4mReader(stream, str(source or "standard input"))


@contextmanager
def open_y4m_output(destination: Endpoint, overwrite: bool) -> Iterator[BinaryIO]:
    """Open a byte stream to a pipe or to standard output, or to a file that appears only when it is complete."""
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
    """Return whether the extension is that of an image or video format that can be written."""
    return path.suffix.lower() in (*BY_EXTENSION, *CONTAINERS, ".y4m")
