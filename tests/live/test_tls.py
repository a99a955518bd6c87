"""Certificates are checked before a password is sent, against servers on loopback."""

import contextlib
import os
import shutil
import socket
import ssl
import subprocess
import threading
from pathlib import Path

import av
import pytest

from rtfilter.cli.main import main
from rtfilter.live import tls
from tests.live.sources.streams import counting_clip, record, serving
from tests.live.support import Command
from tests.programs import require

NAMES = {"good": "IP:127.0.0.1", "misnamed": "DNS:camera.invalid", "self-signed": "IP:127.0.0.1"}
FAULTS = {"misnamed": "is for another name", "self-signed": "is not signed by an authority"}
NEEDS_PYAV_18 = pytest.mark.skipif(av.__version__.startswith("17."), reason="PyAV 17 cannot check an RTMPS output")


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """Give a folder with a certificate and a key for each of NAMES, and a list that trusts all but the last."""
    require(shutil.which("openssl"), "openssl")
    folder = tmp_path_factory.mktemp("certificates")
    for name, host in NAMES.items():
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        command = f"openssl req -x509 {key} -out {name}.pem -subj /CN={name} -addext subjectAltName={host}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    (folder / "trusted.pem").write_text("".join((folder / f"{name}.pem").read_text() for name in ("good", "misnamed")))
    return folder


@pytest.fixture
def front(certificates, monkeypatch):
    """Give a function that starts a `TlsFront`."""
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "trusted.pem"))
    with contextlib.ExitStack() as running:
        yield lambda name, port=None: running.enter_context(contextlib.closing(TlsFront(certificates, name, port)))


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return counting_clip(tmp_path_factory.mktemp("clip") / "in.mp4", 5)


class TlsFront:
    """A TLS server that keeps each client's first words, and passes them on to a plain server at `port`, if any."""

    def __init__(self, folder, certificate, port):
        self.certificate, self.heard = certificate, []
        self._folder, self._port = folder, port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"admin:hunter2@127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._answer, args=self._listener.accept()[:1], daemon=True).start()

    def _answer(self, plain):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*(self._folder / f"{self.certificate}.{kind}" for kind in ("pem", "key")))
        with contextlib.suppress(OSError), context.wrap_socket(plain, server_side=True) as client:
            if request := client.recv(4096):
                self.heard.append(request)
            if request and self._port:
                with socket.create_connection(("127.0.0.1", self._port)) as behind:
                    behind.sendall(request)
                    while answer := behind.recv(4096):
                        client.sendall(answer)
                client.unwrap()


def run(command, url, *options):
    return main([command, url, "--frames", "2", *["--no-window"] * (command == "live"), *options])


@pytest.mark.parametrize("scheme", ["https", "rtsps", "rtmps"])
@pytest.mark.parametrize(
    ("command", "options", "certificate"),
    [("estimate", (), "self-signed"), ("live", ("--verify-tls", "--wait"), "misnamed")],
)
def test_a_source_with_a_bad_certificate_is_sent_nothing(front, capsys, scheme, command, options, certificate):
    impostor = front(certificate)
    assert run(command, f"{scheme}://{impostor.address}/a/b", *options) == 1
    said = capsys.readouterr().err
    assert FAULTS[certificate] in said and "--no-verify-tls" in said and "hunter2" not in said
    assert not impostor.heard


@pytest.mark.parametrize(
    ("command", "options", "certificate", "warns"),
    [
        ("live", (), "self-signed", True),
        ("live", (), "good", False),
        ("live", ("--no-verify-tls",), "self-signed", False),
        ("estimate", (), "good", False),
        ("estimate", ("--no-verify-tls",), "misnamed", False),
    ],
)
def test_a_source_that_is_accepted_plays(front, server, capsys, command, options, certificate, warns):
    assert run(command, f"https://{front(certificate, server.port).address}/video", *options) == 0
    assert capsys.readouterr().err.count("may not be who it claims") == warns


def test_an_impostor_that_answers_after_an_outage_is_refused_and_the_camera_is_found_again(front, server, tmp_path):
    camera = front("good", server.port)
    arguments = "live", f"https://{camera.address}/video", "--no-window", "--verify-tls", "--output", "out.y4m"
    with Command(*arguments, cwd=tmp_path) as command:
        command.wait_until((tmp_path / "out.y4m").exists, "the first frame")
        camera.certificate = "self-signed"
        server.stop()
        server.start()
        command.wait_until(lambda: "is refused: its TLS certificate" in command.err, "the refusal")
        assert len(camera.heard) == 1
        camera.certificate = "good"
        command.wait_until(lambda: "Reconnected" in command.err, "the camera")


def test_a_playlist_comes_with_a_warning_that_its_segments_are_not_checked(front, tmp_path, capsys):
    counting_clip(tmp_path / "s.m3u8", 10)

    def answer(request):
        data = (tmp_path / Path(request.path).name).read_bytes()
        return 200, {"Content-Length": len(data)}, [data]

    with serving(answer) as url:
        assert run("live", f"https://{front('good', int(url.rpartition(':')[2])).address}/s.m3u8") == 0
    assert "fetches HLS segments without that check" in capsys.readouterr().err


@pytest.mark.parametrize("scheme", ["rtsps", pytest.param("rtmps", marks=NEEDS_PYAV_18)])
@pytest.mark.parametrize(
    ("certificate", "options", "is_sent"),
    [("self-signed", (), False), ("self-signed", ("--no-verify-tls",), True), ("good", (), True)],
)
def test_an_output_goes_only_to_a_server_that_is_accepted(front, clip, capsys, scheme, certificate, options, is_sent):
    peer = front(certificate)
    assert record(clip, f"{scheme}://{peer.address}/a/b", *options) == 1  # it hangs up on whoever gets through
    assert bool(peer.heard) == is_sent
    assert ("--no-verify-tls" in capsys.readouterr().err) != is_sent


def test_a_live_source_does_not_keep_trying_an_output_that_was_refused_from_the_start(front, server, capsys):
    assert record(server.url, f"rtsps://{front('misnamed').address}/a/b") == 1
    assert FAULTS["misnamed"] in capsys.readouterr().err


def test_the_authorities_are_looked_for_where_each_system_keeps_them(monkeypatch, certificates):
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setattr(tls, "LINUX_AUTHORITIES", [str(certificates / name) for name in ("none.pem", "good.pem")])
    with monkeypatch.context() as patched:
        patched.setattr(tls.sys, "platform", "linux")
        assert tls.verifying_options() == {"tls_verify": "1", "ca_file": str(certificates / "good.pem")}
        patched.setattr(tls.sys, "platform", "darwin")
        assert tls.verifying_options() == {"tls_verify": "1"}


def test_a_pyav_that_would_not_check_an_output_sends_nothing(front, clip, tmp_path, monkeypatch, capsys):
    (tmp_path / "sitecustomize.py").write_text("import av; av.__version__ = '17.1.0'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    peer = front("self-signed")
    assert record(clip, f"rtmps://{peer.address}/a/b") == 1
    assert "PyAV 18" in capsys.readouterr().err and not peer.heard
