"""Find the other programs that some tests need, and the commands that the manual gives for them."""

import os
import re
import shlex
from pathlib import Path

import pytest

SYSTEM_PYTHON = "/usr/bin/python3"  # the one that has GStreamer's bindings
MANUAL = Path(__file__).parents[1] / "docs/embedding.md"

posix_only = pytest.mark.skipif(os.name != "posix", reason="Windows lacks these signals, limits, links or shells")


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
