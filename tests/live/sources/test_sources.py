"""Tests of opening, pacing and reopening files, streams and stand-in cameras."""

import json
import os
import sys
import tempfile
import threading
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from itertools import count, islice, repeat
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from rtfilter.cli.main import main
from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import ColourTags, Size
from rtfilter.live.config import CameraConfig
from rtfilter.live.conversion import to_bgr
from rtfilter.live.sources import devices, permission, stream
from rtfilter.live.sources.devices import Finder, parse_address
from rtfilter.live.sources.named import NamedSource
from tests.live.support import LOG, SIZE, number_of, numbered_picture, write_clip
from tests.programs import posix_only

REAL_CAPTURE = cv2.VideoCapture


class FakeTime:
    """A stand-in for both the clock and the stop event, whose waits take no real time and are recorded."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        self.waits = []
        for module in ("rtfilter.live.clock", permission.__name__):
            monkeypatch.setattr(f"{module}.time", SimpleNamespace(perf_counter=lambda: self.now, sleep=self.wait))

    def is_set(self):
        return False

    def wait(self, seconds):
        if seconds > 0:
            self.now += seconds
            self.waits.append(seconds)


class FakeCamera:
    """A stand-in for cv2.VideoCapture that records what is asked of it, and grants none of it."""

    def __init__(self, pictures=(), fps=15):
        self.pictures = iter(pictures)
        self.requests = {}
        self.released = False
        self.granted = {cv2.CAP_PROP_FPS: fps, cv2.CAP_PROP_FOURCC: cv2.VideoWriter.fourcc(*"YUYV")}

    def read(self):
        return True, next(self.pictures, None)

    def set(self, key, value):
        REAL_CAPTURE().set(key, value)  # which refuses a value of the wrong type
        self.requests[key] = value

    def get(self, key):
        return self.granted.get(key, -1)

    def release(self):
        self.released = True


@pytest.fixture
def clock(monkeypatch):
    return FakeTime(monkeypatch)


@pytest.fixture
def plug_in(monkeypatch):
    """Give a function that sets which cameras the next calls of cv2.VideoCapture return."""

    def plug(*cameras):
        queue = iter(cameras)
        monkeypatch.setattr(cv2, "VideoCapture", lambda *_: next(queue))

    return plug


def open_source(text, *, paced=False, **settings):
    return NamedSource(CameraConfig(str(text), **settings), LOG, paced=paced)


def frames(source, stop=None, limit=None):
    """Return the frames of one attempt at a source. A camera's loss ends them."""
    found = []
    with closing(source.play(stop or threading.Event())) as played:
        try:
            found.extend(islice(played, limit))
        except RtfilterError:
            if not found:
                raise
    return found


def first(source):
    return frames(source, limit=1)[0]


def numbers(source, stop=None, limit=None):
    return [number_of(frame.original) for frame in frames(source, stop, limit)]


@pytest.mark.parametrize("name", ["a b 100%d 影.mkv", *(["a:b.mkv", "not unicode \udcff.mkv"] * (os.name == "posix"))])
def test_a_file_of_any_name_gives_every_picture(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write_clip(Path("clip.mkv"), 5).rename(name)
    assert numbers(open_source(name)) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("options", "waits"), [({"paced": True}, [0.1] * 3), ({"paced": True, "fps": 2}, [0.5] * 3)])
def test_a_file_plays_at_its_own_rate_unless_given_one(tmp_path, clock, options, waits):
    numbers(open_source(write_clip(tmp_path / "clip.mkv", 4, fps=10), **options), clock)
    assert clock.waits == pytest.approx(waits)


def test_an_unpaced_file_never_waits(tmp_path, clock):
    assert numbers(open_source(write_clip(tmp_path / "clip.mkv", 3)), clock) == [0, 1, 2]
    assert clock.waits == []


def test_a_file_is_scaled_to_the_size_asked_for(tmp_path):
    picture = first(open_source(write_clip(tmp_path / "clip.mkv", 2), size=Size(48, 48))).original
    assert picture.size == (48, 48)
    assert [to_bgr(picture)[row].max() for row in (7, 8, 39, 40)] == [0, 30, 30, 0]


def test_a_file_on_a_server_is_a_file(tmp_path):
    write_clip(tmp_path / "clip.mkv", 5)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        source = open_source(f"http://127.0.0.1:{server.server_port}/clip.mkv")
        assert not first(source).signal.is_live
        assert numbers(source) == [0, 1, 2, 3, 4]
        server.shutdown()


def test_a_stream_that_never_sends_times_out(server, monkeypatch):
    monkeypatch.setattr(stream, "OPENING_SECONDS", 1)
    server.stalled = True
    with pytest.raises(RtfilterError, match=r"no answer in 1 s.*that the server is running"):
        first(open_source(server.url))


def test_a_picture_is_turned_and_then_mirrored(plug_in):
    picture = numbered_picture(0)
    picture[0, 0] = 255
    plug_in(FakeCamera([picture]))
    turned = first(open_source(0, rotate=90, mirror=True)).original
    assert (turned.size, turned.planes[0][0, 0]) == (SIZE[::-1], 235)


def test_a_camera_is_asked_for_mjpg_first_and_what_it_grants_is_reported(plug_in, caplog):
    caplog.set_level("INFO")
    plug_in(camera := FakeCamera([numbered_picture(0)]))
    frame = first(open_source(0))
    assert list(camera.requests.items()) == [
        *[(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))] * (sys.platform == "linux"),
        (cv2.CAP_PROP_FRAME_WIDTH, 1280),
        (cv2.CAP_PROP_FRAME_HEIGHT, 720),
        (cv2.CAP_PROP_FPS, 30),
        (cv2.CAP_PROP_CONVERT_RGB, 0),
    ]
    assert (frame.original.size, frame.signal.fps, camera.released) == (SIZE, 15, True)
    assert caplog.messages == ["camera 0: 96x64 at 15 fps YUYV"]


@pytest.mark.parametrize("exposure", ["auto", -5])
def test_on_windows_the_exposure_is_set_with_values_that_opencv_takes(plug_in, connect, monkeypatch, exposure):
    connect()
    monkeypatch.setattr(sys, "platform", "win32")
    plug_in(camera := FakeCamera([numbered_picture(0)]))
    first(open_source(0, exposure=exposure, gain=7))
    assert (camera.requests[cv2.CAP_PROP_AUTO_EXPOSURE], camera.requests[cv2.CAP_PROP_GAIN]) == (exposure == "auto", 7)


def test_a_camera_that_windows_offers_only_through_directshow_is_named(monkeypatch):
    only = {cv2.CAP_MSMF: [], cv2.CAP_DSHOW: [SimpleNamespace(index=0, name="NVIDIA Broadcast", path="")]}
    monkeypatch.setattr("cv2_enumerate_cameras.enumerate_cameras", only.get)
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform="win32"))
    with pytest.raises(RtfilterError, match=r"NVIDIA Broadcast cannot be used.* DirectShow"):
        first(open_source("nvidia"))


@pytest.mark.parametrize("source", [0, "webcam"])
def test_a_lost_camera_is_never_replaced_by_another_that_takes_its_number(monkeypatch, source):
    desk, room = (SimpleNamespace(name="Webcam", path=path, shows=n) for n, path in enumerate(("usb#desk", "usb#room")))
    plugged = [desk, room]

    def open_camera(index, backend):
        assert backend == cv2.CAP_MSMF
        return FakeCamera([numbered_picture(plugged[index].shows)])

    listed = lambda _: [SimpleNamespace(index=index, **vars(each)) for index, each in enumerate(plugged)]  # noqa: E731
    monkeypatch.setattr("cv2_enumerate_cameras.enumerate_cameras", listed)
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(cv2, "VideoCapture", open_camera)
    camera = open_source(source)
    assert numbers(camera) == [desk.shows]
    plugged[:] = [room]
    with pytest.raises(RtfilterError, match="Webcam is not connected"):
        first(camera)
    plugged.append(desk)
    assert numbers(camera) == [desk.shows]


@pytest.mark.parametrize("was_listed", [True, False], ids=["while it opens", "for one that was never listed"])
def test_another_camera_that_appears_under_the_number_is_not_read(monkeypatch, connect, plug_in, was_listed):
    connect(*["Desk"] * was_listed)
    plug_in(FakeCamera([numbered_picture(0)]))
    source = open_source(70)
    assert numbers(source) == [0]
    stranger = FakeCamera([numbered_picture(1)])
    connect("Desk" if was_listed else "Room")
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: connect("Room") or stranger)
    with pytest.raises(RtfilterError, match="not connected"):
        first(source)
    assert stranger.released == was_listed


@pytest.mark.parametrize("source", [None, "0", "cam"])
def test_a_camera_that_was_unplugged_while_idle_is_not_replaced_by_another(monkeypatch, source):
    listed = [devices.CameraInfo(0, "Desk Cam", False, "desk")]
    monkeypatch.setattr(devices, "list_cameras", lambda: listed)
    finder = Finder(source)
    assert finder.find().target == 0
    listed[:] = [devices.CameraInfo(0, "Bedroom Cam", False, "bedroom")]
    with pytest.raises(RtfilterError, match="Desk Cam is not connected"):
        finder.find()
    listed.append(devices.CameraInfo(2, "Desk Cam", False, "another socket" if source == "cam" else "desk"))
    assert finder.find().target == 2


@posix_only
def test_on_linux_a_camera_is_known_by_its_socket_and_serial_and_not_by_its_number(monkeypatch, connect, tmp_path):
    def plug(*cameras):
        monkeypatch.setattr(devices, "VIDEO_DEVICES", folder := Path(tempfile.mkdtemp(dir=tmp_path)))
        for number, (socket, serial) in enumerate(cameras, 70):
            (interface := tmp_path / socket / "1.0").mkdir(parents=True, exist_ok=True)
            (tmp_path / socket / "serial").write_text(serial)
            (folder / f"video{number}").mkdir()
            (folder / f"video{number}/device").symlink_to(interface)
        connect(*["Webcam"] * len(cameras))

    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform="linux"))
    plug(("left", "A"))
    identity = devices.list_cameras()[0].identity
    for cameras, number in (([("right", "A")], None), ([("left", "B")], None), ([("right", "B"), ("left", "A")], 71)):
        plug(*cameras)
        assert next((each.number for each in devices.list_cameras() if each.identity == identity), None) == number


class RawCamera(FakeCamera):
    """A stand-in that hands over these buffers while it is asked not to convert, and otherwise a BGR picture."""

    def __init__(self, code, buffers):
        super().__init__(buffers)
        self.granted[cv2.CAP_PROP_FOURCC] = cv2.VideoWriter.fourcc(*code)
        self.granted |= {cv2.CAP_PROP_FRAME_WIDTH: SIZE.width, cv2.CAP_PROP_FRAME_HEIGHT: SIZE.height}

    def read(self):
        return (True, numbered_picture(7)) if self.requests[cv2.CAP_PROP_CONVERT_RGB] else super().read()

    def set(self, key, value):
        super().set(key, value)
        return True


RAMPS = np.dstack([*np.indices(SIZE[::-1]) * 2 + 30, np.full(SIZE[::-1], 180)]).astype(np.uint8)
LUMA, CHROMA = np.split(cv2.cvtColor(RAMPS, cv2.COLOR_BGR2YUV_I420).ravel(), [SIZE.width * SIZE.height])
BUFFERS = {
    "MJPG": cv2.imencode(".jpg", RAMPS, [cv2.IMWRITE_JPEG_QUALITY, 98])[1].reshape(1, -1),
    "YUYV": cv2.cvtColor(RAMPS, cv2.COLOR_BGR2YUV_YUY2),
    "YUY2": cv2.cvtColor(RAMPS, cv2.COLOR_BGR2YUV_YUY2).reshape(1, -1),
    "NV12": np.concatenate([LUMA, CHROMA.reshape(2, -1).T.ravel()])[None],
}


@pytest.mark.parametrize("code", BUFFERS)
def test_a_cameras_own_format_is_read_as_planes_and_a_damaged_frame_is_skipped(plug_in, code):
    plug_in(RawCamera(code, [np.zeros((1, 99), np.uint8), BUFFERS[code]]))
    image = first(open_source(0)).original
    assert image.tags == ColourTags(full_range=code == "MJPG")
    np.testing.assert_allclose(to_bgr(image).astype(int), RAMPS, atol=5)


def test_a_camera_that_pads_its_jpegs_prints_nothing(plug_in, capfd):
    jpeg = BUFFERS["MJPG"].tobytes()
    padded = np.frombuffer(jpeg[:-2] + bytes(300) + jpeg[-2:] + bytes(50), np.uint8)[None]
    plug_in(RawCamera("MJPG", [padded]))
    np.testing.assert_allclose(to_bgr(first(open_source(0)).original).astype(int), RAMPS, atol=5)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(("code", "buffer"), [("H264", None), ("YUYV", np.zeros((64, 128, 2), np.uint8))])
def test_an_unknown_format_or_padded_rows_are_left_to_opencv(plug_in, code, buffer):
    plug_in(RawCamera(code, repeat(buffer)))
    assert number_of(first(open_source(0)).original) == 7


@pytest.mark.parametrize("reported", [-1, 0, 1000, 90000, float("nan")])
def test_an_implausible_rate_is_replaced(plug_in, reported):
    plug_in(FakeCamera([numbered_picture(0)], fps=reported))
    assert first(open_source(0)).signal.fps == 30


def test_a_missing_camera_says_what_to_try(plug_in):
    plug_in(FakeCamera())
    with pytest.raises(RtfilterError, match=r"cannot read from camera 0.*rtfilter demo"):
        first(open_source(0))


def once_a_second(clock, pictures):
    """Yield the pictures, moving the clock on by a second before each."""
    for picture in pictures:
        clock.now += 1
        yield picture


def test_an_unplugged_camera_that_repeats_its_last_picture_is_reopened(plug_in, clock):
    plug_in(FakeCamera(once_a_second(clock, repeat(numbered_picture(0)))), FakeCamera(map(numbered_picture, count(1))))
    source = open_source(0)
    assert numbers(source, clock, limit=9) == [0] * 4
    assert numbers(source, clock, limit=2) == [1, 2]


def test_a_camera_that_truly_shows_a_still_picture_is_reopened_only_once(plug_in, clock):
    plug_in(*(FakeCamera(once_a_second(clock, repeat(numbered_picture(0)))) for _ in range(2)))
    source = open_source(0)
    assert [len(frames(source, clock, limit=30)) for _ in range(2)] == [4, 30]


def thirty_a_second(clock):
    """Yield pictures without end, at uneven times that average 30 a second."""
    for number in count():
        clock.now += 1 / 30 + 0.001 * (number % 3 - 1)
        yield numbered_picture(number)


@pytest.fixture
def macos(monkeypatch, connect):
    """Give a function that makes this a Mac, whose permission for cameras is what the argument returns."""

    def become(status):
        device = SimpleNamespace(authorizationStatusForMediaType_=lambda _: status())
        monkeypatch.setitem(sys.modules, "AVFoundation", SimpleNamespace(AVCaptureDevice=device, AVMediaTypeVideo="v"))
        monkeypatch.setattr(sys, "platform", "darwin")

    connect()
    return become


def test_on_macos_the_permission_prompt_is_waited_for_and_the_rate_is_measured(plug_in, clock, macos, caplog):
    caplog.set_level("INFO")
    macos(lambda: permission.UNDECIDED if clock.now < 20 else permission.AUTHORIZED)
    plug_in(FakeCamera(), FakeCamera(thirty_a_second(clock), fps=1))
    assert first(open_source(0)).signal.fps == 30
    assert "If macOS asks, allow" in caplog.text


@pytest.mark.parametrize(("answer", "seconds"), [(2, 5), (permission.UNDECIDED, 60)], ids=["refused", "no answer"])
def test_on_macos_a_refused_camera_is_tried_once_and_the_setting_is_named(plug_in, clock, macos, answer, seconds):
    macos(lambda: permission.UNDECIDED if clock.now < 5 else answer)
    plug_in(FakeCamera())
    with pytest.raises(RtfilterError, match="Privacy & Security"):
        first(open_source(0))
    assert clock.now == seconds


@pytest.mark.parametrize("fps", [15, 24, 1])
def test_a_camera_that_grants_more_than_the_rate_asked_for_is_thinned_evenly(plug_in, clock, macos, fps):
    macos(lambda: permission.AUTHORIZED)
    plug_in(FakeCamera(thirty_a_second(clock)))
    played = frames(open_source(0, fps=fps), clock, 25)
    times = [frame.time for frame in played]
    assert played[0].signal.fps == fps
    np.testing.assert_allclose(np.array(times) - times[0], np.arange(25) / fps, atol=0.6 / 30)


@pytest.mark.parametrize(("system", "backend"), [("win32", cv2.CAP_MSMF), ("darwin", cv2.CAP_AVFOUNDATION)])
def test_only_linux_is_asked_for_mjpg_and_the_rate_follows_the_size(monkeypatch, connect, system, backend):
    connect()
    cameras = {backend: FakeCamera([numbered_picture(0)])}
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(cv2, "VideoCapture", lambda _, asked: cameras[asked])
    first(open_source(0))
    assert list(cameras[backend].requests)[:3] == [
        cv2.CAP_PROP_FRAME_WIDTH,
        cv2.CAP_PROP_FRAME_HEIGHT,
        cv2.CAP_PROP_FPS,
    ]
    assert cv2.CAP_PROP_FOURCC not in cameras[backend].requests


@pytest.fixture
def connect(monkeypatch):
    """Give a function that sets the names of the cameras that the system lists, numbered from 70."""

    def connected(*names):
        found = [
            SimpleNamespace(index=index, name=name, path=name, vid=1, pid=2) for index, name in enumerate(names, 70)
        ]
        monkeypatch.setattr("cv2_enumerate_cameras.enumerate_cameras", lambda _: found[::-1])

    return connected


def test_our_own_virtual_camera_is_never_the_default(connect):
    connect("rtfilter", "OBS Virtual Camera", "Desk Cam")
    assert parse_address(None).target == 72
    connect("rtfilter")
    with pytest.raises(RtfilterError, match="no camera but the virtual rtfilter"):
        parse_address(None)


def test_a_camera_is_found_by_part_of_its_name_unless_a_file_has_that(connect, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    connect("Desk Cam", "Desk Cam 4K", "Door")
    assert [parse_address(text).target for text in ("4k", "desk cam", "DOOR")] == [71, 70, 72]
    with pytest.raises(RtfilterError, match="several cameras: 70, Desk Cam; 71, Desk Cam 4K"):
        parse_address("desk")
    Path("Door").touch()
    assert parse_address("Door").origin is devices.Origin.FILE


def test_a_camera_is_found_however_the_letters_of_its_name_are_encoded(connect):
    connect("Came\N{COMBINING ACUTE ACCENT}ra FaceTime", "Zoe\N{NO-BREAK SPACE}4K")
    typed = "cam\N{LATIN SMALL LETTER E WITH ACUTE}ra", "zoe \N{FULLWIDTH DIGIT FOUR}k"
    assert [parse_address(text).target for text in typed] == [70, 71]


def test_the_cameras_are_listed(connect, capsys):
    connect("Desk Cam", "rtfilter")
    assert main(["cameras"]) == 0
    assert capsys.readouterr().out == "70  Desk Cam\n71  rtfilter (virtual)\n"
    assert main(["cameras", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[1] == {"index": 71, "name": "rtfilter", "virtual": True}
