"""Read a file, a pipe or a stream from the child process that decodes it."""

import math
import subprocess
import sys
from collections.abc import Generator, Iterator
from threading import Event
from typing import Any, BinaryIO

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Picture, Size, Sound
from rtfilter.live.geometry import Transform
from rtfilter.live.messages import Ended, Lost, Notice, Opened, Refused, received, start_process
from rtfilter.live.pipeline import Source, SourceRefusedError
from rtfilter.live.sources.address import Address, Kind
from rtfilter.live.sources.pacing import Pacer
from rtfilter.live.tls import OnBadCertificate
from rtfilter.media.pipes import frame_pipe

# The most of a live stream that may wait for the filter, so that a hiccup of this machine loses nothing.
QUEUE_SECONDS = 0.3
ADVICE = {
    Kind.STREAM: "Check the address, the user name and password, and that the server is running",
    Kind.FILE: "Check that it is a video and that you have permission to read it",
}


class DecodedSource(Source):
    """A file, a pipe or a stream as a source. `decoder_process` decodes it, and reconnects if it is live."""

    def __init__(
        self,
        address: Address,
        transform: Transform,
        fps: float | None,
        *,
        paced: bool,
        sound: bool,
        on_bad_certificate: OnBadCertificate,
    ) -> None:
        """Start the decoder and wait for the first picture, or raise RtfilterError.

        `fps` replaces the rate that the source states. A source that is not live is played in real time if `paced`, and
        otherwise as fast as it is read.
        """
        self.name = address.name
        self._transform = transform
        self._paced = paced
        self._closed = False
        self._pipe, far_end = frame_pipe()
        with far_end:
            self._process = _start_decoder(address, fps, on_bad_certificate, far_end, sound=sound)
        self._messages = _without_notices(received(self._pipe))
        opened = next(self._messages, None)
        first_picture = next(self._messages, None)
        if not (isinstance(opened, Opened) and isinstance(first_picture, Picture)):
            self.close()
            self._pipe.close()
            if isinstance(opened, Refused):
                raise SourceRefusedError(f"cannot read from {self.name}: {opened.reason}")
            cause = f" ({opened.failure})" if isinstance(opened, Ended) else ""
            raise RtfilterError(f"cannot read from {self.name}. {ADVICE[address.kind]}{cause}")
        self._first_picture = first_picture
        self.first_image = transform(first_picture.image)
        self.size = Size.of(self.first_image)
        self.fps = opened.fps
        self.is_live = opened.is_live
        self.sound_channels = opened.sound_channels
        self.queue_size = math.ceil(QUEUE_SECONDS * self.fps) if self.is_live else 1

    def pictures(self, stop: Event) -> Generator[Picture]:
        """Yield the transformed pictures, paced if that was asked for, and end the decoder's process afterwards."""
        pacer = Pacer(stop)
        previous_time = 0.0
        try:
            for picture in self._decoded():
                if self._paced and not self.is_live:  # the decoder's process paces a live stream
                    pacer.wait(picture.time - previous_time)
                yield picture._replace(image=self._transform(picture.image))
                previous_time = picture.time
        finally:
            self.close()
            self._pipe.close()

    def set_mirror(self, mirror: bool) -> None:
        self._transform = self._transform._replace(mirror=mirror)

    def close(self) -> None:
        self._closed = True
        self._process.kill()
        self._process.wait()

    def _decoded(self) -> Generator[Picture]:
        """Yield the decoder's pictures, and act on its other messages."""
        yield self._first_picture
        for message in self._messages:
            match message:
                case Picture():
                    self.set_lost(False)
                    yield message
                case Sound():
                    for listener in self.sound_listeners:
                        listener(message)
                case Lost():
                    self.set_lost(True)
                case Ended(None):
                    return
                case Ended(failure):
                    raise RtfilterError(failure)
        if not self._closed:
            raise RtfilterError(f"the decoder of {self.name} was killed, or has crashed")


def _without_notices(messages: Iterator[Any]) -> Iterator[Any]:
    """Print the decoder's warnings as they come, and yield its other messages."""
    for message in messages:
        if isinstance(message, Notice):
            print(f"rtfilter: warning: {message.text}", file=sys.stderr)
        else:
            yield message


def _start_decoder(
    address: Address, fps: float | None, on_bad_certificate: OnBadCertificate, output: BinaryIO, *, sound: bool
) -> "subprocess.Popen[bytes]":
    """Start `decoder_process` on `address`, with its messages going to `output`."""
    arguments = address.kind.name, address.name, "sound" if sound else "", str(fps or ""), on_bad_certificate.name
    variables = {"RTFILTER_SOURCE": str(address.target)}
    module = f"{__package__}.decoder_process"
    return start_process(module, *arguments, variables=variables, stdout=output, stderr=subprocess.DEVNULL)
