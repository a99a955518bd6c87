"""A camera as a source: it has no end, and is reopened whenever it is lost."""

import math
import sys
import time
from collections.abc import Generator
from functools import partial
from threading import Event

import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import BgrImage, Picture, Size, Source
from rtfilter.live.geometry import Shaping
from rtfilter.live.sources.address import Address
from rtfilter.live.sources.capture import frame_rate, open_capture, pixel_format, read_picture
from rtfilter.live.sources.pacing import retry_delays

USUAL_SIZE = Size(1280, 720)  # unasked, most cameras give 640x480
PERMISSION_SECONDS, PERMISSION_POLL_SECONDS = 60, 0.5  # time to read and answer macOS's prompt
FROZEN_SECONDS = 3.0  # longer than any exposure: a working sensor never repeats its noise for this long
SAMPLE_STEP = 8  # every eighth row and column is plenty to see noise change
WAY_OUT = (
    "Check that it is connected, that no other program uses it and that you have permission to; "
    "`rtfilter cameras` lists the others. `rtfilter demo` needs no camera"
)


class Camera(Source):
    is_live = True

    def __init__(self, address: Address, shaping: Shaping, fps: float | None) -> None:
        self.name, self._shape = address.name, shaping._replace(size=None)  # a camera is asked, and has the last word
        self._reopen = partial(open_capture, address.target, shaping.size or USUAL_SIZE, fps)
        self.first = self._shape(picture := self._first_picture())
        self.size, self.fps = Size.of(self.first), frame_rate(self._capture, fallback=fps)
        self._freeze_detector = FreezeDetector()
        print(
            f"{self.name}: {Size.of(picture)} at {self.fps:.4g} fps {pixel_format(self._capture)}".rstrip(),
            file=sys.stderr,
        )

    def pictures(self, stop: Event) -> Generator[Picture]:
        delays = retry_delays()
        while True:
            for picture in self._until_lost():
                if self.is_lost:
                    delays = retry_delays()
                self.set_lost(False)
                yield Picture(self._shape(picture), time.perf_counter(), droppable=True)
            if not stop.is_set():
                self.set_lost(True)
            if stop.wait(next(delays)):
                return
            self._capture = self._reopen()

    def _first_picture(self) -> BgrImage:
        """On macOS, opening fails at once while the user is being asked for permission."""
        tries = round(PERMISSION_SECONDS / PERMISSION_POLL_SECONDS) if sys.platform == "darwin" else 1
        for attempt in range(tries):
            if attempt == 1:
                print(f"Waiting for {self.name}. If macOS asks, allow its use.", file=sys.stderr)
            if attempt:
                time.sleep(PERMISSION_POLL_SECONDS)
            self._capture = self._reopen()
            if (picture := read_picture(self._capture)) is not None:
                return picture
            self._capture.release()
        raise RtfilterError(f"cannot read from {self.name}. {WAY_OUT}")

    def _until_lost(self) -> Generator[BgrImage]:
        try:
            while (picture := read_picture(self._capture)) is not None:
                if self._freeze_detector.has_just_frozen(picture):
                    return
                yield picture
        finally:
            self._capture.release()


class FreezeDetector:
    """Notices an unplugged camera that goes on "succeeding" with its last picture.

    It fires once a picture: a covered lens or a virtual camera shows the same after reopening, and is then left alone.
    """

    def __init__(self) -> None:
        self._sample: BgrImage | None = None
        self._deadline = math.inf

    def has_just_frozen(self, picture: BgrImage) -> bool:
        sample, now = picture[::SAMPLE_STEP, ::SAMPLE_STEP], time.perf_counter()
        if self._sample is None or not np.array_equal(sample, self._sample):
            self._sample, self._deadline = sample, now + FROZEN_SECONDS
        elif now > self._deadline:
            self._deadline = math.inf
            return True
        return False
