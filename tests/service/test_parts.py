"""The settings file, the first camera, readers of the virtual camera, a camera's controls, and starting at login."""

import os
import plistlib
import struct
import subprocess
import sys

import pytest

from rtfilter.cli.main import main
from rtfilter.live.sources import controls
from rtfilter.live.sources.address import CameraInfo
from rtfilter.service import cameras, readers
from rtfilter.service.store import SettingsFileError, Store

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "version: this rtfilter reads version 1"),
        ('version = 1\n\n[cameras.a\nsource = "x"', "line 3"),
        ("strength = 2", "strength: there is no such key here"),
        ("[cameras.a]\nrotate = 45", "cameras.a.rotate: invalid choice"),
        ('[cameras.a]\noutput = ["a.xyz"]', "cameras.a.output: cannot tell"),
        ('cameras = ["a"]', "cameras: each must be a table"),
    ],
)
def test_a_mistake_is_named_and_the_file_is_left_as_it_is(tmp_path, text, cause):
    (path := tmp_path / "settings.toml").write_text(text)
    with pytest.raises(SettingsFileError, match=cause):
        Store(path).prepare(dict)
    assert path.read_text() == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it_gets_a_token_and_keeps_its_comments(tmp_path, encoding):
    (path := tmp_path / "settings.toml").write_bytes(
        '# été\r\n[cameras."a b.c"]\r\nsource = 0 # first\r\n'.encode(encoding)
    )
    token = Store(path).prepare(dict).token
    assert Store(path).change("a b.c", {"mirror": True}) == (token, {"a b.c": {"source": 0, "mirror": True}})
    assert "# été" in path.read_text("utf-8") and "# first" in path.read_text("utf-8")
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600
    assert list(tmp_path.iterdir()) == [path]


def test_a_new_file_has_the_first_real_camera_and_the_virtual_one_if_there_is_a_driver(tmp_path, monkeypatch):
    listed = [CameraInfo(0, "OBS Virtual Camera", True), CameraInfo(1, "Desk Cam", False)]
    monkeypatch.setattr(cameras, "list_cameras", lambda: listed)
    first = Store(tmp_path / "new/settings.toml").prepare(cameras.first_cameras)
    assert first.cameras == {"camera": {"source": "Desk Cam", "brighten": "auto", "virtual-camera": True}}
    assert Store(tmp_path / "new/settings.toml").prepare(dict) == first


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


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_autostart_off_undoes_on_and_leaves_a_file_that_is_not_ours(tmp_path, monkeypatch, capsys, platform):
    main(["autostart", "status"])  # imports all that it needs for this system
    for name in ("HOME", "XDG_CONFIG_HOME", "APPDATA"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(sys, "platform", platform)

    def files():
        return [path for path in tmp_path.rglob("*") if not path.is_dir()]

    assert (
        main(["autostart", "on", "--settings", "/100% $a b.toml"])
        == main(["autostart", "on", "--settings", "/100% $a b.toml"])
        == 0
    )
    assert ("sudo tee" in capsys.readouterr().out) == (platform == "linux")
    (entry,) = (path for path in files() if not path.is_symlink())
    if platform == "darwin":
        assert plistlib.loads(entry.read_bytes())["ProgramArguments"][-1] == "--settings=/100% $a b.toml"
    else:
        assert f'"--settings=/100%% {"$$" if platform == "linux" else "$"}a b.toml"' in entry.read_text()
    assert main(["autostart", "off"]) == 0 and not files()
    assert "is off" in capsys.readouterr().out
    entry.write_text("mine")
    assert main(["autostart", "on"]) == main(["autostart", "off"]) == 1
    assert entry.read_text() == "mine"
