"""Find out whether a window can be opened, without opening one in this process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from rtfilter.errors import RtfilterError
from rtfilter.live.opencv import load_opencv

PROBE_SECONDS = 20  # far above the cost of loading OpenCV on a busy machine; an unreachable display hangs longer
PROBE = """
import resource
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
import cv2
cv2.namedWindow("rtfilter")
"""


class NoDisplayError(RtfilterError):
    """No window can be opened. The message says why."""


@contextmanager
def checking_display() -> Iterator[None]:
    """Raise NoDisplayError if no window can be opened: before the block if that is plain, else after it.

    The full check starts a process, so it runs while the block does other slow set-up.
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
    """Qt aborts the process when it cannot reach the display, so a child process takes that risk."""
    command = [sys.executable, "-P", "-c", PROBE]
    try:
        probe = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return probe.returncode == 0
