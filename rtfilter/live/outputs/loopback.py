"""Do for a v4l2loopback device what pyvirtualcam does not: find it by name, state its rate, and see a write fail."""

import stat
import struct
import sys
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

from rtfilter.errors import RtfilterError

DEVICES = Path("/sys/class/video4linux")
OPEN_FILES = Path("/proc/self/fd")
# From linux/videodev2.h: VIDIOC_S_PARM, V4L2_BUF_TYPE_VIDEO_OUTPUT, and v4l2_streamparm up to the time of a frame.
SET_PARAMETERS, VIDEO_OUTPUT = 0xC0CC5616, 2
PARAMETERS = struct.Struct("I8xII184x")
STREAM_ON = 0x40045612  # VIDIOC_STREAMON


def loopback_path(device: str) -> str:
    """Return the path of the device that has this label or number. A path, or a name with no driver, stays as it is."""
    if device.isdecimal():
        return f"/dev/video{int(device)}"
    labels = {
        f"/dev/{marker.parent.name}": marker.with_name("name").read_text(errors="replace").strip()
        for marker in sorted(DEVICES.glob("video*/max_openers"))  # only v4l2loopback's devices have that file
    }
    if "/" in device or not labels:
        return device
    for path, label in labels.items():
        if label.casefold() == device.casefold():
            return path
    listed = "; ".join(f"{label}, {path}" for path, label in labels.items())
    raise RtfilterError(f"no virtual camera is called {device}. There are: {listed}")


def writing_descriptor(device: str) -> int | None:
    """Return the descriptor through which this process writes to a device, or None if it has none.

    The driver takes frames only through the one that set their format, so pyvirtualcam's must be found.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            for link in OPEN_FILES.iterdir():
                with suppress(OSError):  # closed meanwhile
                    if link.samefile(device) and link.lstat().st_mode & (stat.S_IRUSR | stat.S_IWUSR) == stat.S_IWUSR:
                        return int(link.name)
    return None


def declare_writer(descriptor: int) -> None:
    """Tell the driver that this descriptor is the writer's, so that closing it frees the device.

    Otherwise version 0.12 with `exclusive_caps` takes no second writer until it is loaded afresh.
    """
    import fcntl

    with suppress(OSError):  # later versions refuse this, and do not need it
        fcntl.ioctl(descriptor, STREAM_ON, struct.pack("i", VIDEO_OUTPUT))


def state_rate(descriptor: int, rate: Fraction) -> None:
    """Tell the driver the frame rate, which it passes on to readers. Unasked, it says 30."""
    import fcntl

    with suppress(OSError):  # the frames come at their own rate anyway
        fcntl.ioctl(descriptor, SET_PARAMETERS, PARAMETERS.pack(VIDEO_OUTPUT, rate.denominator, rate.numerator))
