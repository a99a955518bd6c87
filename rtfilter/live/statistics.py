"""Rates and delays of a live run, in memory that does not grow with its length."""

import time
from collections import Counter, deque

import numpy as np

from rtfilter.live.frames import Frame

RECENT_FRAMES = 30  # about a second: steady enough to read, quick enough to follow a change
LATENCY_DECIMALS = 1  # of a millisecond, as printed


class Statistics:
    def __init__(self) -> None:
        self._started_at = self._resumed_at = self._latest_at = time.perf_counter()
        self._paused_seconds = 0.0
        self._latencies_ms: Counter[float] = Counter()
        self._recent_times: deque[float] = deque(maxlen=RECENT_FRAMES)
        self._recent_filter_seconds: deque[float] = deque(maxlen=RECENT_FRAMES)

    def record(self, frame: Frame) -> None:
        """Note that `frame` has just reached the end of the pipeline."""
        self._latest_at = time.perf_counter()
        self._recent_times.append(self._latest_at)
        self._recent_filter_seconds.append(frame.filter_seconds)
        if frame.captured_at >= self._resumed_at:
            self._latencies_ms[round(1000 * (self._latest_at - frame.captured_at), LATENCY_DECIMALS)] += 1

    def skip_pause(self) -> None:
        """Leave the time since the last frame, or the last call, out of rates and delays."""
        now = time.perf_counter()
        self._paused_seconds += now - self._latest_at
        self._resumed_at = self._latest_at = now
        self._recent_times.clear()

    @property
    def recent_fps(self) -> float:
        if len(self._recent_times) < 2:
            return 0.0
        return (len(self._recent_times) - 1) / (self._recent_times[-1] - self._recent_times[0])

    @property
    def recent_filter_ms(self) -> float:
        return 1000 * float(np.median(self._recent_filter_seconds)) if self._recent_filter_seconds else 0.0

    def summary(self, *, frames: int, dropped: int, destination: str) -> str:
        seconds = self._latest_at - self._started_at - self._paused_seconds
        line = f"{frames} frames, {frames / seconds if seconds > 0 else 0:.1f} fps, {dropped} dropped"
        if not self._latencies_ms:
            return line
        latencies, counts = list(self._latencies_ms), list(self._latencies_ms.values())
        p50, p99 = np.percentile(latencies, [50, 99], weights=counts, method="inverted_cdf")
        return f"{line}, capture to {destination} p50 {p50:.1f} ms, p99 {p99:.1f} ms"
