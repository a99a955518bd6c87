"""A settings file of version 1, with every key that e3ea1e0 documents, still opens whole."""

import http.client
import json
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cv2
import pytest

from tests.pictures import patchwork
from tests.programs import require

STORED = Path(__file__).with_name("e3ea1e0") / "settings.toml"
DEADLINE_SECONDS = 120  # a first run compiles


class Mjpeg(BaseHTTPRequestHandler):
    def do_GET(self):
        jpeg = cv2.imencode(".jpg", patchwork((48, 64, 3)))[1].tobytes()
        with suppress(OSError):
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            while True:
                self.wfile.write(b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg))
                self.wfile.write(jpeg + b"\r\n")
                time.sleep(0.04)

    def log_message(self, *_):
        """Keep requests out of the test's output."""


@pytest.fixture
def self_signed_port(tmp_path):
    """Give the port of a camera that has signed its own certificate."""
    require(shutil.which("openssl"), "openssl")
    command = "openssl req -x509 -newkey rsa:2048 -nodes -keyout camera.key -out camera.pem -subj /CN=camera"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "camera.pem", tmp_path / "camera.key")
    with ThreadingHTTPServer(("127.0.0.1", 0), Mjpeg) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port
        server.shutdown()


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@contextmanager
def serving(settings):
    """Run the service, and give its port."""
    command = [sys.executable, "-m", "rtfilter", "serve", "--settings", settings, "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            ports = (int(found[1]) for line in process.stdout if (found := re.search(r"//127.0.0.1:(\d+)", line)))
            port = next(ports, None)
            assert port, "the service did not start"
            yield port
        finally:
            process.terminate()


def cameras_of(port, token):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE_SECONDS)) as connection:
        connection.request("GET", "/api/cameras", headers={"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        assert response.status == 200
        return json.load(response)


def as_shown(value):
    """Return a setting as replies give it: of an address, only the host."""
    if isinstance(value, list):
        return list(map(as_shown, value))
    return re.sub(r"://(?:.*@)?([^/]*)/.*", r"://\1/...", value) if isinstance(value, str) else value


def test_its_settings_open_whole(tmp_path, self_signed_port, closed_port):
    text = STORED.read_text("utf-8").replace(":8443/", f":{self_signed_port}/").replace(":8554/", f":{closed_port}/")
    (copy := tmp_path / "settings.toml").write_text(text, "utf-8")
    stored, deadline = tomllib.loads(text), time.monotonic() + DEADLINE_SECONDS
    with serving(copy) as port:
        # This camera plays only while `no-verify-tls = true` keeps its meaning.
        while (cameras := cameras_of(port, stored["token"]))["gate"]["state"] != "running":
            assert time.monotonic() < deadline, cameras["gate"]["error"]
            time.sleep(0.2)
    assert {name: camera["settings"] for name, camera in cameras.items()} == {
        name: {key: as_shown(value) for key, value in table.items()} for name, table in stored["cameras"].items()
    }
    assert copy.read_text("utf-8") == text
