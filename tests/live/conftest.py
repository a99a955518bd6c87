"""Fixtures that give a test a network camera, a virtual display or a clock of its own."""

from types import SimpleNamespace

import pytest

from rtfilter.live import clock
from tests.live.desktop import Desktop
from tests.live.mjpeg_server import MjpegServer


@pytest.fixture
def server():
    with MjpegServer() as running:
        yield running


@pytest.fixture(scope="module")
def desktop():
    with Desktop() as running:
        yield running


@pytest.fixture
def time(monkeypatch):
    """Give the clock that the pipeline reads, which stands still unless `now` is set. The date is `epoch` ahead."""
    held = SimpleNamespace(now=1000.0, epoch=1_800_000_000.0)
    monkeypatch.setattr(
        clock, "time", SimpleNamespace(perf_counter=lambda: held.now, time=lambda: held.now + held.epoch)
    )
    return held
