"""Load OpenCV where it is first needed. The demo, and many a stream, do without it."""

import importlib
import os
from typing import Any

from rtfilter.errors import missing_library
from rtfilter.live.failures import RefusedError

ENVIRONMENT = {
    "OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS": "0",  # with them, a Windows camera can take very long to open
    "OPENCV_LOG_LEVEL": "SILENT",  # it buries our own messages
    "OPENCV_FFMPEG_LOGLEVEL": "-8",
    "OPENCV_FOR_THREADS_NUM": "1",  # its workers spin between frames, which costs more than they save
}


def load_opencv() -> Any:
    """Return `cv2`, loaded with the settings that it reads only from the environment, or say how to install it.

    Call this before importing a module that imports cv2. Variables that the user has set are kept.
    """
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    try:
        return importlib.import_module("cv2")
    except ModuleNotFoundError as error:
        raise RefusedError(str(missing_library(error))) from error
    except ImportError as error:
        raise RefusedError(
            f"OpenCV cannot be loaded ({error}). Install its libraries (Debian, Ubuntu: apt install libgl1 "
            "libglib2.0-0) or, on a server, replace the package opencv-python with opencv-python-headless"
        ) from error
