"""Fixtures that give a test a network camera or a virtual display."""

import pytest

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
