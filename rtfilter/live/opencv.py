"""Load OpenCV with the settings that it reads only from the environment."""

import importlib
import os

from rtfilter.errors import RtfilterError

ENVIRONMENT = {
    "OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS": "0",  # with them, a Windows camera can take very long to open
    # Both logs bury our own messages, and quote stream URLs with their passwords.
    "OPENCV_LOG_LEVEL": "SILENT",
    "OPENCV_FFMPEG_LOGLEVEL": "-8",
}


def load_opencv() -> None:
    """Call this before importing a module that imports cv2. Variables that the user has set are kept."""
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    try:
        importlib.import_module("cv2")
    except ImportError as error:
        raise RtfilterError(
            f"OpenCV cannot be loaded ({error}). Install its libraries (Debian, Ubuntu: apt install libgl1 "
            "libglib2.0-0) or, on a server, replace the package opencv-python with opencv-python-headless"
        ) from error
