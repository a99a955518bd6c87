"""Serve MJPEG on loopback, as a network camera that can stall and restart."""

import itertools
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cv2

from tests.live.support import numbered_picture

FRAME_SECONDS = 0.04
JPEGS = [cv2.imencode(".jpg", numbered_picture(number, sigma=8))[1].tobytes() for number in range(50)]


class MjpegServer:
    """A server of pictures, by default numbered ones at 25 fps, which sends nothing while `stalled` is true."""

    def __init__(self, jpegs=JPEGS, frame_seconds=FRAME_SECONDS):
        self.jpegs, self.frame_seconds = jpegs, frame_seconds
        self.sent_at = {}  # by the picture's index
        self.port = 0
        self.stalled = False
        self.connections = 0
        self.sent = 0

    @property
    def url(self):
        return f"http://admin:hunter2@127.0.0.1:{self.port}/video?token=hunter2"

    def start(self):
        """Start serving, on the same port as before if this is a restart."""
        camera, stopping = self, threading.Event()

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                camera.connections += 1
                self.send_response(200)
                self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
                self.end_headers()
                with suppress(ConnectionError):
                    for index, jpeg in itertools.cycle(enumerate(camera.jpegs)):
                        if stopping.wait(camera.frame_seconds):
                            return
                        if not camera.stalled:
                            head = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                            camera.sent_at[index] = time.monotonic()
                            self.wfile.write(head + jpeg + b"\r\n")
                            camera.sent += 1

            def log_message(self, *_):
                """Keep requests out of the output that tests inspect."""

        self._stopping = stopping
        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(FRAME_SECONDS,), daemon=True).start()

    def stop(self):
        self._stopping.set()
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
