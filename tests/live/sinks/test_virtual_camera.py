"""Tests of the virtual camera, with a stand-in for its driver."""

import sys

import cv2
import numpy as np
import pytest

from rtfilter.cli.main import main
from rtfilter.live.frames import Size
from rtfilter.live.sinks.virtual_camera import SET_UP_STEPS, VirtualCamera
from tests.live.support import frame_of, number_of, numbered_picture, write_clip

pyvirtualcam = pytest.importorskip("pyvirtualcam")


@pytest.fixture
def backend(monkeypatch):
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
    assert main(["live", server.url, "--no-window", "--virtual-camera", "--frames", "25"]) == 0
    assert "Reconnected" in capsys.readouterr().err
    assert len(backend.opened) == len(backend.closed) == 1


def test_the_size_is_even_and_never_changes(backend):
    camera = VirtualCamera(Size(97, 65), 25, None)
    odd = numbered_picture(3, Size(97, 65), sigma=8)[..., :1].repeat(3, axis=2)
    camera.write(frame_of(odd))
    camera.write(frame_of(numbered_picture(3, Size(194, 130))))
    camera.close()
    np.testing.assert_allclose(np.array(backend.pictures, int), [odd[:64, :96], numbered_picture(3)], atol=1)


def test_a_missing_driver_gives_the_set_up_steps_and_touches_no_file(tmp_path, backend, capsys):
    backend.refusal = "no loopback device"
    clip, old = write_clip(tmp_path / "clip.mkv", 1), tmp_path / "old.mp4"
    old.write_text("precious")
    assert main(["live", str(clip), "--no-window", "--virtual-camera", "--output", str(old), "--overwrite"]) == 1
    assert f"no loopback device\n{SET_UP_STEPS[sys.platform]}" in capsys.readouterr().err
    assert old.read_text() == "precious"


def test_a_missing_library_says_how_to_install_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyvirtualcam", None)
    assert main(["live", str(write_clip(tmp_path / "clip.mkv", 1)), "--no-window", "--virtual-camera"]) == 1
    assert "pip install pyvirtualcam" in capsys.readouterr().err
