"""Record filtered frames to a video file or to standard output, for `--output` and for the key that records."""

import math
import os
import subprocess
import sys
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, cast

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.conversion import to_yuv
from rtfilter.live.frames import Frame, Sound, tags_of
from rtfilter.live.geometry import fit
from rtfilter.live.messages import Opened, send, start_process
from rtfilter.live.pipeline import Sink, SinkClosedError, Source
from rtfilter.live.sinks.snapshots import timestamped_stem, unused_name
from rtfilter.live.sinks.y4m import FrameClock, Y4mSink
from rtfilter.media.pipes import enlarged
from rtfilter.media.video.writing.containers import container_for
from rtfilter.media.y4m import Plane

STANDARD_OUTPUT = "-"
QUEUE_SECONDS = 2.0  # The most of a live source that may wait. It covers the encoder's start and a hiccup of the disk.
MAX_QUEUED_SOUNDS = 2000  # may wait for their pictures: most of a minute


def check_destination(destination: str, source: str | None, *, overwrite: bool) -> None:
    """Raise an error if `--output` cannot work, before anything is compiled or opened."""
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


def open_recording(destination: str, source: Source, *, overwrite: bool) -> Sink:
    """Return the sink for `destination`: Y4M for "-" or a .y4m file, and otherwise an encoded video file."""
    if destination == STANDARD_OUTPUT:
        return Y4mSink(_take_standard_output(), "standard output", source)
    path = Path(destination)
    try:
        file = path.open("wb" if overwrite else "xb", buffering=0)
    except OSError as error:
        raise RtfilterError(f"cannot record to {path}: {error.strerror}; choose a folder you can write to") from error
    if source.sound_channels and (_is_y4m(path) or not container_for(path).audio_encoder):
        print(f"rtfilter: warning: the sound is not kept: {path.suffix} cannot hold it", file=sys.stderr)
    return Y4mRecording(file, str(path), source) if _is_y4m(path) else EncodedRecording(file, path, source)


class Y4mRecording(Y4mSink):
    """A Y4M sink for a file. Unlike one for a pipe, it queues frames, and an early stop waits for it."""

    close_timeout: float | None = None

    def __init__(self, stream: BinaryIO, name: str, source: Source) -> None:
        super().__init__(stream, name, source)
        self.queue_size = recording_queue_size(source)


def recording_queue_size(source: Source) -> int:
    """Return how many frames may wait for a recording of `source`."""
    return math.ceil(QUEUE_SECONDS * source.fps) if source.is_live else 2


class EncodedRecording:
    """A sink that sends frames and sound to `encoder_process`, which writes the file.

    The child process keeps PyAV out of this one, and finishes the file even if this one is killed.
    """

    close_timeout: float | None = None

    def __init__(self, file: BinaryIO, path: Path, source: Source) -> None:
        self._path = path
        self._source = source
        self.queue_size = recording_queue_size(source)
        with file:
            pipes = {"stdin": subprocess.PIPE, "stdout": file, "stderr": subprocess.PIPE, "bufsize": 0}
            self._encoder = start_process(f"{__package__}.encoder_process", path.suffix, **pipes)
        self._pipe = enlarged(cast(BinaryIO, self._encoder.stdin))
        self._clock = FrameClock(source.fps) if source.is_live else None
        self._clock_offset: float | None = None  # the source's time less the recording's
        self._previous: tuple[Plane, ...] = ()
        self._sounds: deque[Sound] = deque(maxlen=MAX_QUEUED_SOUNDS)
        source.on_sound = self._sounds.append
        self._tags = tags_of(source.first_image)
        self._send(Opened(source.size, source.fps, source.sound_channels, tags=self._tags))

    def write(self, frame: Frame) -> None:
        """Send a frame to the encoder, with the sound up to its time.

        Frames of a live source are repeated or skipped to give a constant rate. Any other keeps its timestamps.
        """
        planes = to_yuv(fit(frame.filtered, self._source.size), self._tags).planes
        if self._clock:
            first = self._clock.slots
            last = first + self._clock.slots_until(frame.time) - 1
            for slot in range(first, last + 1):
                self._send((planes if slot == last else self._previous, slot / self._source.fps))
            self._clock_offset = self._clock.offset
        else:
            if self._clock_offset is None:
                self._clock_offset = frame.time
            self._send((planes, frame.time - self._clock_offset))
        self._previous = planes
        self._send_sounds(frame.time)

    def _send_sounds(self, until: float) -> None:
        """Send the queued sound up to the source's time `until`, restamped on the recording's clock."""
        while self._sounds and self._clock_offset is not None and self._sounds[0].time <= until:
            sound = self._sounds.popleft()
            self._send(sound._replace(time=sound.time - self._clock_offset))

    def _send(self, message: object) -> None:
        try:
            send(self._pipe, message)
        except BrokenPipeError as error:  # `close` tells why
            raise SinkClosedError from error

    def close(self) -> None:
        """Wait for the encoder, delete the file if it is empty, and raise RtfilterError if encoding failed."""
        if self._source.on_sound == self._sounds.append:
            self._source.on_sound = None
        with suppress(SinkClosedError):
            self._send_sounds(math.inf)
        _, error_output = self._encoder.communicate()
        with suppress(OSError):
            if self._path.is_file() and self._path.stat().st_size == 0:
                self._path.unlink()
        if self._encoder.returncode:
            lines = error_output.decode(errors="replace").splitlines() or ["the encoder was killed"]
            raise RtfilterError(f"recording to {self._path} stopped: {lines[-1]}")


def _is_y4m(path: Path) -> bool:
    return path.suffix.lower() == ".y4m"


def _take_standard_output() -> BinaryIO:
    """Return standard output as a stream for video, and send all later printing, even by C code, to standard error."""
    sys.stdout.flush()
    stream = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return enlarged(stream)


class Recorder:
    """A sink that records only while `is_on` is true. Any thread may set that; the next frame starts or ends a file."""

    close_timeout: float | None = None

    def __init__(self, source: Source, initial: Sink | None) -> None:
        """Start with the recording `initial`, if `--output` gave one. Only a failure of that one ends the run."""
        self.is_on = initial is not None
        self.notice = ""  # the latest message for the user
        self.queue_size = recording_queue_size(source)
        self._source = source
        self._initial = initial
        self._recording = initial

    def write(self, frame: Frame) -> None:
        """Write a frame if recording is on, opening or closing a file first if it has just been switched."""
        try:
            if not self.is_on:
                return self.close()
            if self._recording is None:
                name = str(unused_name(timestamped_stem(), ".mp4"))
                self._recording = open_recording(name, self._source, overwrite=False)
                self._notify(f"Recording to {name}")
            with suppress(SinkClosedError):
                return self._recording.write(frame)
            self.is_on = False
            self.close()
        except RtfilterError as error:
            if self._initial:
                raise
            self.is_on = False  # no reason to end a call
            self._notify(f"No recording: {error}")

    def close(self) -> None:
        """Finish the present file, if there is one."""
        recording = self._recording
        self._recording = None
        if recording:
            recording.close()
        self._initial = None

    def _notify(self, notice: str) -> None:
        self.notice = notice
        print(notice, file=sys.stderr)
