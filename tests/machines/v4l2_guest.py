"""Check the camera list, capture and the virtual camera inside the virtual machine that v4l2.sh starts.

There /dev/video0 is the virtual camera, and /dev/video1 shows a test pattern.
"""

import signal
import subprocess
import sys
import time

import cv2

from rtfilter.live.sources.devices import list_cameras


def listed():
    """Print the cameras, and return each one's number and whether it is virtual."""
    print("Listed:", cameras := list_cameras())
    return [(camera.number, camera.is_virtual) for camera in cameras]


assert listed() == [(1, False)]  # the virtual one is a camera only while frames are sent to it

command = [sys.executable, "-m", "rtfilter", "live", "--no-window", "--virtual-camera", "--fps", "1"]
with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as live:
    try:
        said = []
        for line in live.stderr:
            print("rtfilter:", line, end="")
            said.append(line)
            if line.startswith("Virtual camera"):
                break
        assert any(line.startswith("camera 1 (vivid") and "1280x720" in line for line in said)

        for _ in range(200):
            reader = cv2.VideoCapture(0, cv2.CAP_V4L2)
            if (picture := reader.read()[1]) is not None:
                break
            reader.release()
            time.sleep(0.5)
        assert listed() == [(0, True), (1, False)]
        bars = picture[400, 80::160, ::-1]  # white, yellow, cyan, green, magenta, red, blue and black
        print("Read from the virtual camera:", picture.shape, bars.tolist())
        assert (bars > 100).tolist() == [[red, green, blue] for green in (1, 0) for red in (1, 0) for blue in (1, 0)]
    finally:
        live.send_signal(signal.SIGINT)
assert live.returncode == 130
print("All three hold: the list, the capture and the virtual camera.")
