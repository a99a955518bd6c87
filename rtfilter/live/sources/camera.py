"""Use a camera as a source, reopening it when it is lost and working around the quirks of each system."""

import math
import sys
import time
from collections.abc import Generator
from functools import partial
from threading import Event

import numpy as np

from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.live.frames import LiveImage, Picture, Size, planes_of
from rtfilter.live.geometry import Transform
from rtfilter.live.pipeline import Source
from rtfilter.live.retries import retry_delays
from rtfilter.live.sources.address import Address, identity_of, number_of
from rtfilter.live.sources.capture import Capture
from rtfilter.live.sources.controls import ControlRange, Controls
from rtfilter.live.sources.permission import wait_for_permission

DEFAULT_SIZE = Size(1280, 720)  # unasked, most cameras give 640x480
FROZEN_SECONDS = 3.0  # longer than any exposure: a working sensor never repeats its noise for this long
SAMPLE_STEP = 8  # every eighth row and column is plenty to see noise change
ADVICE = (
    "Check that it is connected, that no other program uses it and that you have permission to; "
    "`rtfilter cameras` lists the others. `rtfilter demo` needs no camera"
)

PLAUSIBLE_FPS = (0.1, 500)  # "unknown" is reported as -1, 0, 1000 or 90000
FALLBACK_FPS = 30.0
MEASURED_FRAMES = 10
RATE_TOLERANCE = 1.1  # a camera that is no faster than asked by this factor keeps all its frames


class CameraSource(Source):
    """A camera as a source. It has no end, and is reopened whenever it is lost."""

    is_live = True

    def __init__(self, address: Address, transform: Transform, fps: float | None, controls: Controls) -> None:
        self.name = address.name
        self._transform = transform._replace(size=None)  # a camera is asked for the size, and is never scaled
        self._open = partial(Capture, size=transform.size or DEFAULT_SIZE, fps=fps or FALLBACK_FPS)
        self._target, self._identity = address.target, identity_of(address.target)
        self._controls = controls
        self._is_playing = False
        picture = self._first_picture()
        self.first_image = self._transform(picture)
        self.size = Size.of(self.first_image)
        self.fps = _frame_rate(self._capture, fallback=fps)
        self._freeze_detector = FreezeDetector()
        self._rate_limit: RateLimit | None = None
        granted = f"{Size.of(picture)} at {self.fps:.4g} fps {self._capture.pixel_format}".rstrip()
        if fps and self.fps > fps * RATE_TOLERANCE:  # macOS, for one, gives the top of the nearest range of rates
            self._rate_limit, self.fps = RateLimit(fps, self.fps), fps
            granted += f", of which {fps:.4g} a second are used"
        print(f"{self.name}: {granted}", file=sys.stderr)

    def pictures(self, stop: Event) -> Generator[Picture]:
        """Yield the camera's pictures, reopening it after ever longer waits whenever it is lost."""
        delays, self._is_playing = retry_delays(), True
        while True:
            for picture in self._until_lost():
                if self.is_lost:
                    delays = retry_delays()
                self.set_lost(False)
                now = time.perf_counter()
                if not self._rate_limit or self._rate_limit.admits(now):
                    yield Picture(self._transform(picture), now, droppable=True)
            if not stop.is_set():
                self.set_lost(True)
            if stop.wait(next(delays)):
                return
            self._capture = self._reopen()

    def set_mirror(self, mirror: bool) -> None:
        self._transform = self._transform._replace(mirror=mirror)

    def set_controls(self, controls: Controls) -> None:
        """Set the camera's own controls, from any thread, for its next picture and again after each loss."""
        self._controls = controls

    def control_ranges(self) -> dict[str, ControlRange]:
        """Return the controls that the camera has, by their names in `Controls`."""
        return self._capture.control_ranges

    def close(self) -> None:
        if not self._is_playing:
            self._capture.release()

    def _reopen(self) -> Capture:
        """Open the camera that was chosen, whose number may by now be another's."""
        capture = self._open(target := self._present_target())
        if target is not None and self._present_target() != target:  # opening takes long enough for that
            capture.release()
            return self._open(None)
        capture.apply(self._controls)
        return capture

    def _present_target(self) -> int | str | None:
        """Return what to open for the chosen camera now, or None if it is not connected."""
        if self._identity is not None:
            return number_of(self._identity)
        return self._target if identity_of(self._target) is None else None  # ours was not listed, so that is another

    def _first_picture(self) -> LiveImage:
        """Open the camera and return a picture from it, or raise RtfilterError."""
        picture = self._open_and_read()
        if picture is None and sys.platform == "darwin":  # opening fails at once while the user is being asked
            wait_for_permission(self.name)
            picture = self._open_and_read()
        if picture is None:
            raise RtfilterError(f"cannot read from {self.name}. {ADVICE}")
        return picture

    def _open_and_read(self) -> LiveImage | None:
        self._capture = self._reopen()
        if (picture := self._capture.read()) is None:
            self._capture.release()
        return picture

    def _until_lost(self) -> Generator[LiveImage]:
        """Yield pictures until a read fails or the picture freezes, and then release the camera."""
        try:
            while (picture := self._capture.read()) is not None:
                if self._freeze_detector.has_just_frozen(picture):
                    return
                yield picture
                self._capture.apply(self._controls)
        finally:
            self._capture.release()


class RateLimit:
    """A gate that lets `fps` pictures a second through, evenly, from a camera that sends up to `camera_fps`."""

    def __init__(self, fps: float, camera_fps: float) -> None:
        self._interval = 1 / fps
        self._slack = 0.5 / camera_fps  # the picture that is nearest to its time is taken, even if it is early
        self._due = -math.inf

    def admits(self, now: float) -> bool:
        """Return whether to keep a picture that has arrived at this time."""
        if now < self._due - self._slack:
            return False
        is_after_gap = now > self._due + self._interval
        self._due = (now if is_after_gap else self._due) + self._interval
        return True


class FreezeDetector:
    """A detector for an unplugged camera whose reads go on succeeding with its last picture.

    It fires only once for the same picture. A covered lens or a virtual camera shows that picture again after
    reopening, and is then left alone.
    """

    def __init__(self) -> None:
        self._sample: Image | None = None
        self._deadline = math.inf

    def has_just_frozen(self, picture: LiveImage) -> bool:
        """Return true the first time that the picture has not changed for FROZEN_SECONDS."""
        sample = planes_of(picture)[0][::SAMPLE_STEP, ::SAMPLE_STEP]
        now = time.perf_counter()
        if self._sample is None or not np.array_equal(sample, self._sample):
            self._sample = sample
            self._deadline = now + FROZEN_SECONDS
        elif now > self._deadline:
            self._deadline = math.inf
            return True
        return False


def _frame_rate(capture: Capture, fallback: float | None = None) -> float:
    """Return the camera's frame rate, or a fallback if that is not plausible.

    macOS states the lowest rate of the camera's range, so there the rate is measured.
    """
    reported = _measured_rate(capture) if sys.platform == "darwin" else capture.stated_rate
    lowest, highest = PLAUSIBLE_FPS
    return reported if lowest <= reported <= highest else fallback or FALLBACK_FPS


def _measured_rate(capture: Capture) -> float:
    """Read a few frames and return their rate as a whole number, or 0 if too few arrive."""
    arrivals = [time.perf_counter() for _ in range(MEASURED_FRAMES) if capture.read() is not None]
    interval = float(np.median(np.diff(arrivals))) if len(arrivals) > 1 else 0.0
    return round(1 / interval) if interval else 0.0
