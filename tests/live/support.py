"""Helpers for the live tests: small clips, a stand-in source, and the `rtfilter` command as a process."""

import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from rtfilter.frames.yuv import Size, Yuv
from rtfilter.live.commands import State, Stop
from rtfilter.live.config import CameraConfig
from rtfilter.live.conversion import from_bgr, to_bgr
from rtfilter.live.frames import Frame, Signal
from rtfilter.live.runner import Role, Runner
from rtfilter.live.sources import Source

DEADLINE_SECONDS = 120  # a cold compile on a busy machine; only a failing test waits this long
SIZE = Size(96, 64)
LEVEL_STEP = 4
LOG = logging.getLogger("test")
PRESSES_CTRL_C = """
import ctypes, sys
windows = ctypes.windll.kernel32
windows.FreeConsole()
windows.AttachConsole(int(sys.argv[1]))
windows.GenerateConsoleCtrlEvent(0, 0)
"""


def wait_until(condition, what):
    """Return the first true result of `condition()`, or fail the test with `what` at the deadline."""
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def numbered_picture(number, size=SIZE, sigma=0):
    """Return a grey picture whose brightness gives its number, from 0 to 49."""
    noise = np.random.default_rng(number).normal(0, sigma, (size.height, size.width, 3))
    return (30 + LEVEL_STEP * (number % 50) + noise).round().clip(0, 255).astype(np.uint8)


def number_of(picture):
    """Return the number of a picture that `numbered_picture` made."""
    return round(((to_bgr(picture) if isinstance(picture, Yuv) else picture).mean() - 30) / LEVEL_STEP)


def frame_of(image, time=0.0, *, fps=25, is_live=False, **more):
    """Return a Frame whose original and filtered pictures are both this BGR image."""
    picture = from_bgr(image)
    return Frame(picture, time, Signal(fps, is_live, **more), time, filtered=picture)


def write_clip(path, count, *, fps=25, sigma=0):
    """Write `count` numbered pictures as a lossless video, and return its path."""
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"FFV1"), fps, SIZE)
    for number in range(count):
        writer.write(numbered_picture(number, sigma=sigma))
    writer.release()
    return path


def read_clip(path):
    """Return all the pictures of a video file."""
    capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    pictures = []
    while (picture := capture.read()[1]) is not None:
        pictures.append(picture)
    return pictures


class ListSource(Source):
    """A source that yields the given frames and sound without waiting."""

    name = "a list"

    def __init__(self, items):
        super().__init__(CameraConfig(), LOG, paced=False)
        self._items = items

    def read(self, stop):
        yield from self._items


@contextmanager
def running(items, on_frame=lambda _: None, role=None, **settings):
    """Give a runner that plays these items, unchanged unless the settings say otherwise, and stop it afterwards."""
    config = CameraConfig(**{"method": "lee", "strength": 0} | settings)
    runner = Runner(config, lambda _: ListSource(items), role or Role(), on_frame, LOG)
    runner.start()
    try:
        yield runner
    finally:
        runner.send(Stop())
        wait_until(lambda: runner.status.state is State.STOPPED, "the runner to stop")


def play(items, **settings):
    """Play these items to their end, and return the last status."""
    with running(items, **settings) as runner:
        wait_until(lambda: runner.status.state is State.STOPPED, "the end")
    return runner.status


class Command:
    """A run of `rtfilter ARGUMENTS` in the background, which is killed on leaving the block.

    It has no display unless one is given. `prelude` is Python code that runs first in the same process.
    """

    def __init__(self, *arguments, cwd, display=None, prelude="", stdin=subprocess.DEVNULL, stdout=None):
        environment = {name: value for name, value in os.environ.items() if not re.search("DISPLAY|^OPENCV_", name)}
        if display:
            environment["DISPLAY"] = display
        self._logs = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._out = Path(self._logs.name, "out")
        self._err = Path(self._logs.name, "err")
        code = f"{prelude}\nimport runpy\nrunpy.run_module('rtfilter', run_name='__main__')"
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [sys.executable, "-c", code, *map(str, arguments)],
                cwd=cwd,
                env=environment,
                stdin=stdin,
                stdout=stdout or out,
                stderr=err,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # on Windows, a console of its own
            )

    @property
    def out(self):
        return self._out.read_text("utf-8", "replace")

    @property
    def err(self):
        return self._err.read_text("utf-8", "replace")

    def wait_until(self, condition, what):
        """Wait for `condition()` to be true, and fail the test if the command ends first."""

        def met_while_running():
            has_ended = self.process.poll() is not None
            result = condition()
            assert result or not has_ended, f"it ended before {what}: {self.err}"
            return result

        return wait_until(met_while_running, what)

    def signal(self, number):
        """Signal the whole process group, as a terminal does. Windows has only Ctrl-C for both signals to stop."""
        if os.name == "posix":
            os.killpg(self.process.pid, number)
        elif number in (signal.SIGINT, signal.SIGTERM):
            subprocess.run([sys.executable, "-c", PRESSES_CTRL_C, str(self.process.pid)])
        else:
            self.process.kill()

    def finish(self):
        """Wait for the command to end, check that it printed no traceback, and return its exit status."""
        status = self.process.wait(DEADLINE_SECONDS)
        assert "Traceback" not in self.err
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()
        self._logs.cleanup()
