"""Offer the filtered frames to other programs as a camera, for `--virtual-camera`."""

import importlib
import logging
import os
import sys

import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import ColourTags, Size, Yuv
from rtfilter.live.conversion import with_tags
from rtfilter.live.geometry import fit
from rtfilter.live.outputs.loopback import declare_writer, loopback_path, state_rate, writing_descriptor
from rtfilter.live.outputs.packets import Packet, Target
from rtfilter.live.outputs.readers import readers_of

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


class VirtualCamera(Target):
    """A target that sends frames to a virtual camera.

    It stays open at one size for the whole run, so that a call keeps its camera while the source reconnects.
    """

    def __init__(self, device: str | None, log: logging.Logger, first: Packet) -> None:
        require_pyvirtualcam()
        import pyvirtualcam

        size, fps = first.header.size, float(first.header.rate)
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
            raise RtfilterError(f"it needs a driver that is free ({error}).\n{steps}") from error
        self.device: str = self._camera.device
        self._descriptor = writing_descriptor(self.device)
        if self._descriptor is not None:
            state_rate(self._descriptor, first.header.rate)
            declare_writer(self._descriptor)
        self.readers = readers_of(self.device)
        log.info("Virtual camera: %s, %s", self.device, self._size)

    def write(self, packet: Packet) -> None:
        """Send a frame, fitted to the source's first size and cropped to even sides."""
        assert isinstance(packet.data, Yuv)
        (width, height), (luma, *chroma) = self._size, with_tags(fit(packet.data, self._fitted_size), TAGS).planes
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
            raise RtfilterError(f"it has stopped taking frames: {error}") from error

    def close(self) -> None:
        self._descriptor = None  # its number will be another file's
        if self.readers:
            self.readers.close()
        self._camera.close()
