"""Define the errors that the command line reports as a message without a traceback, and its exit statuses."""

# The command's exit statuses.
DONE = 0
FAILED = 1
WRONG_USAGE = 2
INTERRUPTED = 130


_PACKAGES = {
    "PIL": "pillow",
    "cv2": "opencv-python-headless",
    "cv2_enumerate_cameras": "--no-deps cv2-enumerate-cameras",
}


class RtfilterError(Exception):
    """Raised when a job cannot be done. The message names the cause and what to do about it."""


def missing_library(error: ModuleNotFoundError) -> RtfilterError:
    """Return the error that says what to install, for an installation that has left a library out."""
    module = (error.name or "").partition(".")[0]
    return RtfilterError(f"this needs a library that is not installed: pip install {_PACKAGES.get(module, module)}")


class UsageError(RtfilterError):
    """Raised when the options or arguments are wrong, whatever the input holds."""
