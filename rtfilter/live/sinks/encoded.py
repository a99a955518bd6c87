"""Send filtered frames and sound to `encoder_process`, which writes some outputs."""

import math
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import BinaryIO, cast

import numpy as np

from rtfilter.errors import RtfilterError, UsageError
from rtfilter.live.conversion import to_yuv
from rtfilter.live.frames import Frame, Sound
from rtfilter.live.geometry import fit
from rtfilter.live.messages import send, start_process
from rtfilter.live.pipeline import SinkClosedError, Source, recording_queue_size
from rtfilter.live.sinks.destinations import Destination, Kind
from rtfilter.live.sinks.encoder_setup import ENDED, NOTICE, EncoderSetup
from rtfilter.live.sinks.timeline import TimedPlanes, Timeline
from rtfilter.media.pipes import enlarged

MAX_QUEUED_SOUNDS = 2000  # may wait for their pictures: most of a minute
STREAM_CLOSE_SECONDS = 5.0  # a stream that has stalled must not hold up Ctrl-C for longer

FailureListener = Callable[[Sequence[Destination], str], None]  # is told of outputs that end while others go on


def warn_of_failure(destinations: Sequence[Destination], cause: str) -> None:
    print(f"rtfilter: warning: {cause}. The other outputs go on.", file=sys.stderr)


def check_encoder(setup: EncoderSetup) -> None:
    """Raise UsageError if the encoder or a container refuses the settings. No output is touched."""
    with _start_encoder(subprocess.DEVNULL) as process:
        with suppress(BrokenPipeError):
            send(cast(BinaryIO, process.stdin), setup)
        lines = process.communicate()[1].decode(errors="replace").splitlines()
    if process.returncode:
        raise UsageError(lines[-1] if lines else "the encoder was killed")


def _start_encoder(stdout: BinaryIO | int) -> "subprocess.Popen[bytes]":
    module = f"{__package__}.encoder_process"
    return start_process(module, stdin=subprocess.PIPE, stdout=stdout, stderr=subprocess.PIPE, bufsize=0)


class EncodedOutputs:
    """A sink for outputs that share an encoder.

    The child process keeps PyAV out of this one, and finishes the files even if this one is killed.
    """

    def __init__(
        self,
        setup: EncoderSetup,
        source: Source,
        stdout: BinaryIO | None,
        on_failure: FailureListener = warn_of_failure,
    ) -> None:
        """Start the encoder. `stdout` is the pipe, if one of the outputs is that."""
        self.queue_size = recording_queue_size(source)
        has_file = any(each.kind is Kind.FILE for each in setup.destinations)
        self.close_timeout = None if has_file else STREAM_CLOSE_SECONDS
        self._setup = setup
        self._source = source
        self._on_failure = on_failure
        self._encoder = _start_encoder(stdout or subprocess.DEVNULL)
        if stdout:
            stdout.close()
        self._pipe = enlarged(cast(BinaryIO, self._encoder.stdin))
        self._last_words = "the encoder was killed"
        self._listener = Thread(target=self._listen, daemon=True)
        self._listener.start()
        self._timeline = Timeline(source, continuous=setup.is_continuous)
        self._sounds: deque[Sound] = deque(maxlen=MAX_QUEUED_SOUNDS)
        source.sound_listeners += (self._sounds.append,)
        self._send(setup)

    def write(self, frame: Frame) -> None:
        """Send a frame to the encoder, with the sound up to its time."""
        planes = to_yuv(fit(frame.filtered, self._setup.size), self._setup.tags).planes
        self._send_pictures(self._timeline.add(frame, planes))
        self._send_sounds(frame.time)

    def idle(self) -> None:
        """Repeat the last picture if that is due, in silence."""
        if repeats := self._timeline.repeats():
            self._send_sounds(math.inf)
            self._send_pictures(repeats)
            self._send(Sound(np.zeros((0, self._setup.sound_channels), np.int16), repeats[-1].time))

    def close(self) -> None:
        """Wait for the encoder, delete any file that is empty, and raise RtfilterError if an output has failed."""
        self._source.sound_listeners = tuple(
            each for each in self._source.sound_listeners if each != self._sounds.append
        )
        with suppress(SinkClosedError):
            self._send_sounds(math.inf)
        self._pipe.close()
        self._listener.join()
        self._encoder.wait()
        for each in self._setup.destinations:
            is_whole = each.kind is Kind.PLAYLIST or (each.kind is Kind.FILE and not self._setup.settings.segment)
            with suppress(OSError):
                if is_whole and (path := Path(each.target)).is_file() and not path.stat().st_size:
                    path.unlink()
        if self._encoder.returncode:
            names = " and ".join(each.name for each in self._setup.destinations)
            is_named = any(each.name in self._last_words for each in self._setup.destinations)
            raise RtfilterError(self._last_words if is_named else f"writing to {names} stopped: {self._last_words}")

    def _listen(self) -> None:
        """Pass the encoder's notices and failures on, and keep its last other line."""
        with cast(BinaryIO, self._encoder.stderr) as lines:
            for line in (each.decode(errors="replace").strip() for each in lines):
                if line.startswith(NOTICE):
                    print(line.removeprefix(NOTICE), file=sys.stderr)
                elif line.startswith(ENDED):
                    index, _, cause = line.removeprefix(ENDED).partition(" ")
                    self._on_failure([self._setup.destinations[int(index)]], cause)
                elif line:
                    self._last_words = line

    def _send_pictures(self, pictures: Iterable[TimedPlanes]) -> None:
        for picture in pictures:
            self._send(picture)

    def _send_sounds(self, until: float) -> None:
        """Send the queued sound up to the source's time `until`, restamped on the output's clock."""
        while self._sounds and self._timeline.offset is not None and self._sounds[0].time <= until:
            sound = self._sounds.popleft()
            self._send(sound._replace(time=sound.time - self._timeline.offset))

    def _send(self, message: object) -> None:
        try:
            send(self._pipe, message)
        except BrokenPipeError as error:  # `close` tells why
            raise SinkClosedError from error
