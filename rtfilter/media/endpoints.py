"""Tell the format of a job's input and output, and open either as a stream of bytes."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal, TextIO, cast

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media import pipes
from rtfilter.media.images.formats import BY_EXTENSION, FileSequence, ImageFormat, format_of
from rtfilter.media.pipes import PeekedPipe
from rtfilter.media.safe_output import atomic_output
from rtfilter.media.video.writing.containers import CONTAINERS, PIPE_CONTAINERS, Container
from rtfilter.media.y4m import SIGNATURE, Y4mReader

Endpoint = Path | None  # A job's input or output. None stands for standard input or output.
Y4M: Literal["y4m"] = "y4m"
PIPE_SIGNATURES = {"nut": b"nut/multi", "matroska": b"\x1a\x45\xdf\xa3"}
PIPE_FORMATS = (*PIPE_SIGNATURES, Y4M)


def parse_endpoint(name: str | os.PathLike[str]) -> Endpoint:
    """Return `name` as a path, or None for "-"."""
    return None if name == "-" else Path(name)


def input_kind(source: Endpoint | PeekedPipe) -> ImageFormat | FileSequence | Literal["y4m", "video"]:
    """Return the input's kind, judged by its content. A pipe that has not been `peeked` at is some kind of video."""
    if isinstance(source, PeekedPipe):
        return Y4M if pipe_format(source) == Y4M else "video"
    if source is None or is_pipe_or_device(source):
        return "video"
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


def output_kind(destination: Endpoint, pipe_format: str = Y4M) -> ImageFormat | Container | Literal["y4m"]:
    """Return the output's kind, judged by its extension. A pipe gets `pipe_format`."""
    if destination is None or is_pipe_or_device(destination):
        return PIPE_CONTAINERS.get(pipe_format, Y4M)
    if destination.suffix.lower() == ".y4m":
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
    except (OSError, AttributeError):  # a standard stream that is closed is None
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) or stat.S_ISDIR(found.st_mode) else None


@contextmanager
def peeked(source: Endpoint | PeekedPipe) -> Iterator[Path | PeekedPipe]:
    """Give a file as it is. Open a pipe or standard input, and read as much of it as tells its format."""
    if isinstance(source, PeekedPipe) or (source and not is_pipe_or_device(source)):
        yield source
        return
    if source is None and sys.stdin is None:
        raise UsageError("standard input is closed; name a file")
    if source is None and sys.stdin.isatty():
        raise UsageError("standard input is a terminal; pipe video into it, or name a file")
    with pipes.enlarged(source.open("rb", buffering=0)) if source else pipes.standard_input() as stream:
        yield PeekedPipe(stream, str(source or "standard input"), len(SIGNATURE))


def pipe_format(source: Path | PeekedPipe) -> str:
    """Return the name of a pipe's format. A file, and a pipe that holds no other, count as Y4M."""
    start = source.start if isinstance(source, PeekedPipe) else b""
    return next((name for name, signature in PIPE_SIGNATURES.items() if start.startswith(signature)), Y4M)


@contextmanager
def open_y4m_input(source: Path | PeekedPipe) -> Iterator[Y4mReader]:
    """Read the Y4M header of a file or a pipe."""
    if isinstance(source, PeekedPipe):
        yield Y4mReader(cast(BinaryIO, source), source.name)
    else:
        with source.open("rb", buffering=0) as stream:
            yield Y4mReader(stream, str(source))


@contextmanager
def open_output(destination: Endpoint, overwrite: bool) -> Iterator[BinaryIO]:
    """Open a byte stream to a pipe or to standard output, or to a file that appears only when it is complete."""
    if destination is None:
        if sys.stdout is None:
            raise UsageError("standard output is closed; name a file")
        if sys.stdout.isatty():
            raise UsageError("standard output is a terminal; pipe the video into a program, or name a file")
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
