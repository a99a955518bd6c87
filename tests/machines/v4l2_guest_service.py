"""Check `rtfilter serve` on real drivers, from its first start, inside the virtual machine that v4l2.sh starts."""

import json
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import cv2

from rtfilter.live.sources.address import list_cameras
from rtfilter.live.sources.controls import V4l2Controls

GAIN = 77


def api(path="", method="GET", body=None):
    url = address.replace("/?", f"/api/cameras{path}?")
    with urllib.request.urlopen(
        urllib.request.Request(url, body and json.dumps(body).encode(), method=method)
    ) as reply:
        return json.load(reply)


def wait_until(condition, what):
    start = time.monotonic()
    while not condition():
        assert time.monotonic() < start + 120, (what, api())
        time.sleep(0.5)
    print(f"{what}: after {time.monotonic() - start:.0f} s")


def holds_the_camera():
    return any(link.resolve() == Path("/dev/video1") for link in Path(f"/proc/{service.pid}/fd").iterdir())


def shows_the_bars(reader):
    picture = reader.read()[1]
    return picture is not None and picture[400, 80].min() > 100 > picture[400, -80].max()


command = [sys.executable, "-m", "rtfilter", "serve", "--no-browser", "--settings", "/run/settings.toml"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
    try:
        address = service.stdout.readline().split()[1]
        print("First settings:", settings := api()["camera"]["settings"])
        assert settings == {"source": "vivid", "brighten": "auto", "virtual-camera": True}
        wait_until(lambda: any(camera.is_virtual for camera in list_cameras()), "The virtual camera is listed")
        wait_until(lambda: api()["camera"]["state"] == "idle" and not holds_the_camera(), "The camera is not open")
        for call in range(2):
            api("/camera", "PATCH", {"gain": GAIN + call})
            reader = cv2.VideoCapture(0, cv2.CAP_V4L2)
            wait_until(lambda reader=reader: shows_the_bars(reader), "A reader gets the picture")
            assert holds_the_camera()
            assert V4l2Controls(1).ranges()["gain"].value == GAIN + call
            reader.release()
            wait_until(lambda: not holds_the_camera(), "The camera is let go")
            assert any(camera.is_virtual for camera in list_cameras())
    finally:
        service.terminate()
assert service.returncode == 0
print("The service holds: it opens the camera for a reader, sets its gain, and lets it go.")
