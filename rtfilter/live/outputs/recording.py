"""`--output`: Y4M on standard output, or a video file."""

import math
import os
import subprocess
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.frames import Frame, Output, Sound, Source
from rtfilter.live.geometry import fit
from rtfilter.live.messages import Opened, send, start_process
from rtfilter.live.outputs.y4m import FrameClock, Y4mOutput, to_yuv420
from rtfilter.live.pipeline import OutputClosedError
from rtfilter.media.pipes import enlarged
from rtfilter.media.video.writing.containers import container_for
from rtfilter.media.y4m import Plane

STANDARD_OUTPUT = "-"
BACKLOG_SECONDS = 2.0  # of a live source's frames, which covers the encoder's start and a hiccup of the disk
MOST_SOUNDS = 2000  # may wait for their pictures: most of a minute


def check_destination(destination: str, source: str | None, *, overwrite: bool) -> None:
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
            if os.path.samestat(path.stat(), os.fstat(0) if source == "-" else Path(source or "").stat()):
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
    if source.sound_channels and (_is_y4m(path) or not container_for(path).audio_encoder):
        print(f"rtfilter: warning: the sound is not kept: {path.suffix} cannot hold it", file=sys.stderr)
    return Y4mRecording(file, str(path), source) if _is_y4m(path) else EncodedRecording(file, path, source)


class Y4mRecording(Y4mOutput):
    closing_seconds: float | None = None

    def __init__(self, stream: BinaryIO, name: str, source: Source) -> None:
        super().__init__(stream, name, source)
        self.backlog = backlog_for(source)


def backlog_for(source: Source) -> int:
    return math.ceil(BACKLOG_SECONDS * source.fps) if source.is_live else 2


class EncodedRecording:
    """Feeds a child process that encodes. That keeps PyAV out of this one, and the file is finished even if we die."""

    closing_seconds: float | None = None

    def __init__(self, file: BinaryIO, path: Path, source: Source) -> None:
        self._path, self._source, self.backlog = path, source, backlog_for(source)
        with file:
            pipes = {"stdin": subprocess.PIPE, "stdout": file, "stderr": subprocess.PIPE, "bufsize": 0}
            self._encoder = start_process(f"{__package__}.encoder_process", path.suffix, **pipes)
        self._pipe = enlarged(cast(BinaryIO, self._encoder.stdin))
        self._clock = FrameClock(source.fps) if source.is_live else None
        self._lead: float | None = None  # of the source's clock
        self._previous: tuple[Plane, ...] = ()
        self._sounds: deque[Sound] = deque(maxlen=MOST_SOUNDS)
        source.on_sound = self._sounds.append
        self._send(Opened(source.size, source.fps, source.sound_channels))

    def write(self, frame: Frame) -> None:
        """A live source is brought to a constant rate; any other keeps its timestamps."""
        planes = to_yuv420(fit(frame.filtered, self._source.size))
        if self._clock:
            first, last = self._clock.slots, self._clock.slots + self._clock.slots_until(frame.time) - 1
            for slot in range(first, last + 1):
                self._send((planes if slot == last else self._previous, slot / self._source.fps))
            self._lead = self._clock.lead
        else:
            self._lead = frame.time if self._lead is None else self._lead
            self._send((planes, frame.time - self._lead))
        self._previous = planes
        self._send_sounds(frame.time)

    def _send_sounds(self, until: float) -> None:
        while self._sounds and self._lead is not None and self._sounds[0].time <= until:
            sound = self._sounds.popleft()
            self._send(sound._replace(time=sound.time - self._lead))

    def _send(self, message: object) -> None:
        try:
            send(self._pipe, message)
        except BrokenPipeError as error:  # `close` tells why
            raise OutputClosedError from error

    def close(self) -> None:
        if self._source.on_sound == self._sounds.append:
            self._source.on_sound = None
        with suppress(OutputClosedError):
            self._send_sounds(math.inf)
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
