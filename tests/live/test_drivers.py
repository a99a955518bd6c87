"""Who reads the virtual camera, and a camera's own controls, on stand-ins."""

import struct
import subprocess
import sys

import pytest

from rtfilter.live.config import Controls
from rtfilter.live.outputs import readers
from rtfilter.live.sources import controls

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@on_linux
def test_a_reader_is_found_among_open_files(tmp_path):
    (device := tmp_path / "video9").touch()
    watcher = readers.readers_of(str(device))
    with device.open() as _:  # our own does not count
        assert not watcher.is_read()
    code = "import sys; file = open(sys.argv[1]); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", code, device], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as reader:
        reader.stdout.readline()
        assert watcher.is_read()
        reader.communicate(b"\n")
    assert not watcher.is_read()
    watcher.close()


@on_linux
def test_a_newer_driver_says_who_reads(tmp_path, monkeypatch):
    events = []

    def ioctl(_, code, data):
        if code == readers.DEQUEUE and not events:
            raise FileNotFoundError
        return struct.pack("8xI124x", events.pop(0)) if code == readers.DEQUEUE else data

    monkeypatch.setattr("fcntl.ioctl", ioctl)
    (device := tmp_path / "video9").touch()
    watcher, seen = readers.readers_of(str(device)), []
    for arrivals in ([0], [1], [], [1, 0]):
        events += arrivals
        seen.append(watcher.is_read())
    watcher.close()
    assert seen == [False, True, True, False]


@on_linux
def test_a_cameras_controls_are_listed_and_set_where_it_has_them(tmp_path, monkeypatch):
    values = {controls.IDS["exposure"]: 150, controls.EXPOSURE_MODE: 3, controls.IDS["mains_frequency"]: 0}

    def ioctl(_, code, data):
        number, value = struct.unpack_from("Ii", data)
        if number not in values:
            raise OSError
        if code == controls.SET:
            values[number] = value
        is_query = code == controls.QUERY
        return (
            controls.QUERY_LAYOUT.pack(number, 1, b"", 3, 2047, 1, 250, 0)
            if is_query
            else struct.pack("Ii", number, values[number])
        )

    monkeypatch.setattr("fcntl.ioctl", ioctl)
    (device := tmp_path / "video9").touch()
    camera = controls.V4l2Controls(str(device))
    assert camera.ranges()["exposure"] == (3, 2047, 150, False) and "gain" not in camera.ranges()
    camera.apply(Controls(exposure=400, gain=9, mains_frequency=60))
    assert list(values.values()) == [400, controls.MANUAL, 2]
