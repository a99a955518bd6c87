"""`--output`: Y4M on standard output, or a video file."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.frames import Output, Source
from rtfilter.live.outputs.y4m import Y4mOutput
from rtfilter.media.pipes import enlarged
from rtfilter.media.video.containers import container_for

STANDARD_OUTPUT = "-"
RECORDING_BACKLOG = 30  # about a second of frames, which covers the encoder's start and a hiccup of the disk


def check_destination(destination: str, source: str, *, overwrite: bool) -> None:
    """Refuse what cannot work, before anything is compiled or opened."""
    if destination == STANDARD_OUTPUT:
        if sys.stdout.isatty():
            raise UsageError("--output - writes raw video; pipe it into a program, as in: ... --output - | ffplay -")
        return
    path = Path(destination)
    if not _is_y4m(path):
        container_for(path)
    if os.path.lexists(path):
        with suppress(OSError):  # the source may be no file
            if os.path.samestat(path.stat(), os.fstat(0) if source == "-" else Path(source).stat()):
                raise UsageError(f"{path} is the source itself; record under another name")
        if not overwrite:
            raise RtfilterError(f"{path} exists; choose another name, or pass --overwrite to replace it")


def open_recording(destination: str, source: Source, *, overwrite: bool) -> Output:
    if destination == STANDARD_OUTPUT:
        return Y4mOutput(_take_standard_output(), "standard output", source)
    path = Path(destination)
    try:
        file = path.open("wb" if overwrite else "xb", buffering=0)
    except OSError as error:
        raise RtfilterError(f"cannot record to {path}: {error.strerror}; choose a folder you can write to") from error
    return Y4mRecording(file, str(path), source) if _is_y4m(path) else EncodedRecording(file, path, source)


class Y4mRecording(Y4mOutput):
    backlog = RECORDING_BACKLOG
    closing_seconds: float | None = None


class EncodedRecording(Y4mRecording):
    """Feeds a child process that encodes. That keeps PyAV out of this one, and the file is finished even if we die."""

    def __init__(self, file: BinaryIO, path: Path, source: Source) -> None:
        self._path = path
        with file:
            self._encoder = subprocess.Popen(
                [sys.executable, "-P", "-m", "rtfilter.live.outputs.encoder_process", path.suffix],
                stdin=subprocess.PIPE,
                stdout=file,
                stderr=subprocess.PIPE,
                bufsize=0,
                start_new_session=True,  # out of reach of the terminal's Ctrl-C, on POSIX
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # and on Windows
            )
        super().__init__(enlarged(cast(BinaryIO, self._encoder.stdin)), str(path), source)

    def close(self) -> None:
        _, complaint = self._encoder.communicate()
        with suppress(OSError):
            if self._path.is_file() and self._path.stat().st_size == 0:
                self._path.unlink()
        if self._encoder.returncode:
            lines = complaint.decode(errors="replace").splitlines() or ["the encoder was killed"]
            raise RtfilterError(f"recording to {self._path} stopped: {lines[-1]}")


def _is_y4m(path: Path) -> bool:
    return path.suffix.lower() == ".y4m"


def _take_standard_output() -> BinaryIO:
    """From here on all that is printed, by us or by a library's C code, goes to standard error instead."""
    sys.stdout.flush()
    stream = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return enlarged(stream)
