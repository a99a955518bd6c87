"""Certificates are checked before a password is sent, against servers on loopback."""

import contextlib
import os
import re
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from pathlib import Path

import av
import pytest

from rtfilter.cli.main import main
from rtfilter.live import tls
from tests.live.sources.streams import counting_clip, numbers_in, record, serving
from tests.live.support import Command
from tests.programs import IS_WINE, posix_only, require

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
    require(not IS_WINE, "a check of certificates, which Wine's TLS lacks")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificates / "trusted.pem"))

    def start(name, port=None):
        require(name == "self-signed" or sys.platform == "linux", "an FFmpeg that takes its authorities from a file")
        return running.enter_context(contextlib.closing(TlsFront(certificates, name, port)))

    with contextlib.ExitStack() as running:
        yield start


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
        with contextlib.suppress(OSError):  # only Linux needs it, and allows it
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
    [("estimate", (), "self-signed"), ("live", (), "self-signed"), ("live", ("--wait",), "misnamed")],
)
def test_a_source_with_a_bad_certificate_is_sent_nothing(front, capsys, scheme, command, options, certificate):
    impostor = front(certificate)
    assert run(command, f"{scheme}://{impostor.address}/a/b", *options) == 1
    said = capsys.readouterr().err
    assert FAULTS[certificate] in said and "--no-verify-tls" in said and "hunter2" not in said
    assert not impostor.heard
    assert ("SSL_CERT_FILE=" in said) == (certificate == "self-signed" and sys.platform == "linux")


@pytest.mark.parametrize(
    ("command", "options", "certificate"),
    [
        ("live", (), "good"),
        ("live", ("--no-verify-tls",), "self-signed"),
        ("estimate", (), "good"),
        ("estimate", ("--no-verify-tls",), "misnamed"),
    ],
)
def test_a_source_that_is_accepted_plays(front, server, capsys, command, options, certificate):
    assert run(command, f"https://{front(certificate, server.port).address}/video", *options) == 0
    assert "warning" not in capsys.readouterr().err


def test_an_impostor_that_answers_after_an_outage_is_refused_and_the_camera_is_found_again(front, server, tmp_path):
    camera = front("good", server.port)
    arguments = "live", f"https://{camera.address}/video", "--no-window", "--output", "out.y4m"
    with Command(*arguments, cwd=tmp_path) as command:
        command.wait_until((tmp_path / "out.y4m").exists, "the first frame")
        camera.certificate = "self-signed"
        server.stop()
        server.start()
        command.wait_until(lambda: "its TLS certificate" in command.err, "the refusal")
        assert len(camera.heard) == 1
        camera.certificate = "good"
        command.wait_until(lambda: "Reconnected" in command.err, "the camera")


@posix_only
def test_the_advice_on_trusting_one_certificate_works(front, server, tmp_path, monkeypatch, capsys):
    url = f"https://{front('self-signed', server.port).address}/video"
    assert run("live", url) == 1
    saving, name, file = re.search(r"`(.*)`.* (\w+)=(\S+)\. ", capsys.readouterr().err).groups()
    subprocess.run(["sh", "-c", saving], cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.setenv(name, str(tmp_path / file))
    assert run("live", url) == 0


@pytest.mark.parametrize(
    "options", ["", "-hls_flags single_file", "-hls_enc 1 -hls_enc_key_url s.m3u8.key", "-master_pl_name all.m3u8"]
)
@pytest.mark.parametrize("later", ["good", "self-signed"])
def test_each_part_of_a_playlist_is_checked_too(front, tmp_path, monkeypatch, capsys, options, later):
    monkeypatch.chdir(tmp_path)
    counting_clip(Path("s.m3u8"), 60, f"-hls_time 1 -b:v 99k {options}")
    name, asked = "all.m3u8" if "master" in options else "s.m3u8", []

    def answer(request):
        data = Path(Path(request.path).name).read_bytes()
        data = data.replace(b"file:", b"") if request.path.endswith(".m3u8") else data
        asked.append(request.path)
        camera.certificate = later if asked.count(f"/{name}") > 1 else "good"  # after the playlist has been read
        first, last = (int(each or len(data) - 1) for each in request.headers.get("Range", "bytes=0-")[6:].split("-"))
        part = data[first : last + 1]
        return 206, {"Content-Length": len(part), "Content-Range": f"bytes {first}-{last}/{len(data)}"}, [part]

    with serving(answer) as url:
        camera = front("good", int(url.rpartition(":")[2]))
        status = record(f"https://{camera.address}/{name}", "out.y4m")
    if later == "good":
        assert status == 0 and numbers_in("out.y4m") == list(range(60))
    else:
        assert status == 1 and set(asked) == {f"/{name}"} and "certificate" in capsys.readouterr().err


def test_a_playlist_cannot_have_a_file_of_this_machine_played(tmp_path):
    playlist = (
        f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nfile:{counting_clip(tmp_path / 'a.ts', 5)}\n#EXT-X-ENDLIST\n"
    )
    with serving(lambda _: (200, {}, [playlist.encode()])) as url:
        assert run("live", f"{url}/a.m3u8") == 1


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
        assert tls.tls_options(True) == {"tls_verify": "1", "ca_file": str(certificates / "good.pem")}
        patched.setattr(tls.sys, "platform", "darwin")
        assert tls.tls_options(True) == {"tls_verify": "1"}


def test_a_pyav_that_would_not_check_an_output_sends_nothing(front, clip, tmp_path, monkeypatch, capsys):
    (tmp_path / "sitecustomize.py").write_text("import av; av.__version__ = '17.1.0'")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    peer = front("self-signed")
    assert record(clip, f"rtmps://{peer.address}/a/b") == 1
    assert "PyAV 18" in capsys.readouterr().err and not peer.heard
