"""Open a camera through OpenCV, and read its pictures in its own format where the system allows."""

import functools
import sys
from collections.abc import Callable
from contextlib import suppress

import cv2

from rtfilter.core.images import Image
from rtfilter.frames.yuv import Size, Yuv
from rtfilter.live.config import Controls
from rtfilter.live.conversion import from_bgr
from rtfilter.live.sources.camera_formats import UNPACKERS
from rtfilter.live.sources.controls import WINDOWS_EXPOSURE, ControlRange, V4l2Controls
from rtfilter.live.sources.devices import backend

MOST_DAMAGED_FRAMES = 5  # in a row; many cameras begin with one or two


class Capture:
    """An open camera. Where the system hands over its own format, that is read, and otherwise BGR."""

    def __init__(self, target: int | str, size: Size, fps: float) -> None:
        """Open a camera and ask it for this size and rate. If that fails, it reads nothing."""
        self._v4l2 = V4l2Controls(target) if sys.platform == "linux" else None
        self._applied = Controls()
        self._unpack: Callable[[Image, Size], Yuv] | None = None
        try:
            # Left to choose, OpenCV opens a device path with FFmpeg, which ignores the requests below.
            self._device = device = cv2.VideoCapture(target, backend())
            if sys.platform == "linux":  # Over USB 2, raw 720p runs at 10 fps. The other systems choose for themselves.
                device.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
            device.set(cv2.CAP_PROP_FRAME_WIDTH, size.width)
            device.set(cv2.CAP_PROP_FRAME_HEIGHT, size.height)
            device.set(cv2.CAP_PROP_FPS, fps)  # after those, or V4L2 keeps the rate of the format that it opened with
            if sys.platform != "darwin":  # which has only BGR
                self._ask_for_own_format()
        except cv2.error:
            self._device = cv2.VideoCapture()

    @property
    def stated_rate(self) -> float:
        return self._device.get(cv2.CAP_PROP_FPS)

    @property
    def pixel_format(self) -> str:
        """The four-letter code of the format that the camera delivers, or "" if it does not say."""
        code = int(self._device.get(cv2.CAP_PROP_FOURCC)).to_bytes(8, "little", signed=True)[:4]
        return code.decode() if code.isalnum() else ""

    def read(self) -> Yuv | None:
        """Return the next picture, or None if reading fails in any way. A few damaged frames in a row are skipped."""
        for attempt in range(MOST_DAMAGED_FRAMES + 2):
            if attempt == MOST_DAMAGED_FRAMES:  # so it is we who cannot read them, as when rows are padded
                self._ask_for_bgr()
            try:
                succeeded, data = self._device.read()
            except cv2.error:
                return None
            if not succeeded or data is None or not data.size:
                return None
            if data.ndim == 3 and data.shape[2] == 3:
                return from_bgr(data)
            if self._unpack:
                with suppress(ValueError):
                    return self._unpack(data, self._size)
        return None

    @functools.cached_property
    def control_ranges(self) -> dict[str, ControlRange]:
        """The controls that the camera has. Only Linux says which those are, and what their ranges are."""
        if self._v4l2:
            return self._v4l2.ranges()
        return {} if sys.platform == "darwin" else {"exposure": WINDOWS_EXPOSURE, "gain": ControlRange()}

    def apply(self, controls: Controls) -> None:
        """Set those of the camera's controls that have changed. One that it lacks or refuses is left as it is."""
        if controls == self._applied:
            return
        self._applied = controls
        if self._v4l2:
            self._v4l2.apply(controls)
            return
        with suppress(cv2.error):
            if controls.exposure is not None:
                self._device.set(cv2.CAP_PROP_AUTO_EXPOSURE, float(controls.exposure == "auto"))  # it refuses a bool
            for key, value in ((cv2.CAP_PROP_EXPOSURE, controls.exposure), (cv2.CAP_PROP_GAIN, controls.gain)):
                if isinstance(value, int):
                    self._device.set(key, value)

    def close(self) -> None:
        self._device.release()

    def _ask_for_own_format(self) -> None:
        # Windows picks the format anew, so it is read afterwards.
        if self._device.set(cv2.CAP_PROP_CONVERT_RGB, 0):
            self._size = Size(
                *(int(self._device.get(key)) for key in (cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT))
            )
            self._unpack = UNPACKERS.get(self.pixel_format)
            if not self._unpack or self._size.width % 2 or self._size.height % 2:
                self._ask_for_bgr()

    def _ask_for_bgr(self) -> None:
        self._unpack = None
        with suppress(cv2.error):
            self._device.set(cv2.CAP_PROP_CONVERT_RGB, 1)
