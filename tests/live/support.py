"""Small clips, stand-in sources, and the `rtfilter` command as a process."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

from rtfilter.live.frames import Frame, Picture, Size, Source

DEADLINE_SECONDS = 120  # a cold compile on a busy machine; only a failing test waits this long
SIZE = Size(96, 64)
LEVEL_STEP = 4


def wait_until(condition, what):
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def numbered_picture(number, size=SIZE, sigma=0):
    """A grey picture whose brightness gives its number, from 0 to 49."""
    noise = np.random.default_rng(number).normal(0, sigma, (size.height, size.width, 3))
    return (30 + LEVEL_STEP * (number % 50) + noise).round().clip(0, 255).astype(np.uint8)


def number_of(picture):
    return round((picture.mean() - 30) / LEVEL_STEP)


def frame_of(picture, captured_at=0.0):
    return Frame(picture, picture, captured_at, 0.0, captured_at)


def write_clip(path, count, *, fps=25, sigma=0):
    writer = cv2.VideoWriter(str(path), cv2.CAP_FFMPEG, cv2.VideoWriter.fourcc(*"FFV1"), fps, SIZE)
    for number in range(count):
        writer.write(numbered_picture(number, sigma=sigma))
    writer.release()
    return path


def read_clip(path):
    capture = cv2.VideoCapture(str(path), cv2.CAP_FFMPEG)
    pictures = []
    while (picture := capture.read()[1]) is not None:
        pictures.append(picture)
    return pictures


class ListSource(Source):
    name = "a list"

    def __init__(self, pictures=(), *, size=SIZE, fps=25.0, is_live=False):
        self._pictures, self.size, self.fps, self.is_live = pictures, size, fps, is_live

    def pictures(self, stop):
        yield from (Picture(image, index / self.fps, self.is_live) for index, image in enumerate(self._pictures))


class Command:
    """`rtfilter ARGUMENTS` in the background, with no display unless one is given; killed on leaving the block.

    `prelude` is Python code that runs first in the same process.
    """

    def __init__(self, *arguments, cwd, display=None, prelude="", stdin=subprocess.DEVNULL, stdout=None):
        environment = {name: value for name, value in os.environ.items() if not re.search("DISPLAY|^OPENCV_", name)}
        if display:
            environment["DISPLAY"] = display
        self._logs = tempfile.TemporaryDirectory()
        self._out, self._err = Path(self._logs.name, "out"), Path(self._logs.name, "err")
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
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def wait_until(self, condition, what):
        def met_while_running():
            has_ended = self.process.poll() is not None
            result = condition()
            assert result or not has_ended, f"it ended before {what}: {self.err}"
            return result

        return wait_until(met_while_running, what)

    def signal(self, number):
        """Signal the whole process group, as a terminal does."""
        os.killpg(self.process.pid, number)

    def finish(self):
        status = self.process.wait(DEADLINE_SECONDS)
        assert "Traceback" not in self.err
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()
        self._logs.cleanup()
