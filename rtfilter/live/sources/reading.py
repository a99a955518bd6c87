"""Cameras, streams and files as sources of pictures."""

import math
import sys
import time
from collections.abc import Generator
from functools import partial
from threading import Event

import cv2
import numpy as np

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import BgrImage, Size, Source
from rtfilter.live.geometry import fit
from rtfilter.live.sources.address import Address, Kind
from rtfilter.live.sources.capture import frame_rate, open_capture, pixel_format, read_picture
from rtfilter.live.sources.pacing import Pacer

FIRST_RETRY_SECONDS = 0.25  # a blip is hardly noticed
LONGEST_RETRY_SECONDS = 5.0  # a rebooting camera is not hammered, and is found soon after it returns
FROZEN_SECONDS = 3.0  # longer than any exposure: a working sensor never repeats its noise for this long
SAMPLE_STEP = 8  # every eighth row and column is plenty to see noise change
LONGEST_INTERVAL_SECONDS = 10.0  # a larger step between a file's timestamps is a splice, not a slow frame

WAYS_OUT = {
    Kind.CAMERA: "Check that it is connected, that no other program uses it and that you have permission to; "
    "or give another index, a file or a URL. `rtfilter demo` needs no camera",
    Kind.STREAM: "Check the address, the user name and password, and that the server is running",
    Kind.FILE: "Check that it is a video and that you have permission to read it",
}


def open_source(address: Address, *, size: Size | None, fps: float | None, paced: bool) -> Source:
    """Open a source and prove that it delivers. Call on the main thread: only there can macOS ask for permission."""
    capture = open_capture(address, size, fps)
    first = read_picture(capture)
    if first is None:
        capture.release()
        raise RtfilterError(f"cannot read from {address.name}. {WAYS_OUT[address.kind]}")

    if address.kind is Kind.CAMERA:
        camera = LiveSource(address, capture, first, size=size, fps=fps)
        _report(f"{camera.name}: {camera.size} at {camera.fps:.4g} fps {pixel_format(capture)}".rstrip())
        return camera
    if address.kind is Kind.STREAM and capture.get(cv2.CAP_PROP_FRAME_COUNT) <= 0:  # with a length, it is a file
        return LiveSource(address, capture, first, size=size, fps=fps)
    return RecordedSource(address.name, capture, first, size=size, fps=fps, paced=paced)


class RecordedSource:
    """A file or pipe: every picture is delivered, at its own time if `paced`."""

    is_live = False
    is_lost = False

    def __init__(
        self,
        name: str,
        capture: cv2.VideoCapture,
        first: BgrImage,
        *,
        size: Size | None,
        fps: float | None,
        paced: bool,
    ) -> None:
        self.name = name
        self.size = size or Size.of(first)
        self.fps = fps or frame_rate(capture)
        self._capture = capture
        self._first = first
        self._follows_timestamps = fps is None
        self._paced = paced

    def pictures(self, stop: Event) -> Generator[BgrImage]:
        pacer = Pacer(stop)
        picture: BgrImage | None = self._first
        previous = 0.0
        try:
            while picture is not None:
                timestamp = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
                picture = fit(picture, self.size)
                if self._paced:
                    pacer.wait(self._interval(timestamp - previous))
                yield picture
                picture, previous = read_picture(self._capture), timestamp
        finally:
            self._capture.release()

    def _interval(self, step: float) -> float:
        return step if self._follows_timestamps and 0 < step < LONGEST_INTERVAL_SECONDS else 1 / self.fps


class LiveSource:
    """A camera or stream: it has no end, and is reopened whenever it is lost."""

    is_live = True

    def __init__(
        self, address: Address, capture: cv2.VideoCapture, first: BgrImage, *, size: Size | None, fps: float | None
    ) -> None:
        self._is_camera = address.kind is Kind.CAMERA
        self._forced_size = None if self._is_camera else size  # a camera is asked instead, and has the last word
        self.name = address.name
        self.size = self._forced_size or Size.of(first)
        self.fps = frame_rate(capture, fallback=fps) if self._is_camera else fps or frame_rate(capture)
        self.is_lost = False
        self._capture = capture
        self._reopen = partial(open_capture, address, size, fps)
        self._freeze_detector = FreezeDetector()

    def pictures(self, stop: Event) -> Generator[BgrImage]:
        delay = FIRST_RETRY_SECONDS
        while True:
            for picture in self._until_lost():
                self._set_lost(False)
                delay = FIRST_RETRY_SECONDS
                yield fit(picture, self._forced_size) if self._forced_size else picture
            if not stop.is_set():
                self._set_lost(True)
            if stop.wait(delay):
                return
            delay = min(2 * delay, LONGEST_RETRY_SECONDS)
            self._capture = self._reopen()

    def _until_lost(self) -> Generator[BgrImage]:
        try:
            while (picture := read_picture(self._capture)) is not None:
                if self._is_camera and self._freeze_detector.has_just_frozen(picture):
                    return
                yield picture
        finally:
            self._capture.release()

    def _set_lost(self, lost: bool) -> None:
        if lost != self.is_lost:
            self.is_lost = lost
            _report(f"Lost {self.name}; reconnecting." if lost else f"Reconnected to {self.name}.")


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


def _report(message: str) -> None:
    print(message, file=sys.stderr)
