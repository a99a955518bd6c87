"""Offer the filtered frames to other programs as a camera, for `--virtual-camera`."""

import importlib
import os
import sys

import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import ColourTags
from rtfilter.live.conversion import to_yuv
from rtfilter.live.frames import Frame, Size
from rtfilter.live.geometry import fit
from rtfilter.live.sinks.loopback import declare_writer, loopback_path, state_rate, writing_descriptor
from rtfilter.live.sinks.timeline import exact_rate

TAGS = ColourTags()  # no driver can be told others
# CoreVideo pads rows whose width is not a multiple of this, and pyvirtualcam then sends blank frames.
MACOS_WIDTH_STEP = 64
MOST_FAILED_WRITES = 30  # in a row; the driver may refuse a few while a reader sets itself up
SET_UP_STEPS = {
    "linux": "Install v4l2loopback (Debian, Ubuntu: sudo apt install v4l2loopback-dkms), then run:\n"
    "  sudo modprobe v4l2loopback devices=1 exclusive_caps=1 card_label=rtfilter",
    "darwin": "Install OBS 30 or later. In it, click Start Virtual Camera, then Stop Virtual Camera, and quit OBS.",
    "win32": "Install OBS 26 or later, which brings the OBS Virtual Camera, and leave that camera stopped in OBS.",
}


def require_pyvirtualcam() -> None:
    """Raise an error that says how to install pyvirtualcam, if it cannot be imported."""
    try:
        importlib.import_module("pyvirtualcam")
    except ImportError as error:
        raise RtfilterError(
            f"--virtual-camera needs pyvirtualcam ({error}). Install it beside rtfilter: pip install pyvirtualcam"
        ) from error


class VirtualCamera:
    """A sink that sends frames to a virtual camera.

    It stays open at one size for the whole run, so that a call keeps its camera while the source reconnects.
    """

    queue_size = 1
    close_timeout: float | None = 1.0  # sending is a copy in memory

    def __init__(self, size: Size, fps: float, device: str | None) -> None:
        import pyvirtualcam

        if sys.platform == "darwin":
            size = Size(-(-size.width // MACOS_WIDTH_STEP) * MACOS_WIDTH_STEP, size.height)
        if sys.platform == "linux" and device:
            device = loopback_path(device)
        self._fitted_size = size
        self._size = Size(*(side - side % 2 for side in size))  # the drivers subsample colour
        self._failed_writes = 0
        try:
            self._camera = pyvirtualcam.Camera(*self._size, fps, fmt=pyvirtualcam.PixelFormat.I420, device=device)
        except RuntimeError as error:
            steps = SET_UP_STEPS.get(sys.platform, "Virtual cameras work on Linux, macOS and Windows only.")
            raise RtfilterError(f"cannot open a virtual camera: {error}\n{steps}") from error
        self.device: str = self._camera.device
        self._descriptor = writing_descriptor(self.device)
        if self._descriptor is not None:
            state_rate(self._descriptor, exact_rate(fps))
            declare_writer(self._descriptor)
        print(f"Virtual camera: {self._camera.device}, {self._size}", file=sys.stderr)

    def write(self, frame: Frame) -> None:
        """Send a frame, fitted to the source's first size and cropped to even sides."""
        (width, height), (luma, *chroma) = self._size, to_yuv(fit(frame.filtered, self._fitted_size), TAGS).planes
        cropped = luma[:height, :width], *(plane[: height // 2, : width // 2] for plane in chroma)
        samples = np.concatenate(cropped, axis=None)
        try:
            if self._descriptor is None:
                self._camera.send(samples)
            else:  # pyvirtualcam would write the same bytes, and only print a failure
                os.write(self._descriptor, samples.data)
            self._failed_writes = 0
        except OSError as error:
            self._failed_writes += 1
            if self._failed_writes >= MOST_FAILED_WRITES:
                advice = "Check that no other program sends to it"
                raise RtfilterError(f"{self.device} takes no frames ({error.strerror}). {advice}") from error
        except RuntimeError as error:
            raise RtfilterError(f"the virtual camera stopped taking frames: {error}") from error

    def close(self) -> None:
        self._descriptor = None  # its number will be another file's
        self._camera.close()
