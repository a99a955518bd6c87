"""A file, a pipe or a stream as a source, read from the process that decodes it."""

import math
import os
import subprocess
import sys
from collections.abc import Generator
from threading import Event
from typing import BinaryIO, cast

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Picture, Size, Sound, Source
from rtfilter.live.geometry import Shaping
from rtfilter.live.messages import Ended, Lost, Notice, Opened, received, start_process
from rtfilter.live.sources.address import Address, Kind
from rtfilter.live.sources.pacing import Pacer
from rtfilter.media.pipes import enlarged

SLACK_SECONDS = 0.3  # of a stream may wait for the filter, so that a hiccup of this machine loses nothing
WAYS_OUT = {
    Kind.STREAM: "Check the address, the user name and password, and that the server is running",
    Kind.FILE: "Check that it is a video and that you have permission to read it",
}


class Decoded(Source):
    def __init__(self, address: Address, shaping: Shaping, fps: float | None, *, paced: bool, sound: bool) -> None:
        """A source that is not live is played by its timestamps if `paced`, or at `fps` if that is given."""
        self.name, self._shape, self._paced = address.name, shaping, paced
        arguments = address.kind.name, address.name, "sound" * sound, str(fps or "")
        environment = os.environ | {
            "RTFILTER_SOURCE": str(address.target)
        }  # a URL's password shows in no list of processes
        self._process = start_process(
            f"{__package__}.decoder_process",
            *arguments,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
        )
        self._messages = received(enlarged(cast(BinaryIO, self._process.stdout)))
        opened, self._first = next(self._messages, None), next(self._messages, None)
        if not (isinstance(opened, Opened) and isinstance(self._first, Picture)):
            self.close()
            cause = f" ({opened.failure})" if isinstance(opened, Ended) else ""
            raise RtfilterError(f"cannot read from {self.name}. {WAYS_OUT[address.kind]}{cause}")
        self.first, self.fps, self.is_live = shaping(self._first.image), opened.fps, opened.is_live
        self.size, self.sound_channels = Size.of(self.first), opened.sound_channels
        self.slack = math.ceil(SLACK_SECONDS * self.fps) if self.is_live else 1
        self._closed = False

    def pictures(self, stop: Event) -> Generator[Picture]:
        pacer, last = Pacer(stop), 0.0
        try:
            for picture in self._decoded():
                if self._paced and not self.is_live:  # a stream is paced where it is buffered
                    pacer.wait(picture.time - last)
                yield picture._replace(image=self._shape(picture.image))
                last = picture.time
        finally:
            self.close()
            cast(BinaryIO, self._process.stdout).close()

    def close(self) -> None:
        self._closed = True
        self._process.kill()
        self._process.wait()

    def _decoded(self) -> Generator[Picture]:
        yield cast(Picture, self._first)
        for message in self._messages:
            match message:
                case Picture():
                    self.set_lost(False)
                    yield message
                case Sound() if self.on_sound:
                    self.on_sound(message)
                case Notice(text):
                    print(f"rtfilter: warning: {text}", file=sys.stderr)
                case Lost():
                    self.set_lost(True)
                case Ended(None):
                    return
                case Ended(failure):
                    raise RtfilterError(failure)
        if not self._closed:
            raise RtfilterError(f"the decoder of {self.name} was killed, or has crashed")
