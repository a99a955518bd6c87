"""What is Windows' own. Those tests that other systems can run too are run there."""

import io
import os
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from rtfilter.cli.main import main
from rtfilter.media.y4m import Y4mReader
from tests.live.mjpeg_server import MjpegServer
from tests.live.sources.streams import counting_clip, numbers_in, serving
from tests.live.support import Command, read_clip, wait_until

windows_only = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

# As Windows sends an event: the handlers run on a new thread, and after a closed console's the process is ended.
SENDS = """
import ctypes, os, threading, time
def send(event={}):
    while not os.path.exists("now"):
        time.sleep(0.02)
    ctypes.windll.kernel32.CtrlRoutine(event)
    if event == 2:
        os._exit(130)
threading.Thread(target=send, daemon=True).start()
"""
HEADER = b"YUV4MPEG2 W16 H16 F25:1 Ip A1:1 Cmono\n"
EVERY_BYTE = HEADER + b"FRAME\n" + bytes(range(256)) + b"FRAME\n" + b"\r\n\x1a\n" * 64
UNCHANGED = ["--method=zed", "--strength=0"]


@pytest.mark.parametrize(
    "event", [0, pytest.param(1, marks=windows_only), pytest.param(2, marks=windows_only)], ids=["C", "Break", "close"]
)
def test_a_recording_is_finished_however_the_console_ends_the_run(tmp_path, event):
    path = tmp_path / "porch.mkv"
    words, prelude = ["--no-window", *UNCHANGED, "--output", path], SENDS.format(event) if event else ""
    with MjpegServer() as server, Command("live", server.url, *words, cwd=tmp_path, prelude=prelude) as command:
        command.wait_until(lambda: path.exists() and len(read_clip(path)) > 10, "the recording")
        if event:
            (tmp_path / "now").touch()
        else:
            command.signal(signal.SIGINT)
        assert command.finish() == 130
    assert b"DURATION" in path.read_bytes()  # which only a finished file has


def test_a_result_is_kept_beside_a_file_that_another_program_holds(tmp_path, capsys, monkeypatch):
    (source := tmp_path / "in.y4m").write_bytes(EVERY_BYTE)
    (held := tmp_path / "out.y4m").write_text("playing")

    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", refuse)
    with held.open():
        assert main(["denoise", str(source), str(held), "--overwrite", *UNCHANGED]) == 1
    (spare,) = tmp_path.glob("out-*.y4m")
    assert (held.read_text(), spare.read_bytes()) == ("playing", EVERY_BYTE)
    assert spare.name in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "reader"), [("影像 é.mkv", "live --no-window {} --output {}"), ("影像 é.tif", "denoise {} {}")]
)
def test_whole_paths_with_spaces_and_other_scripts_are_files(tmp_path, name, reader):
    (folder := tmp_path / "Мои видео").mkdir()
    (source := folder / "straße 1.y4m").write_bytes(EVERY_BYTE)
    assert main(["denoise", str(source), str(folder / name), *UNCHANGED]) == 0
    paths = iter([folder / name, folder / "出.y4m"])
    with Command(
        *(next(paths) if word == "{}" else word for word in reader.split()), *UNCHANGED, cwd=tmp_path
    ) as command:
        assert command.finish() == 0
    assert len(list(Y4mReader(io.BytesIO((folder / "出.y4m").read_bytes())).frames())) == 2


def test_pipes_carry_every_byte():
    command = [sys.executable, "-m", "rtfilter", "denoise", "-", "-", *UNCHANGED]
    assert subprocess.run(command, input=EVERY_BYTE, capture_output=True).stdout == EVERY_BYTE


def test_a_file_on_a_server_is_read_by_a_child_that_loads_numpy_late(tmp_path):
    clip = counting_clip(tmp_path / "in.mkv", 5).read_bytes()
    with serving(lambda _: (200, {"Content-Length": len(clip)}, [clip])) as url:
        assert main(["live", url, "--no-window", *UNCHANGED, "--output", str(tmp_path / "out.mkv")]) == 0
    assert numbers_in(tmp_path / "out.mkv") == [0, 1, 2, 3, 4]


def test_a_refused_connection_is_told_in_words(tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with Command(
            "live", f"http://127.0.0.1:{unheard.getsockname()[1]}/", "--no-window", *UNCHANGED, cwd=tmp_path
        ) as command:
            assert command.finish() == 1
            assert "Error number" not in command.err and "127.0.0.1" in command.err


@windows_only
def test_the_script_for_the_login_starts_the_service(tmp_path, monkeypatch):
    monkeypatch.setenv("APPDATA", str(tmp_path))
    (settings := tmp_path / "100% & more.toml").write_text('version = 1\ntoken = "open sesame"\n')
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    assert main(["autostart", "on", f"--port={port}", f"--settings={settings}"]) == 0
    (script,) = tmp_path.rglob("rtfilter.cmd")
    # The script does not tell its process's number, so that process is made to.
    (tmp_path / "sitecustomize.py").write_text(
        f"import os; open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))"
    )
    subprocess.run(["cmd", "/c", script], env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)

    def cameras():
        with (
            suppress(OSError),
            urllib.request.urlopen(f"http://127.0.0.1:{port}/api/cameras?token=open+sesame") as answer,
        ):
            return answer.read()

    try:
        assert wait_until(cameras, "the service") == b"{}"
    finally:
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGTERM)
