"""Find out whether a window can be opened, without opening one in this process."""

import os
import subprocess
import sys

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


def require_display() -> None:
    needs_display_server = sys.platform not in ("win32", "darwin")
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if needs_display_server and not display:
        raise NoDisplayError("there is no display (DISPLAY is not set)")
    load_opencv()
    import cv2

    if not cv2.currentUIFramework():
        raise NoDisplayError("this OpenCV has no windows (opencv-python has them, opencv-python-headless does not)")
    if needs_display_server and not _window_opens():
        raise NoDisplayError(f"no window opens on display {display} (it is unreachable, or libsm6 is not installed)")


def _window_opens() -> bool:
    """Qt aborts the process when it cannot reach the display, so a child process takes that risk."""
    command = [sys.executable, "-P", "-c", PROBE]
    try:
        probe = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=PROBE_SECONDS)
    except subprocess.TimeoutExpired:
        return False
    return probe.returncode == 0
