"""The desktop window, which is a client of a runner.

To add a key, add a row to `controls.BINDINGS`; the help is drawn from that table.
"""

import os
import sys
from contextlib import closing
from threading import Timer

from rtfilter.errors import RtfilterError
from rtfilter.live.opencv import load_opencv
from rtfilter.live.processes import Child

PROBE_SECONDS = 20  # far above the cost of loading OpenCV on a busy machine; an unreachable display hangs longer


def start_window() -> Child:
    """Return the process that will hold the window, or raise RtfilterError if none can be opened."""
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform not in ("win32", "darwin") and not display:
        raise RtfilterError("there is no display (DISPLAY is not set)")
    load_opencv()
    with closing(Child(f"{__name__}.highgui", [("probe",)])) as trial:
        (timer := Timer(PROBE_SECONDS, trial.process.kill)).start()
        events = next(trial.messages, None)
        timer.cancel()
    if events is None:
        raise RtfilterError(f"no window opens on display {display} (it is unreachable, or libsm6 is not installed)")
    if not events[0][1]:
        raise RtfilterError("this OpenCV has no windows (opencv-python has them, opencv-python-headless does not)")
    return Child(f"{__name__}.highgui", [])
