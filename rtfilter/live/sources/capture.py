"""Open and read a camera through OpenCV, around the quirks of each system."""

import sys
import time

import cv2
import numpy as np

from rtfilter.live.frames import BgrImage, Size

PLAUSIBLE_FPS = (0.1, 500)  # "unknown" is reported as -1, 0, 1000 or 90000
FALLBACK_FPS = 30.0
MEASURED_FRAMES = 10


def open_capture(target: int | str, size: Size, fps: float | None) -> cv2.VideoCapture:
    """The result may be closed, and then reads nothing."""
    try:
        # Left to choose, OpenCV opens a device path with FFmpeg, which ignores the requests below.
        capture = cv2.VideoCapture(target, cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY)
        capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # over USB 2, raw 720p runs at 10 fps
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, size.width)
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size.height)
        if fps:
            capture.set(cv2.CAP_PROP_FPS, fps)
    except cv2.error:
        return cv2.VideoCapture()
    return capture


def read_picture(capture: cv2.VideoCapture) -> BgrImage | None:
    try:
        succeeded, picture = capture.read()
    except cv2.error:
        return None
    return picture if succeeded and picture is not None and picture.size else None


def frame_rate(capture: cv2.VideoCapture, fallback: float | None = None) -> float:
    """macOS states the lowest rate of the camera's range, so there it is measured."""
    reported = _measured_rate(capture) if sys.platform == "darwin" else capture.get(cv2.CAP_PROP_FPS)
    lowest, highest = PLAUSIBLE_FPS
    return reported if lowest <= reported <= highest else fallback or FALLBACK_FPS


def _measured_rate(capture: cv2.VideoCapture) -> float:
    arrivals = [time.perf_counter() for _ in range(MEASURED_FRAMES) if read_picture(capture) is not None]
    interval = float(np.median(np.diff(arrivals))) if len(arrivals) > 1 else 0.0
    return round(1 / interval) if interval else 0.0


def pixel_format(capture: cv2.VideoCapture) -> str:
    """The four-letter code of what a camera delivers, or "" if it does not say."""
    code = int(capture.get(cv2.CAP_PROP_FOURCC)).to_bytes(8, "little", signed=True)[:4]
    return code.decode() if code.isalnum() else ""
