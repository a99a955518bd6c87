"""Run `rtfilter serve` as a process on loopback, and talk to it."""

import http.client
import json
import re
from urllib.parse import unquote

import cv2
import numpy as np

from tests.live.support import DEADLINE_SECONDS, Command

# No test may open a real camera, or record into the user's videos. The short waits only save time.
PRELUDE = """
import rtfilter.live.sources.devices as devices; devices.list_cameras = list
import pathlib, platformdirs; platformdirs.user_videos_path = lambda: pathlib.Path("Videos").absolute()
"""
QUICKLY = """
import rtfilter.live.runner as runner; runner.LINGER_SECONDS = 1
import rtfilter.service.cameras as cameras; cameras.WATCH_SECONDS = 0.2
import rtfilter.live.failures as failures; failures.LONGEST_WAIT_SECONDS = 1
"""


class Service(Command):
    """The service, with its settings in `folder`."""

    def __init__(self, folder, *options, prelude=QUICKLY):
        self.settings = folder / "settings.toml"
        arguments = "serve", "--settings", self.settings, "--port", 0, "--no-browser", *options
        super().__init__(*arguments, cwd=folder, prelude=PRELUDE + prelude)
        found = self.wait_until(lambda: re.search(r"https?://\S+:(\d+)/\?token=(\S+)", self.out), "the address")
        self.address, self.port, self.token = found[0], int(found[1]), unquote(found[2])

    def open(self, path, method="GET", body=None, headers=None):
        """Return the response to a request, which has the token unless `headers` are given."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=DEADLINE_SECONDS)
        headers = {"Authorization": f"Bearer {self.token}"} if headers is None else headers
        connection.request(
            method,
            path,
            body if body is None or isinstance(body, bytes) else json.dumps(body),
            headers | {"Connection": "close"},
        )
        return connection.getresponse()

    def ask(self, *arguments, **options):
        """Return a request's status and its body, parsed if it is JSON."""
        with self.open(*arguments, **options) as response:
            body = response.read()
            return response.status, json.loads(body) if "json" in response.headers.get("Content-Type", "") else body

    def camera(self, name):
        return self.ask("/api/cameras")[1][name]

    def picture(self, name, view="filtered"):
        status, jpeg = self.ask(f"/cameras/{name}/frame.jpg?view={view}")
        assert status == 200, jpeg
        return cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)
