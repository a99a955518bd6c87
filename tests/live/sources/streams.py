"""Serve streams on loopback that misbehave as real ones do, and read back recordings of them."""

import contextlib
import itertools
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import av
import numpy as np

from rtfilter.cli.main import main
from tests.media.material import ffmpeg, lumas

FPS = 25
FLASH = 40  # this frame is white below, and has a beep


def counting_clip(path, frames, options="", size="96x64", sound=False):
    """Write an H.264 clip whose frames show their numbers, and return its path.

    The left quarter's brightness gives the tens and the next quarter's the units, in steps of 20 levels.
    """
    digits = "if(lt(X,W/4),30+20*floor(N/10),if(lt(X,W/2),30+20*mod(N,10),128))"
    picture = f"color=size={size}:rate={FPS}:duration={frames / FPS}"
    picture += f",geq=lum='if(gt(Y,H/2)*eq(N,{FLASH}),235,{digits})':cb=128:cr=128"
    beep = f"-f lavfi -i aevalsrc='sin(4000*t)*between(t*{FPS},{FLASH},{FLASH + 1})':d={frames / FPS}" * sound
    return ffmpeg(f"-f lavfi -i {picture} {beep} -c:v libx264 -g 25 -bf 0 -sc_threshold 0 {options}", path)


def numbers_in(path):
    """Return the number of each frame in a recording of a `counting_clip`."""
    tens, units = np.rint((lumas(path)[:, 8, [12, 36]].T - 30) / 20).astype(int)
    return (10 * tens + units).tolist()


def video_packets(path):
    """Return the offset and size of each video packet in a file."""
    with av.open(path) as file:
        return [(packet.pos, packet.size) for packet in file.demux(video=0) if packet.size]


def sound_offset(path):
    """Return the seconds by which the beep comes after the flash, in a recording of a `counting_clip`."""
    with av.open(path) as file:
        flash = next(frame.time for frame in file.decode(video=0) if frame.to_ndarray(format="gray")[-4, -4] > 200)
    with av.open(path) as file:
        return next(frame.time for frame in file.decode(audio=0) if np.abs(frame.to_ndarray()).max() > 0.4) - flash


def record(source, path, *options):
    """Record `source` unfiltered with `rtfilter live`, and return the exit status."""
    return main(["live", str(source), "--no-window", "--strength", "0", "--output", str(path), *map(str, options)])


def in_bursts(path, frames):
    """Yield a file's bytes in real time, in pieces of `frames` frames."""
    data = path.read_bytes()
    cuts = [0, *(offset for offset, _ in video_packets(path)[frames::frames]), len(data)]
    for begin, end in itertools.pairwise(cuts):
        yield data[begin:end]
        time.sleep(frames / FPS)


@contextlib.contextmanager
def serving(answer):
    """Run an HTTP server on loopback inside the block, and give its URL.

    `answer(request)` returns a status, headers and the body's pieces. If no length is stated, they go as chunks.
    """

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            status, headers, pieces = answer(self)
            chunked = "Content-Length" not in headers
            self.send_response_only(status)
            for name, value in (
                headers | {"Connection": "close"} | ({"Transfer-Encoding": "chunked"} if chunked else {})
            ).items():
                self.send_header(name, str(value))
            self.end_headers()
            with contextlib.suppress(OSError):
                for piece in pieces:
                    self.wfile.write(b"%x\r\n%b\r\n" % (len(piece), piece) if chunked else piece)
                self.wfile.write(b"0\r\n\r\n" * chunked)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
