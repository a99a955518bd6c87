"""The cameras of this machine, by name."""

import re
import sys
from pathlib import Path
from typing import NamedTuple

from rtfilter.live.opencv import load_opencv

VIRTUAL_NAMES = re.compile(r"rtfilter|OBS Virtual Camera", re.IGNORECASE)


class Listed(NamedTuple):
    number: int
    name: str
    is_virtual: bool  # it may show our own output


def list_cameras() -> list[Listed]:
    """As the back end that OpenCV opens an index with numbers them."""
    load_opencv()
    import cv2
    from cv2_enumerate_cameras import enumerate_cameras

    backend = {"linux": cv2.CAP_V4L2, "darwin": cv2.CAP_AVFOUNDATION, "win32": cv2.CAP_MSMF}.get(sys.platform)
    found = enumerate_cameras(backend) if backend else []
    return sorted(Listed(each.index, each.name or "", _is_virtual(each.index, each.name or "")) for each in found)


def _is_virtual(index: int, name: str) -> bool:
    """A v4l2loopback device may have any name, but has a file that others lack."""
    return bool(VIRTUAL_NAMES.search(name)) or Path(f"/sys/class/video4linux/video{index}/max_openers").exists()
