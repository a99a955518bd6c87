"""Read a local camera, working around the quirks of each system."""

import math
import sys
from collections.abc import Generator
from contextlib import ExitStack, closing

import numpy as np

from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import Yuv
from rtfilter.live import clock
from rtfilter.live.config import DEFAULT_FPS, DEFAULT_SIZE, Controls
from rtfilter.live.frames import Frame, Signal
from rtfilter.live.sources import Source
from rtfilter.live.sources.capture import Capture
from rtfilter.live.sources.devices import Address, Finder
from rtfilter.live.sources.permission import wait_for_permission
from rtfilter.options import taken_from

FROZEN_SECONDS = 3.0  # longer than any exposure: a working sensor never repeats its noise for this long
SAMPLE_STEP = 8  # every eighth row and column is plenty to see noise change
ADVICE = (
    "If another program is using it, close that one. Check too that it is connected, and that you may use it. "
    "`rtfilter cameras` lists the others, and `rtfilter demo` needs none"
)
PLAUSIBLE_FPS = (0.1, 500)  # "unknown" is reported as -1, 0, 1000 or 90000
MEASURED_FRAMES = 10
RATE_TOLERANCE = 1.1  # a camera that is no faster than asked by this factor keeps all its frames


class CameraReader:
    """Reads one camera each time that it is opened."""

    def __init__(self, source: Source, finder: Finder) -> None:
        self._source = source
        self._finder = finder
        self._freeze_detector = FreezeDetector()

    def play(self, address: Address) -> Generator[Frame]:
        """Yield the camera's frames, and raise RtfilterError when it is lost."""
        source, asked = self._source, self._source.config.fps
        capture, picture = self._open(address)
        if picture is None and sys.platform == "darwin":  # opening fails at once while the user is being asked
            wait_for_permission(address.name, source.log)
            capture, picture = self._open(address)
        with closing(capture):
            if picture is None:
                raise RtfilterError(f"cannot read from {address.name}. {ADVICE}")
            fps, limit = _frame_rate(capture, fallback=asked), None
            granted = f"{picture.size} at {fps:.4g} fps {capture.pixel_format}".rstrip()
            if asked and fps > asked * RATE_TOLERANCE:  # macOS, for one, gives the top of the nearest range of rates
                limit, fps = RateLimit(asked, fps), asked
                granted += f", of which {fps:.4g} a second are used"
            source.log.info("%s: %s", address.name, granted)
            source.control_ranges, self._finder.is_lost = capture.control_ranges, False
            while picture is not None and not self._freeze_detector.has_just_frozen(picture):
                now = clock.now()
                if not limit or limit.admits(now):
                    yield Frame(picture, now, Signal(fps, is_live=True), released_at=now, expires_at=now)
                capture.apply(taken_from(source.config, Controls))
                picture = capture.read()
        self._finder.is_lost = True
        raise RtfilterError(f"{address.name} has stopped")

    def _open(self, address: Address) -> tuple[Capture, Yuv | None]:
        """Return the open camera and its first picture, or None for that if it cannot be read."""
        config = self._source.config
        with ExitStack() as opened:
            capture = Capture(address.target, config.size or DEFAULT_SIZE, config.fps or DEFAULT_FPS)
            opened.callback(capture.close)
            if self._finder.find().target != address.target:  # opening takes long enough for another to take its number
                return capture, None
            capture.apply(taken_from(config, Controls))
            if (picture := capture.read()) is not None:
                opened.pop_all()
        return capture, picture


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

    def has_just_frozen(self, picture: Yuv) -> bool:
        """Return true the first time that the picture has not changed for FROZEN_SECONDS."""
        sample = picture.planes[0][::SAMPLE_STEP, ::SAMPLE_STEP]
        now = clock.now()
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
    return reported if lowest <= reported <= highest else fallback or DEFAULT_FPS


def _measured_rate(capture: Capture) -> float:
    """Read a few frames and return their rate as a whole number, or 0 if too few arrive."""
    arrivals = [clock.now() for _ in range(MEASURED_FRAMES) if capture.read() is not None]
    interval = float(np.median(np.diff(arrivals))) if len(arrivals) > 1 else 0.0
    return round(1 / interval) if interval else 0.0
