"""Check `rtfilter serve` on real drivers, from its first start, inside the virtual machine that v4l2.sh starts."""

import json
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import cv2

from rtfilter.live.sources.controls import V4l2Controls
from rtfilter.live.sources.devices import list_cameras

GAIN = 77
PATIENCE_SECONDS = 300
VIRTUAL_FORMAT = Path("/sys/class/video4linux/video0/format")
DRIVER = Path("/sys/bus/platform/drivers/vivid")


def api(path="", method="GET", body=None):
    url = address.replace("/?", f"/api/cameras{path}?")
    with urllib.request.urlopen(
        urllib.request.Request(url, body and json.dumps(body).encode(), method=method)
    ) as reply:
        return json.load(reply)


def wait_until(condition, what):
    start = time.monotonic()
    while not condition():
        assert time.monotonic() < start + PATIENCE_SECONDS, (what, api())
        time.sleep(0.5)
    print(f"{what}: after {time.monotonic() - start:.0f} s")


def holds_the_camera():
    for link in Path(f"/proc/{service.pid}/fd").iterdir():
        with suppress(OSError):  # it has just been closed
            if str(link.readlink()).startswith("/dev/video1"):
                return True
    return False


def shows_the_bars(reader):
    picture = reader.read()[1]
    return picture is not None and picture[200, 40].min() > 100 > picture[200, -40].max()


command = [sys.executable, "-m", "rtfilter", "serve", "--no-browser", "--settings", "/run/settings.toml"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as service:
    try:
        address = service.stdout.readline().split()[1]
        print("First settings:", settings := api()["camera"]["settings"])
        assert settings == {"source": "vivid-000-vid-cap", "brighten": "auto", "virtual-camera": True}
        api("/camera", "PATCH", {"size": "360p", "fps": 2})  # which emulation can keep up with
        wait_until(lambda: "640x360" in VIRTUAL_FORMAT.read_text(), "The virtual camera is opened again")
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

        rival = cv2.VideoCapture(1, cv2.CAP_V4L2)
        assert rival.read()[0]
        with urllib.request.urlopen(address.replace("/?", "/cameras/camera/stream.mjpeg?")) as viewer:
            wait_until(lambda: "another program" in str(api()["camera"]["error"]), "A camera in use is named")
            rival.release()
            assert viewer.readline() == b"--frame\r\n"
        reader = cv2.VideoCapture(0, cv2.CAP_V4L2)
        wait_until(lambda: api()["camera"]["state"] == "running" and shows_the_bars(reader), "It plays")
        print("Its controls:", api()["camera"]["controls"])
        (DRIVER / "unbind").write_text("vivid.0")
        wait_until(lambda: "Lost" in str(api()["camera"]["error"]), "An unplugged camera is named")
        wait_until(lambda: not holds_the_camera(), "It is closed")
        (DRIVER / "bind").write_text("vivid.0")
        wait_until(lambda: api()["camera"]["state"] == "running", "It is taken up again")
        assert V4l2Controls(1).ranges()["gain"].value == GAIN + call
    finally:
        service.terminate()
assert service.returncode == 0
print("The service holds: it opens the camera for a reader, sets its gain, lets it go, and waits for it.")
