"""Measure the frame rate and latency of a live run, in memory that does not grow with its length."""

import statistics
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from rtfilter.live import clock
from rtfilter.live.frames import Frame, Signal

RECENT_FRAMES = 30  # about a second: steady enough to read, quick enough to follow a change
PACE_SECONDS = 3.0  # long enough that the start of an encoder does not count
LEAST_SHARE = 0.8  # of the source's frames; with fewer, the picture is seen to stutter
LATENCY_DECIMALS = 1  # of a millisecond, as printed


class Figures(NamedTuple):
    """What has been measured of a camera. The counts are since its start, and the rest is of the last seconds."""

    frames: int = 0  # that have been through the filter
    dropped: int = 0  # before the filter, or by the slowest output
    fps: float | None = None
    filter_ms: float | None = None
    sigma: float | None = None  # the noise in the last frame's luma, in 8-bit levels
    stops: float | None = None  # of light added to it
    method: str | None = None  # that is running, which may be a step below the one asked for
    is_behind: bool = False  # this machine is too slow for the source


class Meter:
    """The recent figures of the frames that go through the filter."""

    def __init__(self) -> None:
        self._times: deque[float] = deque(maxlen=RECENT_FRAMES)
        self._filter_seconds: deque[float] = deque(maxlen=RECENT_FRAMES)
        self._mark: tuple[float, Figures] | None = None

    def add(self, figures: Figures, signal: Signal, started_at: float) -> Figures:
        """Return `figures`, brought up to date with a frame that has just been filtered."""
        times, now = self._times, clock.now()
        times.append(now)
        self._filter_seconds.append(now - started_at)
        then, earlier = self._mark = self._mark or (now, figures)
        if now - then >= PACE_SECONDS:
            through = figures.frames - earlier.frames
            offered = through + figures.dropped - earlier.dropped if signal.is_live else signal.fps * (now - then)
            figures, self._mark = figures._replace(is_behind=through < LEAST_SHARE * offered), (now, figures)
        fps = (len(times) - 1) / (now - times[0]) if now > times[0] else None
        filter_ms = 1000 * statistics.median(self._filter_seconds)
        return figures._replace(frames=figures.frames + 1, fps=fps, filter_ms=filter_ms)


class Summary:
    """The mean rate and the latencies of a whole run, up to where its frames are shown or are ready for output."""

    def __init__(self) -> None:
        self._resumed_at = self._latest_at = clock.now()
        self._seconds: float | None = None  # from the first frame on
        self._latencies_ms: Counter[float] = Counter()  # a histogram

    def record(self, frame: Frame) -> None:
        """Note that `frame` has just got there."""
        previous_at, self._latest_at = self._latest_at, clock.now()
        self._seconds = 0.0 if self._seconds is None else self._seconds + self._latest_at - previous_at
        if frame.released_at >= self._resumed_at:
            self._latencies_ms[round(1000 * (self._latest_at - frame.released_at), LATENCY_DECIMALS)] += 1

    def skip_pause(self) -> None:
        """Leave the time since the last frame, or since the last call, out of the rate and the latencies."""
        self._resumed_at = self._latest_at = clock.now()

    def line(self, figures: Figures, destination: str) -> str:
        """Return one line with the frame count, mean rate and drops, and the median and 99th percentile latency."""
        fps = (figures.frames - 1) / self._seconds if self._seconds else 0.0
        line = f"{figures.frames} frames, {fps:.1f} fps, {figures.dropped} dropped"
        if not self._latencies_ms:
            return line
        latencies, counts = zip(*self._latencies_ms.items(), strict=True)
        p50, p99 = np.percentile(latencies, [50, 99], weights=counts, method="inverted_cdf")
        return f"{line}, capture to {destination} p50 {p50:.1f} ms, p99 {p99:.1f} ms"
