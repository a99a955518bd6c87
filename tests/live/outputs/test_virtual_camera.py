"""Tests of the virtual camera, with a stand-in for its driver."""

import itertools
import struct
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from rtfilter.cli.main import main
from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import Size
from rtfilter.live.commands import Configure, State
from rtfilter.live.config import CameraConfig
from rtfilter.live.conversion import from_bgr
from rtfilter.live.outputs import loopback, virtual_camera
from rtfilter.live.outputs.packets import Header, Packet
from rtfilter.live.outputs.timeline import exact_rate
from rtfilter.live.outputs.virtual_camera import MOST_FAILED_WRITES, SET_UP_STEPS
from rtfilter.live.runner import Role
from rtfilter.live.sources.devices import CameraInfo
from rtfilter.service import cameras
from rtfilter.service.store import Store
from tests.live import support
from tests.live.support import LOG, number_of, numbered_picture, running, wait_until, write_clip

pyvirtualcam = pytest.importorskip("pyvirtualcam")


def open_camera(size, fps, device):
    return virtual_camera.VirtualCamera(device, LOG, Packet(Header(size, exact_rate(fps), is_live=True), b""))


def packet_of(image):
    return Packet(None, from_bgr(image))


@pytest.fixture
def backend(monkeypatch, tmp_path):
    """Give a back end that records what it is sent, and make it the only one that pyvirtualcam knows."""

    class Backend:
        opened, pictures, closed, refusal, on_send = [], [], [], None, None

        def __init__(self, *, width, height, fps, fourcc, device):
            if self.refusal:
                raise RuntimeError(self.refusal)
            self.shape = (height * 3 // 2, width)
            self.opened.append((width, height, fps, pyvirtualcam.util.decode_fourcc(fourcc), device))

        def send(self, frame):
            self.pictures.append(cv2.cvtColor(frame.reshape(self.shape), cv2.COLOR_YUV2BGR_I420))
            if Backend.on_send:
                Backend.on_send()

        def close(self):
            self.closed.append(self)

        def device(self):
            return "Test Camera"

    monkeypatch.setattr(pyvirtualcam.camera, "BACKENDS", {})
    monkeypatch.setattr(loopback, "DEVICES", tmp_path)
    pyvirtualcam.register_backend("test", Backend)
    return Backend


def test_a_file_is_sent_filtered_and_declared_as_i420(tmp_path, backend, capsys):
    clip = write_clip(tmp_path / "clip.mkv", 1, sigma=8)
    assert main(["live", str(clip), "--no-window", "--virtual-camera", "--virtual-device", "two"]) == 0
    assert backend.opened == [(96, 64, 25, pyvirtualcam.PixelFormat.I420.value, "two")]
    [picture] = backend.pictures
    assert number_of(picture) == 0
    assert picture.std() < 6
    assert len(backend.closed) == 1
    assert "Virtual camera: Test Camera, 96x64" in capsys.readouterr().err


def test_the_camera_stays_open_while_the_source_reconnects(server, backend, capsys):
    def restart_once():
        backend.on_send = None
        server.stop()
        server.start()

    backend.on_send = restart_once
    assert main(["live", server.url, "--no-window", "--virtual-camera", "--frames", "40"]) == 0
    assert "Reconnected" in capsys.readouterr().err
    assert len(backend.opened) == len(backend.closed) == 1


def test_the_size_is_even_and_never_changes(backend):
    camera = open_camera(Size(97, 65), 25, None)
    odd = numbered_picture(3, Size(97, 65), sigma=8)[..., :1].repeat(3, axis=2)
    camera.write(packet_of(odd))
    camera.write(packet_of(numbered_picture(3, Size(194, 130))))
    camera.close()
    np.testing.assert_allclose(np.array(backend.pictures, int), [odd[:64, :96], numbered_picture(3)], atol=1)


def test_on_macos_an_unusual_width_gets_bars_so_that_no_row_is_padded(backend, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    open_camera(Size(1280, 720), 25, None)
    open_camera(Size(96, 64), 25, None).write(packet_of(numbered_picture(3)))
    assert [opened[:2] for opened in backend.opened] == [(1280, 720), (128, 64)]
    np.testing.assert_allclose(backend.pictures[0][:, 16:-16].astype(int), numbered_picture(3), atol=1)
    assert not backend.pictures[0][:, :16].any()


linux_only = pytest.mark.skipif(sys.platform != "linux", reason="v4l2loopback is Linux's")


@linux_only
def test_on_linux_a_device_is_found_by_its_label_or_its_number(backend, tmp_path):
    for node, files in {"video0": {"name": "Desk"}, "video7": {"name": "rtfilter", "max_openers": "10"}}.items():
        (tmp_path / node).mkdir()
        for name, text in files.items():
            (tmp_path / node / name).write_text(text + "\n")
    for device in ("RTfilter", "7", "/dev/video7"):
        open_camera(Size(96, 64), 25, device)
    assert [opened[-1] for opened in backend.opened] == ["/dev/video7"] * 3
    with pytest.raises(RtfilterError, match=r"called Desk\. There are: rtfilter, /dev/video7$"):
        open_camera(Size(96, 64), 25, "Desk")


@linux_only
def test_on_linux_the_driver_is_told_the_rate_and_is_sent_whole_frames(backend, tmp_path, monkeypatch):
    requests, device = [], tmp_path / "device"
    monkeypatch.setattr("fcntl.ioctl", lambda *request: requests.append(request))
    backend.device = lambda _: str(device)
    device.touch()
    with device.open("rb"), device.open("wb") as writing:
        open_camera(Size(96, 64), 15000 / 1001, None).write(packet_of(numbered_picture(3)))
        [(descriptor, code, parameters), stream_on, _readers] = requests
        assert stream_on == (descriptor, 0x40045612, struct.pack("i", 2))  # or the driver would take no later writer
        assert descriptor == writing.fileno()
    assert (len(parameters), struct.unpack_from("5I", parameters)) == (code >> 16 & 0x3FFF, (2, 0, 0, 1001, 15000))
    assert number_of(cv2.cvtColor(np.fromfile(device, np.uint8).reshape(96, 96), cv2.COLOR_YUV2BGR_I420)) == 3


@linux_only
def test_on_linux_writes_that_go_on_failing_are_an_error(backend):
    backend.device = lambda _: "/dev/full"
    with Path("/dev/full").open("wb"):
        camera, frame = open_camera(Size(96, 64), 25, None), packet_of(numbered_picture(3))
        for _ in range(MOST_FAILED_WRITES - 1):
            camera.write(frame)
        with pytest.raises(RtfilterError, match=r"/dev/full takes no frames \(No space"):
            camera.write(frame)


def test_a_missing_driver_gives_the_set_up_steps_and_touches_no_file(tmp_path, backend, capsys):
    backend.refusal = "no loopback device"
    clip, old = write_clip(tmp_path / "clip.mkv", 1), tmp_path / "old.mp4"
    old.write_text("precious")
    assert main(["live", str(clip), "--no-window", "--virtual-camera", "--output", str(old), "--overwrite"]) == 1
    assert f"no loopback device).\n{SET_UP_STEPS[sys.platform]}" in capsys.readouterr().err
    assert old.read_text() == "precious"


def test_a_missing_library_says_how_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyvirtualcam", None)
    assert main(["live", str(write_clip(tmp_path / "clip.mkv", 1)), "--no-window", "--virtual-camera"]) == 1
    assert "pip install pyvirtualcam" in capsys.readouterr().err


@pytest.mark.parametrize("refusal", [None, "no driver"])
def test_a_new_file_has_the_first_real_camera_and_the_virtual_one_if_there_is_a_driver(
    tmp_path, monkeypatch, backend, refusal
):
    backend.refusal = refusal
    listed = [CameraInfo(0, "OBS Virtual Camera", True), CameraInfo(1, "Desk Cam", False)]
    monkeypatch.setattr(cameras, "list_cameras", lambda: listed)
    first = Store(tmp_path / "new/settings.toml").prepare(cameras.first_cameras)
    virtual = {} if refusal else {"virtual-camera": True}
    assert first.cameras == {"camera": {"source": "Desk Cam", "brighten": "auto", "white-balance": True, **virtual}}
    assert Store(tmp_path / "new/settings.toml").prepare(dict) == first and len(backend.closed) == len(backend.opened)


def test_the_switch_holds_a_camera_open_for_a_virtual_camera_that_outlasts_other_changes(backend):
    settings = {"method": "lee", "size": Size(96, 64), "virtual_camera": True}
    frames = itertools.repeat(support.frame_of(numbered_picture(20)))
    with running(frames, role=Role(is_service=True), **settings) as runner:
        wait_until(lambda: runner.status.needs_switch, "the switch")
        assert runner.status.state is State.IDLE and not backend.pictures[-1].any()
        for audio in (True, False):
            runner.send(Configure(CameraConfig(in_call=True, audio=audio, **settings)))
            count = len(backend.pictures)
            wait_until(lambda count=count: len(backend.pictures) > count + 20 and backend.pictures[-1].any(), "frames")
        assert (len(backend.opened), len(backend.closed)) == (1, 0)
        runner.send(Configure(CameraConfig(in_call=True)))  # the page now hides the switch
        wait_until(lambda: backend.closed and runner.status.state is State.IDLE, "the camera to be let go")
