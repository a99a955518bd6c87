"""Tests of `rtfilter live` without a window: its flags, messages and exit statuses."""

import os
import re
import signal
import subprocess
import sys

import pytest

from rtfilter import Denoiser
from rtfilter.cli.compiling import ANNOUNCEMENT
from rtfilter.cli.main import main
from rtfilter.live.sources import named
from tests.live.mjpeg_server import MjpegServer
from tests.live.support import Command, number_of, read_clip, write_clip
from tests.programs import NOT_FOUND, REFUSED


@pytest.fixture
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_clip(tmp_path / "clip.mkv", 12, sigma=8)


def live(*arguments):
    """Run `rtfilter live` in this process, and return its exit status."""
    try:
        return main(["live", *map(str, arguments)])
    except SystemExit as exit:
        return exit.code


def test_a_file_is_filtered_whole_and_summed_up(clip, capsys):
    assert live(clip, "--no-window", "--output", "out.y4m") == 0
    summary = r"12 frames, [\d.]+ fps, 0 dropped, capture to output p50 [\d.]+ ms, p99 [\d.]+ ms\n"
    assert re.fullmatch(summary, capsys.readouterr().out)
    pictures = read_clip("out.y4m")
    assert [number_of(picture) for picture in pictures] == pytest.approx(range(12), abs=1)
    assert pictures[-1][..., 1].std() < 4


def test_frames_size_and_overwrite_are_obeyed(clip):
    clip.with_name("out.y4m").write_text("old")
    assert live(clip, "--no-window", "--frames", 3, "--size", "48x32", "--output", "out.y4m", "--overwrite") == 0
    assert [picture.shape for picture in read_clip("out.y4m")] == [(32, 48, 3)] * 3


def test_with_no_window_the_compile_ends_before_capture_starts(clip, monkeypatch):
    events, read_file = [], named.read_file
    monkeypatch.setattr(Denoiser, "warm_up", lambda *_: events.append("compile"))
    monkeypatch.setattr(named, "read_file", lambda *given: events.append("capture") or read_file(*given))
    assert live(clip, "--no-window", "--frames", 1) == 0
    assert events == ["compile", "compile", "capture"]  # of `temporal`, and of `fast` to step down to


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["missing.mp4"], 1, f"cannot open missing.mp4: {NOT_FOUND}"),
        (["notes.mp4"], 1, "cannot read from notes.mp4: Invalid data found when processing input. Check that it is a"),
        (["clip.mkv", "--size", "big"], 2, "such as 1280x720"),
        (["clip.mkv", "--size", "0x0"], 2, "such as 1280x720"),
        (["clip.mkv", "--fps", "nan"], 2, "not a frame rate"),
        (["clip.mkv", "--frames", "0"], 2, "1 or more"),
        (["clip.mkv", "--brighten", "9"], 2, "neither auto nor from 0 to 8"),
        (["clip.mkv", "--strength", "-1"], 2, "strength"),
        (["clip.mkv", "--output", "out.txt"], 2, ".mp4"),
        (["clip.mkv", "--output", "notes.mp4"], 1, "--overwrite"),
        (["clip.mkv", "--output", "./clip.mkv", "--overwrite"], 2, "is the source itself"),
        (["clip.mkv", "--output", "nowhere/out.mp4"], 1, "cannot record to nowhere/out.mp4"),
    ],
)
def test_a_bad_request_is_explained_and_changes_no_file(clip, capsys, arguments, status, message):
    clip.with_name("notes.mp4").write_text("not a video")
    files = {path: path.read_bytes() for path in clip.parent.iterdir()}
    assert live(*arguments, "--no-window") == status
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in clip.parent.iterdir()} == files


def test_raw_video_is_not_written_to_a_terminal(clip, monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert live(clip, "--no-window", "--output", "-") == 2
    assert "pipe it into a program" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
@pytest.mark.parametrize(("display", "message"), [("", "DISPLAY is not set"), ("not a display", "no window opens")])
def test_a_missing_display_is_explained(clip, monkeypatch, capsys, display, message):
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    assert live(clip) == 1
    assert re.search(f"{message}.*--no-window", capsys.readouterr().err)


def test_headless_opencv_is_explained(clip, monkeypatch, capsys):
    monkeypatch.setenv("DISPLAY", "not a display")
    clip.with_name("sitecustomize.py").write_text("import cv2; cv2.currentUIFramework = str")
    monkeypatch.setenv("PYTHONPATH", str(clip.parent), prepend=os.pathsep)
    assert live(clip) == 1
    assert re.search("opencv-python-headless.*--no-window", capsys.readouterr().err)


def test_opencv_that_cannot_load_is_explained(clip, monkeypatch, capsys, tmp_path):
    (tmp_path / "cv2.py").write_text("raise ImportError('libGL.so.1: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cv2")
    assert live(0, "--no-window") == 1
    assert "apt install libgl1" in capsys.readouterr().err


def test_opencv_loads_only_after_its_environment_is_set():
    code = """
import os, sys
from rtfilter.cli.main import build_parser
from rtfilter.live.opencv import load_opencv
build_parser()
print({"cv2", "av"} & set(sys.modules))
load_opencv()
print(os.environ["OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS"], os.environ["OPENCV_LOG_LEVEL"])
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENCV_")}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment | {"OPENCV_LOG_LEVEL": "ERROR"})
    assert output.split() == [b"set()", b"0", b"ERROR"]


def test_a_dead_stream_gives_one_line_without_its_password(tmp_path):
    with MjpegServer() as server:
        url = server.url
    with Command("live", url, "--no-window", cwd=tmp_path) as command:
        assert command.finish() == 1
        [line] = command.err.replace(ANNOUNCEMENT + "\n", "").splitlines()
        assert line.startswith(f"rtfilter: cannot read from http://127.0.0.1:{server.port}: {REFUSED}. ")
        assert "hunter2" not in command.err + command.out


@pytest.mark.parametrize("stalls_while_opening", [True, False])
def test_ctrl_c_does_not_wait_for_a_stalled_stream(tmp_path, stalls_while_opening):
    recording = tmp_path / "out.y4m"
    with MjpegServer() as server:
        server.stalled = stalls_while_opening
        arguments = ("live", server.url, "--no-window", "--output", recording)
        with Command(*arguments, cwd=tmp_path) as command:
            command.wait_until(lambda: server.connections, "a connection")
            if not stalls_while_opening:
                command.wait_until(lambda: recording.exists() and recording.stat().st_size, "a frame")
                server.stalled = True
                with pytest.raises(subprocess.TimeoutExpired):
                    command.process.wait(0.3)
            command.signal(signal.SIGINT)
            assert command.finish() == 130
            assert ("frames" in command.out) != stalls_while_opening
