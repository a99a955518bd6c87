"""Keep a virtual camera listed while its source is let go."""

import argparse
import re
import sys

import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Frame, Size
from rtfilter.live.sinks.virtual_camera import SET_UP_STEPS, VirtualCamera, require_pyvirtualcam
from rtfilter.live.sources.camera import DEFAULT_SIZE, FALLBACK_FPS
from rtfilter.service.readers import readers_of

_NO_DRIVER = re.compile("No v4l2 loopback device found|device not found|is not installed")  # as pyvirtualcam says it


class StandingCamera:
    """A virtual camera that outlives each run of a pipeline. As a sink of one, it goes black when that ends."""

    queue_size = VirtualCamera.queue_size
    close_timeout = VirtualCamera.close_timeout

    def __init__(self, options: argparse.Namespace) -> None:
        """Open it at the size that the source is asked for, or raise RtfilterError."""
        require_pyvirtualcam()
        size = options.size or DEFAULT_SIZE
        size = Size(*size[::-1]) if options.rotate in (90, 270) else size
        self.error: str | None = None
        self._black = np.zeros((size.height, size.width, 3), np.uint8)
        try:
            self._camera = VirtualCamera(size, options.fps or FALLBACK_FPS, options.virtual_device)
        except RtfilterError as error:
            if sys.platform in SET_UP_STEPS and _NO_DRIVER.search(str(error)):
                raise RtfilterError(f"the virtual camera needs a driver.\n{SET_UP_STEPS[sys.platform]}") from error
            raise
        self.close()  # a call program lists the camera only once it has had a frame
        self.readers = readers_of(self._camera.device)

    def write(self, frame: Frame) -> None:
        """Send a frame. A failure is kept in `error`, since it must not end the camera's recording."""
        try:
            self._camera.write(frame)
            self.error = None
        except RtfilterError as error:
            self.error = str(error)

    def close(self) -> None:
        self.write(Frame(self._black, self._black, 0.0, 0.0))

    def release(self) -> None:
        if self.readers:
            self.readers.close()
        self._camera.close()
