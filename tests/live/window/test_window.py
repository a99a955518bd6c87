"""Tests of the real window on a virtual display. Its title tells the state, and snapshots tell the picture."""

import os
import re
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import ImageGrab

from rtfilter.denoiser import METHODS
from rtfilter.live.commands import Status
from rtfilter.live.config import CameraConfig
from rtfilter.live.conversion import from_bgr, to_bgr
from rtfilter.live.window.drawing import View
from rtfilter.live.window.highgui import DesktopWindow
from rtfilter.live.window.viewer import Viewer
from rtfilter.options.common import make_denoiser
from tests.live.support import DEADLINE_SECONDS, SIZE, Command, frame_of, numbered_picture, read_clip, write_clip

EXAMPLE = Path(__file__).parents[3] / "demo" / "opencv_loop.py"


class User:
    """A user at the window of a running command, who presses keys and waits to see the result."""

    def __init__(self, desktop, command, folder):
        self.desktop = desktop
        self.command = command
        self.folder = folder
        self.window = self.sees_title("^rtfilter: ")

    def sees_title(self, pattern):
        return self.command.wait_until(lambda: self.desktop.find(pattern), f"the title {pattern}")

    def presses(self, key, then_title=None):
        self.desktop.press(self.window, key)
        if then_title:
            self.sees_title(then_title)

    def snapshot(self):
        """Press the snapshot key, and return the picture that it saves."""

        def saved():
            return re.findall(r"Saved (.*)\n", self.command.err)

        before = len(saved())
        self.presses("s")
        self.command.wait_until(lambda: len(saved()) > before, "a snapshot")
        return cv2.imread(str(self.folder / saved()[-1])).astype(int)

    def screen(self):
        """Return what the window shows on the screen, as RGB."""
        geometry = dict(line.split("=") for line in self._xdotool("getwindowgeometry", "--shell").splitlines())
        left, top, width, height = (int(geometry[name]) for name in ("X", "Y", "WIDTH", "HEIGHT"))
        return np.asarray(ImageGrab.grab(xdisplay=self.desktop.display))[top : top + height, left : left + width]

    def sees(self, condition, what):
        self.command.wait_until(lambda: condition(self.screen()), what)

    def _xdotool(self, *arguments):
        return self.desktop.xdotool(*arguments, self.window)


def text_rows(screen):
    """Count the rows with bright pixels in the upper left, where the test pictures have none."""
    return (screen[:250, :90].min(axis=2) > 180).any(axis=1).sum()


def status_rows(screen):
    """Count the rows with bright pixels where the status line is drawn."""
    return (screen[300:340, 100:300].min(axis=2) > 180).any(axis=1).sum()


def test_views_and_keys_on_a_paused_file(desktop, tmp_path):
    clip = write_clip(tmp_path / "clip.mkv", 25, fps=0.2, sigma=8)
    with Command("live", clip, "--method", METHODS[0], cwd=tmp_path, display=desktop.display) as command:
        user = User(desktop, command, tmp_path)
        user.sees_title("filtered, temporal")
        user.presses("space", "paused$")
        filtered = user.snapshot()
        user.presses("2", " original,")
        original = user.snapshot()
        assert any(np.array_equal(original, to_bgr(from_bgr(picture))) for picture in read_clip(clip))
        assert filtered.std() < 0.8 * original.std()

        user.presses("4", " removed noise,")
        assert np.array_equal(user.snapshot(), (128 + 4 * (original - filtered)).clip(0, 255))

        user.presses("3", " before . after,")
        width = user.screen().shape[1]
        move = ("mousemove", "--window", user.window)
        desktop.xdotool(*move, width // 2, 150, "mousedown", 1, *move, width // 4, 150, "mouseup", 1)
        user.sees(lambda screen: screen[150, width // 4].min() == 255, "the divider to follow the pointer")
        split, column = user.snapshot(), SIZE.width // 4
        assert np.array_equal(split[:, : column - 1], original[:, : column - 1])
        assert np.array_equal(split[:, column + 1 :], filtered[:, column + 1 :])

        user.presses("1", " filtered,")
        user.sees(lambda screen: 0 < text_rows(screen) < 40, "two lines of figures")
        user.presses("h")
        user.sees(lambda screen: text_rows(screen) > 60, "the help")
        user.presses("H")
        user.sees(lambda screen: text_rows(screen) < 40, "the help to go")
        user.presses("o")
        user.sees(lambda screen: text_rows(screen) == 0, "the figures to go")

        user.presses("plus", "strength 1.1,")
        for tenths in range(10, -1, -1):
            user.presses("minus", f"strength {tenths / 10:g},")
        assert np.array_equal(user.snapshot(), original)
        user.presses("m", f", {METHODS[1]}, strength 0,")
        user.presses("space", "strength 0$")
        user.presses("q")
        assert command.finish() == 0
        assert re.fullmatch(r"\d+ frames, .* fps, 0 dropped, capture to display p50 .* ms, p99 .* ms\n", command.out)


def test_a_stream_is_recorded_and_escape_works_in_a_stall(desktop, server, tmp_path):
    arguments = ("live", server.url, "--output", "v.mkv")
    with Command(*arguments, cwd=tmp_path, display=desktop.display) as command:
        user = User(desktop, command, tmp_path)
        assert "hunter2" not in desktop.xdotool("getwindowname", user.window)
        command.wait_until(lambda: (tmp_path / "v.mkv").exists(), "a frame")
        server.stalled = True
        user.presses("Escape")
        assert command.finish() == 0
        assert read_clip(tmp_path / "v.mkv")


def test_keys_record_and_brighten_and_the_flags_are_printed(desktop, server, tmp_path):
    with Command("live", server.url, "--mirror", cwd=tmp_path, display=desktop.display) as command:
        user = User(desktop, command, tmp_path)
        for marked in (True, False):
            user.presses("r")
            user.sees(lambda screen, marked=marked: (screen == (255, 0, 0)).all(axis=2).any() == marked, "the mark")
            command.wait_until(lambda: "Recording to" in command.err, "a recording")
        user.presses("b", "brighten auto")
        user.presses("q")
        assert command.finish() == 0
        assert "settings: --method temporal --strength 1 --brighten auto --mirror\n" in command.err
    (recording,) = tmp_path.glob("rtfilter-*.mp4")
    assert read_clip(recording)


def test_the_picture_shows_while_the_filter_compiles_but_is_not_recorded(desktop, server, tmp_path):
    never_compiles = "import rtfilter, time; rtfilter.Denoiser.warm_up = lambda *_: time.sleep(600)"
    arguments = "live", server.url, "--output", "v.mkv"
    with Command(*arguments, cwd=tmp_path, display=desktop.display, prelude=never_compiles) as command:
        user = User(desktop, command, tmp_path)
        user.sees(status_rows, "the word that it is unfiltered")
        first = user.screen()[150].mean()
        user.sees(lambda screen: abs(screen[150].mean() - first) > 20, "later pictures")
        assert user.snapshot().std() > 4
        user.presses("q")
        assert command.finish() == 0
    assert not (tmp_path / "v.mkv").exists()


@pytest.mark.parametrize(("way", "status"), [("close button", 0), ("Ctrl-C", 130)])
def test_the_demo_opens_on_the_split_and_can_be_ended(desktop, tmp_path, way, status):
    with Command("demo", cwd=tmp_path, display=desktop.display) as command:
        user = User(desktop, command, tmp_path)
        window = user.sees_title("demo - before . after, temporal")
        if way == "Ctrl-C":
            command.signal(signal.SIGINT)
        else:
            desktop.click_close_button(window)
        assert command.finish() == status
        assert "PSNR" in command.out
    assert list(tmp_path.iterdir()) == []


def test_the_opencv_example_runs(desktop, tmp_path):
    command = [sys.executable, EXAMPLE, write_clip(tmp_path / "clip.mkv", 5, sigma=8)]
    environment = os.environ | {"DISPLAY": desktop.display}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=DEADLINE_SECONDS)
    assert result.returncode == 0, result.stderr
    assert re.match(r"Noise found: .*sigma=", result.stdout)


@pytest.fixture
def window_without_toolkit():
    return DesktopWindow()


def test_on_macos_a_minimised_window_is_not_closed(window_without_toolkit, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    for visible in (1, 0):
        monkeypatch.setattr(cv2, "getWindowProperty", lambda *_, visible=visible: visible)
        assert not window_without_toolkit.is_closed()


def test_on_windows_the_picture_gets_bars_to_fit_the_window(window_without_toolkit, monkeypatch):
    shown = []
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(cv2, "getWindowImageRect", lambda _: (0, 0, 1000, 320))
    monkeypatch.setattr(cv2, "imshow", lambda _, picture: shown.append(picture))
    window_without_toolkit.show(np.full((64, 96, 3), 99, np.uint8), "rtfilter")
    assert shown[0].shape == (64, 200, 3)
    assert np.flatnonzero(shown[0][0, :, 0])[[0, -1]].tolist() == [52, 147]


def viewer_of(config, events):
    """Return a viewer whose window answers each update with the next of `events`, and the calls that it gets."""
    calls = []
    window = SimpleNamespace(send=calls.extend, messages=iter(events))
    return Viewer(window, config, lambda _: None, View.FILTERED, fullscreen=False), calls


def test_a_slider_sets_its_value_and_follows_the_keys():
    echoes = [("slide", "Strength, %", 110), ("slide", "Brightening, stops", 2)]
    viewer, calls = viewer_of(
        CameraConfig(brighten="auto"), [[("key", "+")], echoes, [(*each[:2], 3) for each in echoes]]
    )
    for stops in (0, 2):
        viewer.update(replace(frame_of(numbered_picture(0)), stops=stops), Status())
    assert ([call[2] for call in calls if call[0] == "move_slider"], viewer.config.brighten) == ([110, 2], "auto")
    viewer.update(None, Status())
    assert (viewer.config.strength, viewer.config.brighten) == (0.03, 3)


@pytest.mark.parametrize("settings", [{"window": 5}, {"model": "multiplicative", "sigma": 0.1}])
def test_every_method_is_reached_despite_options_that_some_refuse(settings):
    viewer, _ = viewer_of(config := CameraConfig(method="lee", **settings), [])
    assert {viewer.choose_next_method() or make_denoiser(viewer.config).method for _ in METHODS} == set(METHODS)
    assert viewer.config == config


def test_a_paused_picture_keeps_its_light_while_the_camera_goes_on():
    viewer, calls = viewer_of(CameraConfig(brighten="auto"), [[("key", " ")], []])
    for stops in (3, 1):
        viewer.update(replace(frame_of(numbered_picture(0)), stops=stops), Status())
    assert [call[2] for call in calls if "slider" in call[0]] == [100, 3]


def test_under_gtk_a_window_is_closed_only_once_it_is_forgotten(window_without_toolkit, monkeypatch):
    properties = {cv2.WND_PROP_AUTOSIZE: 0}
    monkeypatch.setattr(cv2, "getWindowProperty", lambda _, key: properties.get(key, -1))
    assert not window_without_toolkit.is_closed()
    properties.clear()
    assert window_without_toolkit.is_closed()


@pytest.mark.parametrize(("code", "key"), [(-1, None), (0xFF51, None), (0x250000, None), (0x100051, "q"), (27, "\x1b")])
def test_arrows_are_not_letters_and_num_lock_is_ignored(window_without_toolkit, monkeypatch, code, key):
    monkeypatch.setattr(cv2, "waitKeyEx", lambda _: code)
    assert window_without_toolkit.poll_key() == key
