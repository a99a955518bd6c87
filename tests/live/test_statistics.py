"""Tests of a run's frame rate and latency, on a stand-in clock."""

from dataclasses import replace

import pytest

from rtfilter.live.frames import Signal
from rtfilter.live.statistics import Figures, Meter, Summary
from tests.live.support import frame_of, numbered_picture

FRAME = frame_of(numbered_picture(0))


def test_the_summary_gives_rate_and_percentiles(time):
    summary = Summary()
    for latency_ms in range(1, 101):
        time.now += 1
        summary.record(replace(FRAME, released_at=time.now - latency_ms / 1000))
    line = summary.line(Figures(100, 3), "display")
    assert line == "100 frames, 1.0 fps, 3 dropped, capture to display p50 50.0 ms, p99 99.0 ms"


def test_a_pause_counts_toward_neither_rate_nor_delay(time):
    summary = Summary()
    time.now += 1
    summary.record(replace(FRAME, released_at=time.now - 0.01))
    time.now += 60
    summary.skip_pause()
    time.now += 1
    summary.record(replace(FRAME, released_at=time.now - 60.5))
    assert (
        summary.line(Figures(2), "display")
        == "2 frames, 1.0 fps, 0 dropped, capture to display p50 10.0 ms, p99 10.0 ms"
    )


def test_a_run_with_no_frame_has_a_summary():
    assert Summary().line(Figures(), "output") == "0 frames, 0.0 fps, 0 dropped"


@pytest.mark.parametrize(
    ("is_live", "taken", "dropped", "is_behind"),
    [(True, 15, 0, False), (True, 88, 2, False), (True, 45, 45, True), (False, 88, 0, False), (False, 45, 0, True)],
)
def test_a_camera_is_behind_when_it_loses_frames_or_holds_its_source_back(time, is_live, taken, dropped, is_behind):
    meter, figures = Meter(), Figures()
    for index in range(taken + 2):
        time.now += 3 / taken
        figures = meter.add(figures._replace(dropped=dropped * (index > 0)), Signal(30, is_live), time.now - 0.002)
    assert (figures.is_behind, figures.fps, figures.filter_ms) == (
        is_behind,
        pytest.approx(taken / 3),
        pytest.approx(2),
    )
