"""Find the other programs that some tests need, and the commands that the manual gives for them."""

import ctypes
import errno
import os
import re
import shlex
from pathlib import Path

import pytest

SYSTEM_PYTHON = "/usr/bin/python3" if os.name == "posix" else "none"  # the one that has GStreamer's bindings
IS_WINE = os.name == "nt" and hasattr(ctypes.windll.ntdll, "wine_get_version")
MANUAL = Path(__file__).parents[1] / "docs/embedding.md"
# As the system or FFmpeg words them. On Windows, FFmpeg does not notice that a connection is refused.
NOT_FOUND = os.strerror(errno.ENOENT) if os.name == "posix" else ctypes.FormatError(errno.ENOENT).rstrip(".")
REFUSED = "Connection refused" if os.name == "posix" else "Timed out"

posix_only = pytest.mark.skipif(os.name != "posix", reason="Windows lacks these signals, limits, links or shells")


def wine_lacks(what):
    """Return a mark that skips a test under Wine, but not on a real Windows."""
    return pytest.mark.skipif(IS_WINE, reason=f"Wine lacks {what}")


needs_aiortc = wine_lacks("bcryptprimitives.dll, which aiortc's cryptography needs")


def require(is_there, what):
    """Skip the test if a program is missing. With RTFILTER_CI set, as in .ci/run, that fails it instead."""
    if not is_there:
        (pytest.fail if os.environ.get("RTFILTER_CI") else pytest.skip)(f"needs {what}")


def documented_block(language, text):
    """Return the first block of code in the manual's page on embedding that holds this text."""
    blocks = re.findall(rf"```{language}\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)
    return next(block for block in blocks if text in block)


def documented_command(text):
    """Return the words of the first line of shell code on that page that holds this text."""
    lines = documented_block("sh", text).replace("\\\n", "").splitlines()
    return shlex.split(next(line for line in lines if text in line), comments=True)
