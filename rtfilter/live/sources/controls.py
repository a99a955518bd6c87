"""A camera's own exposure, gain and mains frequency. On Linux, V4L2 sets them: OpenCV has only some."""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from rtfilter.live.config import Controls

# From linux/videodev2.h and linux/v4l2-controls.h.
QUERY, GET, SET = 0xC0445624, 0xC008561B, 0xC008561C
QUERY_LAYOUT, VALUE_LAYOUT = struct.Struct("II32siiiiI8x"), struct.Struct("Ii")
IDS = {"exposure": 0x009A0902, "gain": 0x00980913, "mains_frequency": 0x00980918}
EXPOSURE_MODE, MANUAL, AUTOMATIC_MODES = 0x009A0901, 1, (0, 3)  # most webcams have only the last: aperture priority
AUTOMATIC_GAIN = 0x00980912
DISABLED = 1
MAINS_FREQUENCIES = (0, 50, 60)  # in the order of the control's menu


class ControlRange(NamedTuple):
    """The values that a control takes, and the one that it had when the camera was opened, as far as they are known."""

    least: int | None = None
    most: int | None = None
    value: int | None = None
    is_log2_seconds: bool = False


WINDOWS_EXPOSURE = ControlRange(-13, -1, -5, is_log2_seconds=True)  # it starts at a frame's time at 30 fps


class V4l2Controls:
    """The controls of one device. It is opened for each use, which V4L2 allows beside a capture."""

    def __init__(self, target: int | str) -> None:
        self._path = f"/dev/video{target}" if isinstance(target, int) else target

    def ranges(self) -> dict[str, ControlRange]:
        found = {}
        for name, number in IDS.items():
            with suppress(OSError), self._opened() as device:
                *_, least, most, _, _, flags = _request(device, QUERY, QUERY_LAYOUT, number, 0, b"", 0, 0, 0, 0, 0)
                if not flags & DISABLED:
                    found[name] = ControlRange(least, most, _request(device, GET, VALUE_LAYOUT, number, 0)[1])
        return found

    def apply(self, controls: Controls) -> None:
        steps = []
        if controls.exposure == "auto":
            steps += [(EXPOSURE_MODE, mode) for mode in AUTOMATIC_MODES]
        elif isinstance(controls.exposure, int):
            steps += [(EXPOSURE_MODE, MANUAL), (IDS["exposure"], controls.exposure)]
        if controls.gain is not None:
            steps += [(AUTOMATIC_GAIN, 0), (IDS["gain"], controls.gain)]
        if controls.mains_frequency is not None:
            steps.append((IDS["mains_frequency"], MAINS_FREQUENCIES.index(controls.mains_frequency)))
        for step in steps:
            with suppress(OSError, struct.error), self._opened() as device:
                _request(device, SET, VALUE_LAYOUT, *step)

    @contextmanager
    def _opened(self) -> Iterator[int]:
        device = os.open(self._path, os.O_RDWR | os.O_NONBLOCK)
        try:
            yield device
        finally:
            os.close(device)


def _request(device: int, code: int, layout: struct.Struct, *fields: object) -> tuple[int, ...]:
    import fcntl

    return layout.unpack(fcntl.ioctl(device, code, layout.pack(*fields)))
