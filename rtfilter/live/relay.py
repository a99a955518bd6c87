"""Send a coded stream to a server, in a child process that this module is the program of.

PyAV holds Python's lock while it connects, and cannot be interrupted while it sends. In our own process, one server
that does not answer would therefore stall every camera.

Its task is the URL, the muxer, that one's options and whether to verify; the stream follows, in FORMAT. It sends None
once it has connected, and an RtfilterError if it fails.
"""

import faulthandler
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace

import av

from rtfilter.errors import FAILED, RtfilterError
from rtfilter.live.failures import RefusedError, explained
from rtfilter.live.processes import send
from rtfilter.live.tls import naming_refusals, tls_options

FORMAT = "nut"
FORMAT_OPTIONS = {"syncpoints": "none", "write_index": "0", "strict": "experimental"}  # both ends would keep each one
TIMEOUT_SECONDS = 10  # for a server to answer, and to take each packet


@contextmanager
def _exit_if_stalled() -> Iterator[None]:
    """End the process if the block takes too long. This timer is the one that runs without Python's lock."""
    faulthandler.dump_traceback_later(TIMEOUT_SECONDS, exit=True)
    yield
    faulthandler.cancel_dump_traceback_later()


def main() -> None:
    """Copy the packets on standard input to the server, until they end."""
    url, muxer, options, verify_tls = pickle.load(sys.stdin.buffer)
    pipe = SimpleNamespace(read=sys.stdin.buffer.read1)  # type: ignore[union-attr]
    try:
        if url.startswith("rtmps:") and verify_tls and int(av.__version__.partition(".")[0]) < 18:
            advice = "Install that (pip install --upgrade av), or pass --no-verify-tls"
            raise RefusedError(f"its certificate can be checked only by PyAV 18 or later. {advice}")
        source = av.open(pipe, "r", format=FORMAT, container_options={"probesize": "32", "fpsprobesize": "0"})
        options |= tls_options(verify_tls) | {"flush_packets": "1", "max_interleave_delta": "1"}
        output = av.open(url, "w", format=muxer, container_options=options)
        streams = [output.add_stream_from_template(stream, opaque=True) for stream in source.streams]
        with _exit_if_stalled(), naming_refusals(url):
            output.start_encoding()
        send(sys.stdout.buffer, None)
        for packet in source.demux():
            if packet.size:
                packet.stream = streams[packet.stream_index]
                with _exit_if_stalled():
                    output.mux(packet)
        with _exit_if_stalled():
            output.close()
    except (av.FFmpegError, RtfilterError) as error:
        send(sys.stdout.buffer, explained(error))
        os._exit(FAILED)  # closing would wait for the server again


if __name__ == "__main__":
    main()
