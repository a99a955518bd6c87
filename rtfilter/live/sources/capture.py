"""Open and read a cv2.VideoCapture, around the quirks of each kind of source."""

import os
import sys
from typing import Any

import cv2

from rtfilter.live.frames import BgrImage, Size
from rtfilter.live.sources.address import Address, Kind

# OpenCV's own limits are 30 s each. Opening waits for a key frame, so it gets longer than a read.
OPEN_TIMEOUT_MS = 10_000
READ_TIMEOUT_MS = 5_000
NO_TIMEOUT = 0  # a pipe may rest for as long as its writer likes
MAX_STREAM_DECODERS = 4  # each further decoding thread holds a frame back
PLAUSIBLE_FPS = (0.1, 500)  # "unknown" is reported as -1, 0, 1000 or 90000
FALLBACK_FPS = 30.0


def open_capture(address: Address, size: Size | None, fps: float | None) -> cv2.VideoCapture:
    """The result may be closed, and then reads nothing. Only a camera is asked for `size` and `fps`."""
    try:
        if address.kind is Kind.CAMERA:
            return _open_camera(address.target, size, fps)
        return _open_with_ffmpeg(address)
    except cv2.error:
        return cv2.VideoCapture()


def _open_camera(target: int | str, size: Size | None, fps: float | None) -> cv2.VideoCapture:
    # Left to choose, OpenCV opens a device path with FFmpeg, which ignores the requests below.
    capture = cv2.VideoCapture(target, cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY)
    capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))  # over USB 2, raw 720p runs at 10 fps
    if size:
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, size.width)
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, size.height)
    if fps:
        capture.set(cv2.CAP_PROP_FPS, fps)
    return capture


def _open_with_ffmpeg(address: Address) -> cv2.VideoCapture:
    if address.kind is Kind.STREAM:
        settings = {
            cv2.CAP_PROP_OPEN_TIMEOUT_MSEC: OPEN_TIMEOUT_MS,
            cv2.CAP_PROP_READ_TIMEOUT_MSEC: READ_TIMEOUT_MS,
            cv2.CAP_PROP_N_THREADS: min(MAX_STREAM_DECODERS, os.cpu_count() or 1),
        }
    else:
        settings = {cv2.CAP_PROP_OPEN_TIMEOUT_MSEC: NO_TIMEOUT, cv2.CAP_PROP_READ_TIMEOUT_MSEC: NO_TIMEOUT}
    flat_settings = [number for setting in settings.items() for number in setting]
    capture = cv2.VideoCapture(_safe_for_opencv(str(address.target)), cv2.CAP_FFMPEG, flat_settings)
    capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 1)  # its default differs between versions
    return capture


def _safe_for_opencv(target: str) -> Any:
    """OpenCV crashes on a string that is not valid Unicode, as a file's name may be."""
    try:
        target.encode()
    except UnicodeEncodeError:
        return os.fsencode(target)
    return target


def read_picture(capture: cv2.VideoCapture) -> BgrImage | None:
    try:
        succeeded, picture = capture.read()
    except cv2.error:
        return None
    return picture if succeeded and picture is not None and picture.size else None


def frame_rate(capture: cv2.VideoCapture, fallback: float | None = None) -> float:
    reported = capture.get(cv2.CAP_PROP_FPS)
    lowest, highest = PLAUSIBLE_FPS
    return reported if lowest <= reported <= highest else fallback or FALLBACK_FPS


def pixel_format(capture: cv2.VideoCapture) -> str:
    """The four-letter code of what a camera delivers, or "" if it does not say."""
    code = int(capture.get(cv2.CAP_PROP_FOURCC)).to_bytes(8, "little", signed=True)[:4]
    return code.decode() if code.isalnum() else ""
