"""The service as a whole: cameras on demand, pictures, changes, and its guards."""

import base64
import io
import os
import signal
import socket
import struct
from contextlib import ExitStack

import av
import numpy as np
import pytest

from rtfilter.cli.process import show_logs
from rtfilter.service.door import MOST_IDLE
from rtfilter.service.routes import MOST_CLIENTS
from rtfilter.service.server import _announce
from rtfilter.service.store import Store
from tests.live.mjpeg_server import MjpegServer
from tests.live.sources.streams import counting_clip, serving
from tests.live.support import Command, read_clip
from tests.live.test_tls import certificates, front  # noqa: F401 (fixtures)
from tests.processes import children_of
from tests.programs import posix_only
from tests.service.support import PRELUDE, Service

TOO_LARGE = "a body can have at most 16384 bytes"


def porch(server, more=""):
    return f'[cameras.porch]\nsource = "{server.url}"\n{more}\n'


def grain(picture):
    return np.diff(picture.astype(float), axis=1).std()


def test_a_camera_is_open_only_while_it_is_wanted(start, server):
    service = start(porch(server))
    assert (service.camera("porch")["state"], server.connections) == ("idle", 0)
    with service.open("/cameras/porch/stream.mjpeg") as stream:
        assert stream.readline() == b"--frame\r\n"
        service.wait_until(lambda: service.camera("porch")["sigma"], "the filter")
        assert grain(service.picture("porch")) < 0.5 * grain(service.picture("porch", "original"))
        status = service.camera("porch")
        assert status["state"] == "running" and status["frame_ms"] > 0 and status["error"] is None
    service.wait_until(lambda: service.camera("porch")["state"] == "idle", "the camera to be let go")
    service.picture("porch")
    assert server.connections == 2


def test_changes_apply_to_the_running_camera_and_outlast_a_restart(start):
    service = start('# mine\n[cameras.desk]\nsource = "demo"  # for now\n')
    with service.open("/cameras/desk/stream.mjpeg"):  # which is never read, and must hold up nobody
        service.wait_until(lambda: service.camera("desk")["sigma"], "the filter")
        before = service.picture("desk")
        assert service.ask("/api/cameras/desk", "PATCH", {"brighten": 3, "mirror": True, "deflicker": True})[0] == 200
        service.wait_until(lambda: service.picture("desk").mean() > 2 * before.mean(), "the light")
        original, filtered = np.split(service.picture("desk", "both"), 2)
        assert original.mean() == pytest.approx(filtered.mean(), rel=0.03)
        hills = [each[230:300].mean(axis=(0, 2)) for each in (before, filtered)]
        assert np.corrcoef(hills[0], hills[1][::-1])[0, 1] > np.corrcoef(*hills)[0, 1]
        service.signal(signal.SIGTERM)
        assert service.finish() == 0
    assert '# mine\n[cameras.desk]\nsource = "demo"  # for now\n' in service.settings.read_text()
    assert start().camera("desk")["settings"] == {"source": "demo", "brighten": 3, "mirror": True, "deflicker": True}


def test_a_lost_camera_touches_no_other_and_sigterm_finishes_the_recording(start, server, tmp_path):
    (tmp_path / "night.mp4").write_text("precious")
    service = start(porch(server, 'output = ["night.mp4"]') + '[cameras.desk]\nsource = "demo"\n')
    service.wait_until(lambda: service.camera("porch")["fps"], "the recording")
    assert service.ask("/health", headers={}) == (200, b"")
    server.stop()
    service.wait_until(lambda: service.ask("/health", headers={})[0] == 503, "the loss")
    assert "Lost http://127.0.0.1" in service.camera("porch")["error"]
    service.picture("desk")
    server.start()
    service.wait_until(lambda: service.ask("/health", headers={})[0] == 200, "the return")
    service.signal(signal.SIGTERM)
    assert service.finish() == 0
    assert read_clip(tmp_path / "night-2.mp4") and (tmp_path / "night.mp4").read_text() == "precious"
    assert "hunter2" not in service.err + service.out


def test_a_recording_that_fails_is_named_and_tried_again_while_the_picture_goes_on(start, server, tmp_path):
    service = start(porch(server, 'output = ["disk/night.y4m"]'))
    service.wait_until(lambda: "cannot write to disk" in str(service.camera("porch")["error"]), "the failure")
    service.picture("porch")
    assert service.ask("/health")[0] == 503
    (tmp_path / "disk").mkdir()
    service.wait_until(lambda: service.ask("/health")[0] == 200, "the recording")
    assert (tmp_path / "disk/night.y4m").stat().st_size and server.connections == 1


@pytest.mark.parametrize("suffix", [".y4m", ".mkv"])
def test_one_of_two_recordings_that_fails_is_named_and_tried_again_while_the_other_goes_on(
    start, server, tmp_path, suffix
):
    (disk := tmp_path / "disk").mkdir()
    service = start(porch(server, f'output = ["disk/a{suffix}", "b{suffix}"]\nsegment = 1'))
    service.wait_until(lambda: any(disk.iterdir()), "the recording")
    disk.rename(tmp_path / "unplugged")
    service.wait_until(lambda: "cannot write to disk" in str(service.camera("porch")["error"]), "the failure")
    count = len(list(tmp_path.glob("b-*")))
    service.wait_until(lambda: len(list(tmp_path.glob("b-*"))) > count + 2, "the other's next files")
    assert service.ask("/health")[0] == 503
    disk.mkdir()
    service.wait_until(lambda: any(disk.iterdir()) and service.ask("/health")[0] == 200, "the recording again")
    assert server.connections == 1


def states_of(service, name):
    return [each["state"] for each in service.camera(name)["outputs"]]


def test_an_output_that_cannot_be_opened_holds_up_no_other(start, server, tmp_path):
    service = start(porch(server, 'output = ["disk/a.y4m", "b.y4m"]'))
    service.wait_until(lambda: (tmp_path / "b.y4m").exists() and (tmp_path / "b.y4m").stat().st_size, "the recording")
    service.wait_until(lambda: "waiting" not in states_of(service, "porch"), "the outputs' states")
    outputs = service.camera("porch")["outputs"]
    assert [(each["name"], each["state"]) for each in outputs] == [("disk/a.y4m", "failed"), ("b.y4m", "working")]
    assert "No such file" in outputs[0]["error"] == service.camera("porch")["error"]


def test_a_change_does_not_overwrite_what_has_just_been_recorded(start, server, tmp_path):
    (first := tmp_path / "night.y4m").write_text("old")
    service = start(porch(server, 'output = ["night.y4m"]\noverwrite = true'))
    service.wait_until(lambda: first.stat().st_size > 50_000, "the recording")
    service.ask("/api/cameras/porch", "PATCH", {"rotate": 90})
    service.wait_until((tmp_path / "night-2.y4m").exists, "the second")
    assert first.stat().st_size > 50_000


def test_a_file_is_recorded_once_however_often_it_is_watched(start, tmp_path):
    counting_clip(tmp_path / "clip.mp4", 5)
    service = start('[cameras.tape]\nsource = "clip.mp4"\noutput = "clean.y4m"\n')
    service.wait_until(
        lambda: (tmp_path / "clean.y4m").exists() and service.camera("tape")["state"] == "idle", "the end"
    )
    for _ in range(8):
        service.picture("tape")
    assert [path.name for path in tmp_path.glob("*.y4m")] == ["clean.y4m"]


@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"], ids=["crashes", "stalls"])
def test_a_connection_that_crashes_or_stalls_is_restarted_and_touches_no_other_camera(start, server, tmp_path, name):
    service = start(porch(server, 'output = "a.y4m"'))
    service.wait_until(lambda: service.camera("porch")["fps"], "the first camera")
    (child,) = children_of(service.process.pid)
    with MjpegServer() as other:
        service.ask("/api/cameras/other", "PUT", {"source": other.url})
        with service.open("/cameras/other/stream.ts") as stream:
            stream.read(188)
            os.kill(child, getattr(signal, name))
            service.wait_until(lambda: "porch: Reconnected" in service.err, "the restart")
            assert (server.connections, other.connections) == (2, 1)
    assert child not in children_of(service.process.pid) and [each.name for each in tmp_path.glob("a*")] == ["a.y4m"]


def test_a_camera_whose_first_answer_ends_at_once_is_still_waited_for(start, tmp_path):
    burst, asked = counting_clip(tmp_path / "in.ts", 10).read_bytes(), []
    with serving(lambda request: asked.append(request) or (200, {}, [burst])) as url:
        service = start(f'[cameras.a]\nsource = "{url}"\noutput = "a.mkv"\n')
        service.wait_until(lambda: len(asked) > 2, "more tries")


@posix_only  # where a file that is open can be deleted
def test_a_recording_whose_file_is_deleted_goes_on_in_another(start, server, tmp_path):
    service = start(porch(server, 'output = "a.mkv"'))
    service.wait_until((tmp_path / "a.mkv").exists, "the recording")
    (tmp_path / "a.mkv").unlink()
    service.wait_until(lambda: "has been deleted" in service.err and any(tmp_path.glob("a*")), "the next")


def test_an_output_with_no_server_is_named_and_shows_in_the_health(start, server):
    service = start(porch(server, 'output = "rtsp://me:hunter2@127.0.0.1:9/a"'))
    service.wait_until(lambda: service.ask("/health")[0] == 503, "the failure")
    cause = "Connection refused" if os.name == "posix" else "no answer in 10 s"
    assert service.camera("porch")["error"] == f"cannot write to rtsp://127.0.0.1:9: {cause}"


@pytest.mark.parametrize("output", ['"a.m3u8"', '"a.mkv"\nsegment = 60', '"a.mkv"\noverwrite = true'])
def test_two_cameras_never_share_a_file(start, server, tmp_path, output):
    service = start("".join(porch(server, f"output = {output}").replace("porch", name) for name in "ab"))
    if "overwrite" in output:
        service.wait_until(lambda: len(list(tmp_path.glob("a*.mkv"))) == 2, "a file for each")
    else:
        service.wait_until(lambda: service.ask("/health")[0] == 503, "the refusal")
        assert "another camera's output" in service.err
        service.wait_until(lambda: "waiting" not in states_of(service, "a") + states_of(service, "b"), "the states")
        assert sorted(states_of(service, "a") + states_of(service, "b")) == ["failed", "working"]


def test_a_refused_password_is_tried_again_only_when_the_source_is_changed(start, server):
    tries = []

    def refuse(request):
        tries.extend(filter(None, [request.headers["Authorization"]]))
        return 401, {"WWW-Authenticate": 'Basic realm="a"', "Content-Length": 0}, []

    with serving(refuse) as url:
        service = start(porch(server) + f'[cameras.a]\nsource = "{url.replace("//", "//me:1@")}"\noutput = "a.mkv"\n')
        service.wait_until(lambda: "refuses the user name or password" in str(service.camera("a")["error"]), "it")
        service.ask("/api/cameras/a", "PATCH", {"strength": 2})
        for _ in range(50):  # which takes two seconds
            service.picture("porch")
        assert len(tries) == 1
        service.ask("/api/cameras/a", "PATCH", {"source": url.replace("//", "//me:2@")})
        service.wait_until(lambda: len(tries) == 2, "the new password")


@pytest.mark.parametrize("mistake", ['method = "lee"\nmodel = "combined"\nsigma = 3', "size = 720p"])
def test_a_new_token_is_in_force_whatever_else_is_wrong_in_the_file(start, mistake):
    service = start('[cameras.a]\nsource = "demo"\n')
    service.settings.write_text(text := service.settings.read_text() + mistake)
    service.wait_until(lambda: service.ask("/api/settings-file")[1]["error"], "the mistake")
    service.settings.write_text(text.replace("sesame", "barley"))
    service.wait_until(lambda: service.ask("/api/cameras")[0] == 401, "the old token to be refused")


def test_idle_connections_are_capped_with_one_message_and_shut_nobody_out(start):
    service = start('[cameras.a]\nsource = "demo"\n')
    with service.open("/cameras/a/stream.mjpeg") as viewer, ExitStack() as idle:
        oldest, *_ = (
            idle.enter_context(socket.create_connection(("127.0.0.1", service.port))) for _ in range(3 * MOST_IDLE)
        )
        assert oldest.recv(1) == b"" and service.ask("/api/cameras")[0] == 200
        assert len(viewer.read(1_000_000)) == 1_000_000
    assert service.err.count("idle connections") == 1 and "Traceback" not in service.err


def test_connections_that_are_reset_at_once_leave_it_listening(start):
    # Windows' default loop would stop listening, so it must not be asked for.
    service = start("", prelude="import asyncio; asyncio.events.new_event_loop = None")
    for _ in range(20):
        with socket.create_connection(("127.0.0.1", service.port)) as connection:
            linger = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    assert service.ask("/api/cameras") == (200, {})


def test_a_bad_certificate_is_refused_with_the_setting_that_accepts_it(start, server, front):  # noqa: F811
    camera = front("self-signed", server.port)
    service = start(f'[cameras.porch]\nsource = "https://{camera.address}/video"\n')
    with service.open("/cameras/porch/stream.mjpeg"):
        error = service.wait_until(lambda: service.camera("porch")["error"], "the refusal")
    assert "certificate" in error and error.endswith("no-verify-tls = true)") and not camera.heard
    assert service.ask("/api/cameras/porch", "PATCH", {"no-verify-tls": True})[0] == 200
    service.picture("porch")
    assert "hunter2" not in error + service.err


def test_a_new_token_ends_the_streams_of_the_old_one(start, server):
    service = start(porch(server))
    with service.open("/cameras/porch/stream.mjpeg") as stream:
        stream.readline()
        service.settings.write_text(service.settings.read_text().replace("sesame", "barley"))
        service.wait_until(lambda: not stream.read1(1 << 20), "the end of the stream")
    assert service.ask("/api/cameras")[0] == 401


def test_paths_count_from_a_folder_that_the_first_start_has_made(tmp_path):
    with Command("serve", "--settings", "new/settings.toml", "--port", 0, cwd=tmp_path, prelude=PRELUDE) as service:
        service.wait_until(lambda: "Open" in service.out, "the address")
        with (tmp_path / "new/settings.toml").open("a") as file:
            file.write('[cameras.a]\nsource = "demo"\noutput = "a.y4m"\n')
        assert service.wait_until(lambda: [*tmp_path.rglob("a.y4m")], "the recording") == [tmp_path / "new/a.y4m"]


def test_each_client_of_the_transport_stream_starts_at_a_key_frame_and_has_sound(start, tmp_path):
    counting_clip(tmp_path / "clip.mp4", 250, sound=True)
    service = start('[cameras.tape]\nsource = "clip.mp4"\n')
    with service.open("/cameras/tape/stream.ts") as first:
        first.read(4000)
        with service.open("/cameras/tape/stream.ts") as second:
            (tmp_path / "got.ts").write_bytes(second.read(188 * 150))
    with av.open(str(tmp_path / "got.ts")) as received:
        assert [stream.name for stream in received.streams] == ["h264", "aac"]
        assert next(received.demux(video=0)).is_keyframe


def test_the_transport_stream_has_the_original_too(start, server):
    service, grains = start(porch(server)), {}
    service.wait_until(lambda: service.picture("porch") is not None and service.camera("porch")["sigma"], "the filter")
    for view in ("filtered", "original"):
        with service.open(f"/cameras/porch/stream.ts?view={view}") as stream:
            received = io.BytesIO(stream.read(188 * 60))
        with av.open(received) as video:
            grains[view] = grain(next(video.decode(video=0)).to_ndarray(format="gray"))
    assert grains["filtered"] < 0.7 * grains["original"]


def test_an_edit_of_the_file_is_applied_and_a_mistake_in_it_is_named_and_left(start):
    service = start("")
    service.settings.write_text(text := service.settings.read_text() + '[cameras.new]\nsource = "demo"\n')
    service.wait_until(lambda: "new" in service.ask("/api/cameras")[1], "the edit")
    service.settings.write_text(text := text + "strenght = 2\n")
    status, answer = service.ask("/api/cameras/new", "PATCH", {"mirror": True})
    assert status == 409 and "cameras.new.strenght" in answer["error"]
    service.wait_until(lambda: "strenght" in str(service.ask("/api/settings-file")[1]["error"]), "the warning")
    with Command("serve", "--settings", service.settings, "--port", 0, cwd=service.settings.parent) as second:
        assert second.finish() == 1 and "cameras.new.strenght" in second.err
    assert service.settings.read_text() == text


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    (folder / "settings.toml").write_text('[cameras.porch]\nsource = "rtsp://me:hunter2@127.0.0.1:9/a?key=hunter2"\n')
    with Service(folder) as service:
        yield service


@pytest.mark.parametrize(
    "path", ["/", "/page.js", "/api/cameras", "/api/token", "/cameras/porch/frame.jpg", "/nothing"]
)
def test_every_route_needs_the_token(guarded, path):
    for headers in (
        {},
        {"Authorization": "Bearer wrong"},
        {"Authorization": "Basic !"},
        {"Cookie": f"rtfilter-{guarded.port}=x"},
    ):
        assert guarded.ask(f"{path}?token=%C3%A9", headers=headers)[0] == 401


def test_the_token_is_taken_in_three_ways_and_traded_for_a_cookie(guarded):
    basic = base64.b64encode(f"anyone:{guarded.token}".encode()).decode()
    assert guarded.ask("/api/cameras", headers={"Authorization": f"Basic {basic}"})[0] == 200
    with guarded.open(f"/?token={guarded.token}", headers={}) as page:
        cookie = page.headers["Set-Cookie"]
    assert "HttpOnly" in cookie and "SameSite=Strict" in cookie
    own = {"Cookie": cookie.partition(";")[0], "Origin": f"http://127.0.0.1:{guarded.port}"}
    assert guarded.ask("/api/cameras/porch", "PATCH", {}, own)[0] == 200
    assert guarded.ask("/api/cameras/porch", "PATCH", {}, own | {"Origin": "http://127.0.0.1:1"})[0] == 403
    assert guarded.ask("/cameras/porch/frame.jpg", headers=own | {"Sec-Fetch-Site": "same-site"})[0] == 403


def test_a_player_is_asked_for_a_password_but_the_page_is_not(guarded):
    for headers, scheme in (({}, "Basic"), ({"X-Requested-With": "fetch"}, "Bearer"), ({"Host": "a:b"}, "Basic")):
        with guarded.open("/cameras/porch/frame.jpg", headers=headers) as response:
            assert response.status == 401 and response.headers["WWW-Authenticate"].startswith(scheme)


def test_a_password_is_never_shown_and_survives_being_sent_back(guarded):
    settings = guarded.camera("porch")["settings"]
    assert settings == {"source": "rtsp://127.0.0.1:9/..."}
    assert guarded.ask("/api/cameras/porch", "PUT", settings)[0] == 200
    assert "me:hunter2@" in guarded.settings.read_text()


@pytest.mark.parametrize(
    "change",
    [
        {"source": "settings.toml"},
        {"source": "file:///etc/hostname"},
        {"source": "-"},
        {"output": ["out.mp4"]},
        {"output": "-"},
        {"keep": 1},
        {"virtual-device": "/tmp/anything"},
        {"strength": -1},
        {"strength": [1]},
        {"method": "bets"},
        {"window": 5},
        {"mirror": "perhaps"},
        {"size": "big"},
        {"colour": 1},
    ],
    ids=str,
)
def test_a_file_or_a_bad_value_is_refused_by_its_key(guarded, change):
    before = guarded.settings.read_text()
    status, answer = guarded.ask("/api/cameras/porch", "PATCH", change)
    assert (status, answer["key"]) == (400, *change)
    assert guarded.settings.read_text() == before


def test_limits_and_missing_things(guarded):
    assert guarded.ask("/api/cameras/porch", "PATCH", b" " * 20_000) == (413, {"error": TOO_LARGE})
    assert guarded.ask("/api/cameras/porch", "PATCH", b"[")[0] == 400
    assert guarded.ask("/api/cameras/none", "PATCH", {})[0] == guarded.ask("/cameras/none/frame.jpg")[0] == 404
    statuses = [guarded.ask(f"/api/cameras/{number}", "PUT", {"source": "demo"})[0] for number in range(16)]
    assert statuses == [201] * 15 + [400]
    assert {guarded.ask(f"/api/cameras/{number}", "DELETE")[0] for number in range(15)} == {204}
    assert list(guarded.ask("/api/cameras")[1]) == ["porch"]


def test_one_viewer_too_many_is_refused_until_another_leaves(start, server):
    service = start(porch(server))
    with ExitStack() as viewers:
        for _ in range(MOST_CLIENTS):
            assert viewers.enter_context(service.open("/cameras/porch/stream.mjpeg")).status == 200
        assert service.ask("/cameras/porch/frame.jpg") == (503, {"error": "there can be at most 32 viewers at once"})
    service.wait_until(lambda: service.ask("/cameras/porch/frame.jpg")[0] == 200, "a free place")


@pytest.mark.parametrize(("host", "shown", "warns"), [("::1", "[::1]", False), ("0.0.0.0", "127.0.0.1", True)])
def test_listening_beyond_loopback_gives_a_warning(tmp_path, capsys, host, shown, warns):
    show_logs()
    assert _announce([(host, 80)], "a b", Store(tmp_path)) == f"http://{shown}:80/?token=a%20b"
    assert ("no TLS" in capsys.readouterr().err) == warns


def test_a_port_that_is_taken_is_named(guarded, tmp_path):
    with Command("serve", "--settings", guarded.settings, "--port", guarded.port, cwd=tmp_path) as second:
        assert second.finish() == 1 and f"running already, its page is\n{guarded.address}" in second.err
