"""Keep a virtual camera listed while its source is let go."""

import argparse

import numpy as np

from rtfilter.live.frames import Frame, Size
from rtfilter.live.sinks.virtual_camera import VirtualCamera, require_pyvirtualcam
from rtfilter.live.sources.camera import DEFAULT_SIZE, FALLBACK_FPS
from rtfilter.service.readers import readers_of


class StandingCamera:
    """A virtual camera that outlives each run of a pipeline. As a sink of one, it goes black when that ends."""

    queue_size = VirtualCamera.queue_size
    close_timeout = VirtualCamera.close_timeout

    def __init__(self, options: argparse.Namespace) -> None:
        """Open it at the size that the source is asked for, or raise RtfilterError."""
        require_pyvirtualcam()
        size = options.size or DEFAULT_SIZE
        size = Size(*size[::-1]) if options.rotate in (90, 270) else size
        self._black = np.zeros((size.height, size.width, 3), np.uint8)
        self._camera = VirtualCamera(size, options.fps or FALLBACK_FPS, options.virtual_device)
        self.close()  # a call program lists the camera only once it has had a frame
        self.readers = readers_of(self._camera.device)

    def write(self, frame: Frame) -> None:
        self._camera.write(frame)

    def close(self) -> None:
        self._camera.write(Frame(self._black, self._black, 0.0, 0.0))

    def release(self) -> None:
        if self.readers:
            self.readers.close()
        self._camera.close()
