"""Which camera is opened, who reads the virtual camera, and a camera's own controls, all on stand-ins."""

import asyncio
import struct
import subprocess
import sys
from functools import partial
from unittest.mock import Mock

import pytest

from rtfilter.errors import RtfilterError
from rtfilter.live.sources import address, controls
from rtfilter.live.sources.address import CameraInfo
from rtfilter.service import camera, cameras, readers, standing_camera
from rtfilter.service.opener import Opener
from rtfilter.service.pace import Pace
from rtfilter.service.settings import parse_camera
from rtfilter.service.store import Store
from tests.live.support import wait_until

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.mark.parametrize("failure", [None, RtfilterError("no driver")])
def test_a_new_file_has_the_first_real_camera_and_the_virtual_one_if_there_is_a_driver(tmp_path, monkeypatch, failure):
    listed = [CameraInfo(0, "OBS Virtual Camera", True), CameraInfo(1, "Desk Cam", False)]
    monkeypatch.setattr(cameras, "list_cameras", lambda: listed)
    monkeypatch.setattr(cameras, "StandingCamera", Mock(side_effect=failure))
    first = Store(tmp_path / "new/settings.toml").prepare(cameras.first_cameras)
    virtual = {} if failure else {"virtual-camera": True}
    assert first.cameras == {"camera": {"source": "Desk Cam", "brighten": "auto", **virtual}}
    assert Store(tmp_path / "new/settings.toml").prepare(dict) == first


@pytest.mark.parametrize("source", [None, "0", "cam"])
def test_a_camera_that_was_unplugged_while_idle_is_not_replaced_by_another(monkeypatch, source):
    listed = [CameraInfo(0, "Desk Cam", False, "desk")]
    monkeypatch.setattr(address, "list_cameras", lambda: listed)
    opener = Opener()
    assert opener.find(source).target == 0
    listed[:] = [CameraInfo(0, "Bedroom Cam", False, "bedroom")]
    with pytest.raises(RtfilterError, match="Desk Cam is not connected"):
        opener.find(source)
    listed.append(CameraInfo(2, "Desk Cam", False, "another socket" if source == "cam" else "desk"))
    assert opener.find(source).target == 2


def test_the_switch_holds_a_camera_open_for_a_virtual_camera_that_outlasts_other_changes(monkeypatch):
    standing = Mock(readers=None, error=None, queue_size=1, close_timeout=1)
    monkeypatch.setattr(camera, "StandingCamera", opened := Mock(return_value=standing))
    table = {"source": "demo", "virtual-camera": True}
    until = partial(asyncio.to_thread, wait_until, what="the camera")

    async def use():
        desk = camera.Camera("desk", table)
        await until(lambda: desk.status()["needs_switch"])
        assert desk.state == "idle"
        desk.update(table | {"in-call": True})
        await until(lambda: standing.write.called)
        desk.update(table | {"in-call": True, "no-audio": True})
        await until(lambda: standing.close.called and desk.state == "running")
        assert opened.call_count == 1 and not standing.release.called
        desk.update({"source": "demo", "in-call": True})  # the page now hides the switch
        await until(lambda: standing.release.called and desk.state == "idle")
        desk.remove()

    asyncio.run(use())


def test_a_virtual_camera_that_takes_no_frames_says_so_and_ends_nothing(monkeypatch):
    device = Mock(device="none", write=Mock(side_effect=[None, RtfilterError("it takes no frames"), None]))
    monkeypatch.setattr(standing_camera, "VirtualCamera", Mock(return_value=device))
    standing, errors = standing_camera.StandingCamera(parse_camera({})), []
    for _ in range(2):
        standing.write(Mock())
        errors.append(standing.error)
    assert errors == ["it takes no frames", None]


@pytest.mark.parametrize(
    ("fps", "taken", "dropped", "is_behind"),
    [(None, 15, 0, False), (None, 88, 2, False), (None, 45, 45, True), (30, 88, 0, False), (30, 45, 0, True)],
)
def test_a_pipeline_is_behind_when_it_loses_frames_or_holds_its_source_back(fps, taken, dropped, is_behind):
    pace = Pace(fps)
    pace.note(100, 500, 200)
    pace.note(103, 500 + taken, 200 + dropped)
    assert pace.is_behind == is_behind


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
    assert camera.ranges()["exposure"] == (3, 2047, 150) and "gain" not in camera.ranges()
    camera.apply(controls.Controls(exposure=400, gain=9, mains_frequency=60))
    assert list(values.values()) == [400, controls.MANUAL, 2]
