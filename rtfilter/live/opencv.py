"""Load OpenCV, and check that it can open a window. Importing this module does not load it."""

import importlib
import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from rtfilter.errors import RtfilterError

ENVIRONMENT = {
    "OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS": "0",  # with them, a Windows camera can take very long to open
    # Both logs bury our own messages, and quote stream URLs with their passwords.
    "OPENCV_LOG_LEVEL": "SILENT",
    "OPENCV_FFMPEG_LOGLEVEL": "-8",
    "OPENCV_FOR_THREADS_NUM": "1",  # its workers spin between frames, which costs more than they save
}

PROBE_SECONDS = 20  # far above the cost of loading OpenCV on a busy machine; an unreachable display hangs longer
PROBE = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import cv2
cv2.namedWindow("rtfilter")
"""


def load_opencv() -> None:
    """Import OpenCV with the settings that it reads only from the environment, or say how to install it.

    Call this before importing a module that imports cv2. Variables that the user has set are kept.
    """
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    try:
        importlib.import_module("cv2")
    except ImportError as error:
        raise RtfilterError(
            f"OpenCV cannot be loaded ({error}). Install its libraries (Debian, Ubuntu: apt install libgl1 "
            "libglib2.0-0) or, on a server, replace the package opencv-python with opencv-python-headless"
        ) from error


class NoDisplayError(RtfilterError):
    """No window can be opened. The message says why."""


@contextmanager
def checking_display() -> Iterator[None]:
    """Raise NoDisplayError if no window can be opened, without opening one in this process.

    The quick checks come before the block. The full check starts a process, so it runs while the block does other slow
    set-up, and raises after it.
    """
    needs_display_server = sys.platform not in ("win32", "darwin")
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if needs_display_server and not display:
        raise NoDisplayError("there is no display (DISPLAY is not set)")
    load_opencv()
    import cv2

    if not cv2.currentUIFramework():
        raise NoDisplayError("this OpenCV has no windows (opencv-python has them, opencv-python-headless does not)")
    with ThreadPoolExecutor(1) as pool:
        window_opens = pool.submit(lambda: not needs_display_server or _window_opens())
        yield
    if not window_opens.result():
        raise NoDisplayError(f"no window opens on display {display} (it is unreachable, or libsm6 is not installed)")


def _window_opens() -> bool:
    """Return whether a child process can open a window; Qt aborts a process that cannot reach the display."""
    command = [sys.executable, "-P", "-c", PROBE]
    try:
        probe = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return probe.returncode == 0
