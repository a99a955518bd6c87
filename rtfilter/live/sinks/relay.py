"""Send an encoded stream to a server, through a child process that this module is also the program of.

PyAV holds Python's lock while it connects, and cannot be interrupted while it sends. In the encoder's own process, one
server that does not answer would therefore stall every output.
"""

import faulthandler
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Thread
from typing import BinaryIO, cast

import av

from rtfilter.live.messages import start_process
from rtfilter.live.tls import HOW_TO_ACCEPT, BadCertificateError, recognising_bad_certificates
from rtfilter.media.pipes import WholeWrites

TIMEOUT_SECONDS = 10  # for a server to answer, and to take each packet
ADDRESS_VARIABLE = "RTFILTER_DESTINATION"


class Relay:
    """One connection. Write a stream in FORMAT to `pipe`; that raises OSError once the connection has failed."""

    FORMAT = "nut"

    def __init__(self, url: str, muxer: str, options: dict[str, str], on_connected: Callable[[], None]) -> None:
        arguments = muxer, *(f"{key}={value}" for key, value in options.items())
        pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE) | {"stderr": subprocess.DEVNULL, "bufsize": 0}
        self._process = start_process(__name__, *arguments, variables={ADDRESS_VARIABLE: url}, **pipes)
        self.pipe = WholeWrites(cast(BinaryIO, self._process.stdin))
        self._cause = f"no answer in {TIMEOUT_SECONDS} s"
        self._listener = Thread(target=self._listen, args=(on_connected,), daemon=True)
        self._listener.start()

    @property
    def has_refused_certificate(self) -> bool:
        """Whether the connection, which has been stopped, failed because of the server's certificate."""
        return self._cause.endswith(HOW_TO_ACCEPT)

    def finish(self) -> None:
        """Wait until all has been sent, and raise OSError if that failed."""
        cast(BinaryIO, self._process.stdin).close()
        if self._process.wait():
            raise OSError(0, self.stop())

    def stop(self) -> str:
        """End the connection at once, and return why it had failed."""
        self._process.kill()
        self._process.wait()
        self._listener.join()
        return self._cause

    def _listen(self, on_connected: Callable[[], None]) -> None:
        """Read the child's lines: an empty one when it has connected, and another with the cause of its failure."""
        with cast(BinaryIO, self._process.stdout) as lines:
            for line in lines:
                if cause := line.decode(errors="replace").strip():
                    self._cause = cause
                else:
                    on_connected()


@contextmanager
def _exit_if_stalled() -> Iterator[None]:
    """End the process if the block takes too long. This timer is the one that runs without Python's lock."""
    faulthandler.dump_traceback_later(TIMEOUT_SECONDS, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


def main(muxer: str, *options: str) -> None:
    """Copy the packets on standard input to the server, until they end."""
    settings = dict(option.split("=", 1) for option in options) | {"flush_packets": "1"}
    try:
        source = av.open("pipe:0", format=Relay.FORMAT, container_options={"probesize": "32", "fpsprobesize": "0"})
        output = av.open(os.environ[ADDRESS_VARIABLE], "w", format=muxer, container_options=settings)
        streams = [output.add_stream_from_template(stream, opaque=True) for stream in source.streams]
        with _exit_if_stalled(), recognising_bad_certificates():
            output.start_encoding()
        print(flush=True)
        for packet in source.demux():
            if packet.size:
                packet.stream = streams[packet.stream_index]
                with _exit_if_stalled():
                    output.mux(packet)
        with _exit_if_stalled():
            output.close()
    except (av.FFmpegError, BadCertificateError) as error:
        with suppress(OSError):
            print(error.strerror if isinstance(error, av.FFmpegError) else f"{error}. {HOW_TO_ACCEPT}", flush=True)
        os._exit(1)  # closing would wait for the server again


if __name__ == "__main__":
    main(*sys.argv[1:])
