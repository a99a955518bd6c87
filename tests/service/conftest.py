"""Fixtures that give a test a running service, and a network camera."""

import contextlib

import pytest

from tests.live.mjpeg_server import MjpegServer
from tests.service.support import Service


@pytest.fixture
def server():
    with MjpegServer() as running:
        yield running


@pytest.fixture
def start(tmp_path):
    """Give a function that starts the service, first writing the settings file if it is given the cameras' part."""
    with contextlib.ExitStack() as started:

        def start_service(cameras=None, *options, **more):
            if cameras is not None:
                (tmp_path / "settings.toml").write_text(f'version = 1\ntoken = "open sesame"\n{cameras}')
            return started.enter_context(Service(tmp_path, *options, **more))

        yield start_service
