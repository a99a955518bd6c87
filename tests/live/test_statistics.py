"""Tests of a run's frame rate and latency, on a stand-in clock."""

from types import SimpleNamespace

import pytest

from rtfilter.live import statistics
from tests.live.support import frame_of


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(statistics, "time", clock)
    return clock


def test_the_summary_gives_rate_and_percentiles(clock):
    score = statistics.Statistics()
    for latency_ms in range(1, 101):
        clock.now += 1
        score.record(frame_of(None, clock.now - latency_ms / 1000))
    summary = score.summary(frames=100, dropped=3, destination="display")
    assert summary == "100 frames, 1.0 fps, 3 dropped, capture to display p50 50.0 ms, p99 99.0 ms"
    assert score.recent_fps == 1


def test_a_pause_counts_toward_neither_rate_nor_delay(clock):
    score = statistics.Statistics()
    clock.now = 1.0
    score.record(frame_of(None, 0.99))
    clock.now = 61.0
    score.skip_pause()
    clock.now = 62.0
    score.record(frame_of(None, 1.5))
    assert score.summary(frames=2, dropped=0, destination="display") == (
        "2 frames, 1.0 fps, 0 dropped, capture to display p50 10.0 ms, p99 10.0 ms"
    )
    clock.now = 62.5
    score.record(frame_of(None, 62.5))
    assert score.recent_fps == 2


def test_two_frames_half_a_second_apart_are_2_fps(clock):
    score = statistics.Statistics()
    for now in (0.01, 0.51):
        clock.now = now
        score.record(frame_of(None, now))
    assert score.summary(frames=2, dropped=0, destination="display").startswith("2 frames, 2.0 fps")


def test_a_run_with_no_frame_has_a_summary():
    assert statistics.Statistics().summary(frames=0, dropped=0, destination="output") == "0 frames, 0.0 fps, 0 dropped"
