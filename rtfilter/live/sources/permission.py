"""Wait for the user's answer when macOS asks whether a camera may be used."""

import importlib
import logging
import time

from rtfilter.errors import RtfilterError

PROMPT_SECONDS = 60  # time to read and answer the prompt
POLL_SECONDS = 0.5
UNDECIDED, AUTHORIZED = 0, 3  # of AVAuthorizationStatus; the others are refusals


def wait_for_permission(name: str, log: logging.Logger) -> None:
    """Return once cameras may be used, or raise RtfilterError. An attempt to open one must have raised the prompt.

    The system is asked, and not the camera, because OpenCV prints two lines for each attempt that fails.
    """
    framework = importlib.import_module("AVFoundation")  # the library that lists the cameras brings it

    def status() -> int:
        return framework.AVCaptureDevice.authorizationStatusForMediaType_(framework.AVMediaTypeVideo)

    if status() == UNDECIDED:
        log.info("Waiting for %s. If macOS asks, allow its use.", name)
    deadline = time.perf_counter() + PROMPT_SECONDS
    while status() == UNDECIDED and time.perf_counter() < deadline:
        time.sleep(POLL_SECONDS)
    if status() != AUTHORIZED:
        raise RtfilterError(
            f"macOS does not allow the use of {name}. In System Settings, under Privacy & Security and Camera, "
            "allow the program that runs rtfilter, such as Terminal"
        )
