"""Tests of opening, pacing and reopening files, streams and stand-in cameras."""

import json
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
from rtfilter.frames.yuv import ColourTags
from rtfilter.live import sources
from rtfilter.live.conversion import to_bgr
from rtfilter.live.frames import Size
from rtfilter.live.geometry import Transform
from rtfilter.live.pipeline import Pipeline
from rtfilter.live.sources import address, pacing, permission
from rtfilter.live.sources import camera as camera_module
from rtfilter.live.sources.address import parse_address
from tests.live.support import SIZE, number_of, numbered_picture, play, wait_until, write_clip


class FakeTime:
    """A stand-in for both the clock and the stop event, whose waits take no real time and are recorded."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        self.waits = []
        for module in (pacing, camera_module, permission):
            monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: self.now, sleep=self.wait))

    def is_set(self):
        return False

    def wait(self, seconds):
        self.now += seconds
        self.waits.append(seconds)
        return False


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


def open_source(text, *, fps=None, paced=False, **transform):
    return sources.open_source(parse_address(str(text)), Transform(**transform), fps=fps, paced=paced, sound=True)


def numbers(source, stop=None, limit=None):
    """Return the numbers of a source's pictures."""
    with closing(source.pictures(stop or threading.Event())) as pictures:
        return [number_of(picture.image) for picture in islice(pictures, limit)]


@pytest.mark.parametrize("name", ["a b:c 100%d 影.mkv", "not unicode \udcff.mkv"])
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


def test_playing_makes_up_for_a_hiccup_but_does_not_rush_after_a_pause(clock):
    pacer = pacing.Pacer(clock)
    for delay in (0, 0.05, 0, 60, 0):
        clock.now += delay
        pacer.wait(0.04)
    assert clock.waits == pytest.approx([0, 0.03, 0.04])


def test_a_file_is_scaled_to_the_size_asked_for(tmp_path):
    source = open_source(write_clip(tmp_path / "clip.mkv", 2), size=Size(48, 48))
    picture = next(source.pictures(threading.Event())).image
    assert Size.of(picture) == source.size == (48, 48)
    assert [picture[row].max() for row in (7, 8, 39, 40)] == [0, 30, 30, 0]


def test_a_file_on_a_server_is_a_file(tmp_path):
    write_clip(tmp_path / "clip.mkv", 5)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        source = open_source(f"http://127.0.0.1:{server.server_port}/clip.mkv")
        assert not source.is_live
        assert numbers(source) == [0, 1, 2, 3, 4]
        server.shutdown()


def test_a_stream_is_reopened_after_a_stall_and_after_a_restart(server, capsys):
    source, stop, received = open_source(server.url), threading.Event(), []

    def read():
        for picture in source.pictures(stop):
            if stop.is_set():
                return
            received.append(picture)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    wait_until(lambda: received, "the first picture")
    for lose, restore in (
        (partial(setattr, server, "stalled", True), partial(setattr, server, "stalled", False)),
        (server.stop, server.start),
    ):
        lose()
        wait_until(lambda: source.is_lost, "the loss")
        received.clear()
        restore()
        wait_until(lambda: received and not source.is_lost, "pictures after the loss")
    stop.set()
    reader.join()
    assert server.connections >= 3
    name = f"http://127.0.0.1:{server.port}"
    assert capsys.readouterr().err.splitlines()[:4] == [f"Lost {name}; reconnecting.", f"Reconnected to {name}."] * 2


def test_a_slow_filter_skips_a_streams_stale_frames(server):
    filtered = []

    def slow_filter(picture):
        filtered.append(number_of(picture))
        dropped = pipeline.dropped
        wait_until(lambda: len(filtered) > 1 or pipeline.dropped >= dropped + 6, "drops")
        return picture

    pipeline = Pipeline(open_source(server.url), slow_filter, limit=2)
    play(pipeline)
    assert (filtered[1] - filtered[0]) % 50 > 5


def test_a_stream_that_never_sends_times_out(server):
    server.stalled = True
    with pytest.raises(RtfilterError, match="that the server is running"):
        open_source(server.url)


def test_a_picture_is_turned_and_then_mirrored(plug_in):
    picture = numbered_picture(0)
    picture[0, 0] = 255
    plug_in(FakeCamera([picture]))
    source = open_source(0, rotate=90, mirror=True)
    assert source.size == SIZE[::-1]
    assert source.first_image[0, 0, 0] == 255


def test_a_camera_is_asked_for_mjpg_first_and_what_it_grants_is_reported(plug_in, capsys):
    plug_in(camera := FakeCamera([numbered_picture(0)]))
    source = open_source(0)
    assert list(camera.requests.items()) == [
        (cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG")),
        (cv2.CAP_PROP_FRAME_WIDTH, 1280),
        (cv2.CAP_PROP_FRAME_HEIGHT, 720),
        (cv2.CAP_PROP_FPS, 30),
        (cv2.CAP_PROP_CONVERT_RGB, 0),
    ]
    assert (source.size, source.fps) == (SIZE, 15)
    assert capsys.readouterr().err == "camera 0: 96x64 at 15 fps YUYV\n"


def test_a_lost_camera_is_never_replaced_by_another_that_takes_its_number(monkeypatch, clock):
    desk, room = (SimpleNamespace(name="Webcam", path=path, shows=n) for n, path in enumerate(("usb#desk", "usb#room")))
    plugged = [desk, room]

    def open_camera(index=None, backend=None):
        assert index is None or backend == cv2.CAP_MSMF
        return FakeCamera([] if index is None else [numbered_picture(plugged[index].shows)] * 2)

    def wait(_):
        """The desk's camera is away for two tries, and comes back after the other."""
        clock.waits.append(0)
        plugged[:] = [room] if len(clock.waits) < 3 else [room, desk]

    listed = lambda _: [SimpleNamespace(index=index, **vars(each)) for index, each in enumerate(plugged)]  # noqa: E731
    monkeypatch.setattr("cv2_enumerate_cameras.enumerate_cameras", listed)
    monkeypatch.setattr(address, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(cv2, "VideoCapture", open_camera)
    assert numbers(open_source(0), SimpleNamespace(is_set=bool, wait=wait), limit=3) == [desk.shows] * 3
    assert len(clock.waits) == 3


@pytest.mark.parametrize("was_listed", [True, False], ids=["while it opens", "for one that was never listed"])
def test_another_camera_that_appears_under_the_number_is_not_read(monkeypatch, connect, was_listed):
    chosen, stranger, tries = FakeCamera([numbered_picture(0)] * 2), FakeCamera([numbered_picture(1)]), count(1)
    unopened = [chosen]

    def open_camera(index=None, _=None):
        if unopened:
            return unopened.pop()
        connect("Room")
        return FakeCamera() if index is None else stranger

    def wait(_):
        if not was_listed:
            connect("Room")
        return next(tries) > 3

    connect(*["Desk"] * was_listed)
    monkeypatch.setattr(cv2, "VideoCapture", open_camera)
    assert numbers(open_source(70), SimpleNamespace(is_set=bool, wait=wait)) == [0]
    assert stranger.released == was_listed


def test_on_linux_a_camera_is_known_by_its_socket_and_serial_and_not_by_its_number(monkeypatch, connect, tmp_path):
    def plug(*cameras):
        monkeypatch.setattr(address, "VIDEO_DEVICES", devices := Path(tempfile.mkdtemp(dir=tmp_path)))
        for number, (socket, serial) in enumerate(cameras, 70):
            (interface := tmp_path / socket / "1.0").mkdir(parents=True, exist_ok=True)
            (tmp_path / socket / "serial").write_text(serial)
            (devices / f"video{number}").mkdir()
            (devices / f"video{number}/device").symlink_to(interface)
        connect(*["Webcam"] * len(cameras))

    monkeypatch.setattr(address, "sys", SimpleNamespace(platform="linux"))
    plug(("left", "A"))
    identity = address.identity_of(70)
    for cameras, number in (([("right", "A")], None), ([("left", "B")], None), ([("right", "B"), ("left", "A")], 71)):
        plug(*cameras)
        assert address.number_of(identity) == number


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
    image = open_source(0).first_image
    assert image.tags == ColourTags(full_range=code == "MJPG")
    np.testing.assert_allclose(to_bgr(image).astype(int), RAMPS, atol=5)


def test_a_camera_that_pads_its_jpegs_prints_nothing(plug_in, capfd):
    jpeg = BUFFERS["MJPG"].tobytes()
    padded = np.frombuffer(jpeg[:-2] + bytes(300) + jpeg[-2:] + bytes(50), np.uint8)[None]
    plug_in(RawCamera("MJPG", [padded]))
    np.testing.assert_allclose(to_bgr(open_source(0).first_image).astype(int), RAMPS, atol=5)
    assert capfd.readouterr().err == "camera 0: 96x64 at 15 fps MJPG\n"


@pytest.mark.parametrize(("code", "buffer"), [("H264", None), ("YUYV", np.zeros((64, 128, 2), np.uint8))])
def test_an_unknown_format_or_padded_rows_are_left_to_opencv(plug_in, code, buffer):
    plug_in(RawCamera(code, repeat(buffer)))
    np.testing.assert_array_equal(open_source(0).first_image, numbered_picture(7))


@pytest.mark.parametrize("reported", [-1, 0, 1000, 90000, float("nan")])
def test_an_implausible_rate_is_replaced(plug_in, reported):
    plug_in(FakeCamera([numbered_picture(0)], fps=reported))
    assert open_source(0).fps == 30


def test_a_missing_camera_says_what_to_try(plug_in):
    plug_in(FakeCamera())
    with pytest.raises(RtfilterError, match=r"cannot read from camera 0.*rtfilter demo"):
        open_source(0)


def test_reopening_backs_off_and_starts_afresh_after_a_success(plug_in, clock):
    pictures = [numbered_picture(number) for number in range(4)]
    cameras = [FakeCamera(pictures[:2]), *(FakeCamera() for _ in range(6)), *map(FakeCamera, zip(pictures[2:]))]
    plug_in(*cameras)
    assert numbers(open_source(0), clock, limit=3) == [1, 2, 3]
    assert clock.waits == [0.25, 0.5, 1, 2, 4, 5, 5, 0.25]
    assert all(camera.released for camera in cameras)


def once_a_second(clock, pictures):
    """Yield the pictures, moving the clock on by a second before each."""
    for picture in pictures:
        clock.now += 1
        yield picture


def test_an_unplugged_camera_that_repeats_its_last_picture_is_reopened(plug_in, clock):
    plug_in(FakeCamera(once_a_second(clock, repeat(numbered_picture(0)))), FakeCamera(map(numbered_picture, count(1))))
    assert numbers(open_source(0), clock, limit=6) == [0, 0, 0, 0, 1, 2]


def test_a_camera_that_truly_shows_a_still_picture_is_reopened_only_once(plug_in, clock):
    plug_in(*(FakeCamera(once_a_second(clock, repeat(numbered_picture(0)))) for _ in range(2)))
    assert numbers(open_source(0), clock, limit=30) == [0] * 30
    assert len(clock.waits) == 1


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


def test_on_macos_the_permission_prompt_is_waited_for_and_the_rate_is_measured(plug_in, clock, macos, capsys):
    macos(lambda: permission.UNDECIDED if clock.now < 20 else permission.AUTHORIZED)
    plug_in(FakeCamera(), FakeCamera(thirty_a_second(clock), fps=1))
    assert open_source(0).fps == 30
    assert "If macOS asks, allow" in capsys.readouterr().err


@pytest.mark.parametrize(("answer", "seconds"), [(2, 5), (permission.UNDECIDED, 60)], ids=["refused", "no answer"])
def test_on_macos_a_refused_camera_is_tried_once_and_the_setting_is_named(plug_in, clock, macos, answer, seconds):
    macos(lambda: permission.UNDECIDED if clock.now < 5 else answer)
    plug_in(FakeCamera())
    with pytest.raises(RtfilterError, match="Privacy & Security"):
        open_source(0)
    assert clock.now == seconds


@pytest.mark.parametrize("fps", [15, 24, 1])
def test_a_camera_that_grants_more_than_the_rate_asked_for_is_thinned_evenly(plug_in, clock, macos, fps):
    macos(lambda: permission.AUTHORIZED)
    plug_in(FakeCamera(thirty_a_second(clock)))
    source = open_source(0, fps=fps)
    times = [picture.time for picture in islice(source.pictures(clock), 25)]
    assert source.fps == fps
    np.testing.assert_allclose(np.array(times) - times[0], np.arange(25) / fps, atol=0.6 / 30)


@pytest.mark.parametrize(("system", "backend"), [("win32", cv2.CAP_MSMF), ("darwin", cv2.CAP_AVFOUNDATION)])
def test_only_linux_is_asked_for_mjpg_and_the_rate_follows_the_size(monkeypatch, connect, system, backend):
    connect()
    cameras = {backend: FakeCamera([numbered_picture(0)])}
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr(cv2, "VideoCapture", lambda _, asked: cameras[asked])
    open_source(0)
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
    assert parse_address("Door").kind is address.Kind.FILE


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
