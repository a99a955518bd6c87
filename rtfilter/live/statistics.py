"""Measure the frame rate and latency of a live run, in memory that does not grow with its length."""

import time
from collections import Counter, deque

import numpy as np

from rtfilter.live.frames import Frame

RECENT_FRAMES = 30  # about a second: steady enough to read, quick enough to follow a change
LATENCY_DECIMALS = 1  # of a millisecond, as printed


class Statistics:
    """Running figures of the frames that reach the end of a pipeline: recent ones, and totals for a summary."""

    def __init__(self) -> None:
        self._resumed_at = self._latest_at = time.perf_counter()
        self._first_wait: float | None = None
        self._seconds_since_first = 0.0
        self._latencies_ms: Counter[float] = Counter()  # a histogram
        self._recent_times: deque[float] = deque(maxlen=RECENT_FRAMES)
        self._recent_filter_seconds: deque[float] = deque(maxlen=RECENT_FRAMES)

    def record(self, frame: Frame) -> None:
        """Note that `frame` has just reached the end of the pipeline."""
        previous_at = self._latest_at
        self._latest_at = time.perf_counter()
        if self._first_wait is None:
            self._first_wait = self._latest_at - previous_at
        else:
            self._seconds_since_first += self._latest_at - previous_at
        self._recent_times.append(self._latest_at)
        self._recent_filter_seconds.append(frame.filter_seconds)
        if frame.captured_at >= self._resumed_at:
            self._latencies_ms[round(1000 * (self._latest_at - frame.captured_at), LATENCY_DECIMALS)] += 1

    def skip_pause(self) -> None:
        """Leave the time since the last frame, or since the last call, out of rates and latencies."""
        self._resumed_at = self._latest_at = time.perf_counter()
        self._recent_times.clear()

    @property
    def recent_fps(self) -> float:
        """The frame rate over the last RECENT_FRAMES frames."""
        if len(self._recent_times) < 2:
            return 0.0
        return (len(self._recent_times) - 1) / (self._recent_times[-1] - self._recent_times[0])

    @property
    def recent_filter_ms(self) -> float:
        """The median time to filter one of the last RECENT_FRAMES frames."""
        return 1000 * float(np.median(self._recent_filter_seconds)) if self._recent_filter_seconds else 0.0

    def summary(self, *, frames: int, dropped: int, destination: str) -> str:
        """Return one line with the frame count, mean rate and drops, and the median and 99th percentile latency."""
        line = f"{frames} frames, {self._mean_fps(frames):.1f} fps, {dropped} dropped"
        if not self._latencies_ms:
            return line
        latencies = list(self._latencies_ms)
        counts = list(self._latencies_ms.values())
        p50, p99 = np.percentile(latencies, [50, 99], weights=counts, method="inverted_cdf")
        return f"{line}, capture to {destination} p50 {p50:.1f} ms, p99 {p99:.1f} ms"

    def _mean_fps(self, frames: int) -> float:
        """Return the rate since the first frame; if that is the only one, count the wait for it."""
        if self._seconds_since_first:
            return (frames - 1) / self._seconds_since_first
        return frames / self._first_wait if self._first_wait else 0.0
