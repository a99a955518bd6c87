"""Tests that play awkward files and streams through `rtfilter live`, and judge the recording."""

import base64
import http.client
import itertools
import socket
import socketserver
import subprocess
import sys
import threading
import time
from pathlib import Path

import av
import numpy as np
import pytest

from rtfilter.live.outputs.coding import BUFFER_SECONDS
from rtfilter.live.sources import stream
from tests.live.mjpeg_server import JPEGS
from tests.live.sources.streams import (
    FPS,
    counting_clip,
    in_bursts,
    numbers_in,
    record,
    serving,
    sound_offset,
    video_packets,
)
from tests.live.support import number_of, read_clip
from tests.media.material import ffmpeg, lumas, times
from tests.programs import SYSTEM_PYTHON, require


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.mkv"


def test_a_bursty_stream_keeps_its_frames_and_its_sound(tmp_path, out):
    clip = counting_clip(tmp_path / "in.ts", 100, "-c:a aac", sound=True)
    with serving(lambda _: (200, {}, in_bursts(clip, 30))) as url:
        assert record(url, out, "--frames", 75) == 0
    assert len(set(numbers_in(out)) & set(range(75))) > 71
    assert abs(sound_offset(out)) < 0.06


@pytest.mark.parametrize("name", ["out.mp4", "out.webm", "out.m2ts"])
def test_a_files_sound_is_kept_in_sync_unless_refused(tmp_path, name):
    clip = counting_clip(tmp_path / "in.mp4", 60, sound=True)
    assert record(clip, tmp_path / name) == 0
    assert abs(sound_offset(tmp_path / name)) < 0.05
    assert record(clip, tmp_path / name, "--no-audio", "--overwrite") == 0
    with av.open(tmp_path / name) as file:
        assert not file.streams.audio


def test_m2ts_has_packets_of_192_bytes(tmp_path):
    assert record(counting_clip(tmp_path / "in.mp4", 20), tmp_path / "out.m2ts") == 0
    assert set((tmp_path / "out.m2ts").read_bytes()[4::192]) == {0x47}


def test_a_damaged_packet_is_named_and_the_rest_keeps_its_times(tmp_path, out, capsys):
    clip = counting_clip(tmp_path / "in.mp4", 60)
    data, (offset, size) = bytearray(clip.read_bytes()), video_packets(clip)[20]
    data[offset : offset + size] = b"\xff" * size
    clip.write_bytes(data)
    assert record(clip, out) == 0
    assert "damaged" in capsys.readouterr().err
    assert numbers_in(out)[-35:] == list(range(25, 60))
    assert times(out)[-1] == pytest.approx(59 / FPS, abs=0.002)


def test_an_mp4_that_cannot_be_read_from_a_pipe_is_refused_with_the_cause(tmp_path):
    ffmpeg("-f lavfi -i testsrc=duration=2,noise=alls=40:allf=t -pix_fmt yuv420p", tmp_path / "in.mp4")
    command = [sys.executable, "-m", "rtfilter", "live", "-", "--no-window"]
    run = subprocess.run(command, input=(tmp_path / "in.mp4").read_bytes(), capture_output=True, check=False)
    assert run.returncode == 1
    assert b"index at the end" in run.stderr


@pytest.mark.parametrize("resumes", [True, False])
def test_a_broken_download_is_resumed_or_is_a_failure(tmp_path, out, capsys, resumes):
    clip = counting_clip(tmp_path / "in.mp4", 60, "-movflags faststart")
    data, broken_at = clip.read_bytes(), video_packets(clip)[30][0]

    def answer(request):
        first = int(request.headers.get("Range", "bytes=0-")[6:].partition("-")[0])
        headers = {"Content-Length": len(data) - first, "Content-Range": f"bytes {first}-{len(data) - 1}/{len(data)}"}
        if first and not resumes:
            return 404, {"Content-Length": 0}, []
        return 206, headers, [data[first:] if first else data[:broken_at]]

    with serving(answer) as url:
        assert record(url, out) == (0 if resumes else 1)
    assert numbers_in(out) == list(range(60 if resumes else 30))
    assert resumes or "1.20 s" in capsys.readouterr().err


def test_a_file_served_without_its_length_is_played_once(tmp_path, out):
    clip = counting_clip(tmp_path / "in.ts", 50)
    with serving(lambda _: (200, {}, [clip.read_bytes()])) as url:
        assert record(url, out, "--frames", 70) == 0
    assert numbers_in(out) == list(range(50))


def test_a_playlist_that_grows_is_followed_until_it_is_closed(tmp_path, out):
    counting_clip(tmp_path / "s.m3u8", 100, "-hls_time 1 -hls_list_size 0")
    asked = itertools.count(2)

    def answer(request):
        if request.path.endswith(".ts"):
            return 200, {}, [(tmp_path / Path(request.path).name).read_bytes()]
        count = min(next(asked), 4)
        lines = ["#EXTM3U", "#EXT-X-TARGETDURATION:1", *(f"#EXTINF:1.0,\ns{n}.ts" for n in range(count))]
        return 200, {}, ["\n".join([*lines, "#EXT-X-ENDLIST" * (count == 4), ""]).encode()]

    with serving(answer) as url:
        assert record(f"{url}/live.m3u8", out, "--frames", 120) == 0
    numbers = numbers_in(out)
    assert (numbers[-1], numbers == sorted(numbers), len(set(numbers)) > 94) == (99, True, True)


def test_live_mp4_that_breaks_off_is_reopened(tmp_path, out, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where FFmpeg on Windows puts init.mp4
    counting_clip(tmp_path / "s.m3u8", 100, "-hls_time 1 -hls_list_size 0 -hls_segment_type fmp4")
    segments = iter(sorted(tmp_path.glob("s*.m4s")))

    def two_segments():
        yield (tmp_path / "init.mp4").read_bytes()
        for segment in itertools.islice(segments, 2):
            yield segment.read_bytes()
            time.sleep(1)
        raise ConnectionResetError

    with serving(lambda _: (200, {}, two_segments())) as url:
        assert record(url, out, "--frames", 70) == 0
    assert max(numbers_in(out)) > 60
    assert "Reconnected" in capsys.readouterr().err


def test_a_stream_joined_long_before_a_keyframe_opens_there_without_a_warning(tmp_path, out, capsys):
    # FFmpeg repeats the clip, since sending the same bytes again would break the stream's counters, which is damage.
    once, done = counting_clip(tmp_path / "once.mp4", 75, "-g 75"), threading.Event()
    clip = ffmpeg("-stream_loop 40 -i {} -c copy", tmp_path / "in.ts", once)
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = free.getsockname()

    def broadcast():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for piece in itertools.islice(in_bursts(clip, 1), 5, None):
                sender.sendto(piece, address)
                if done.is_set():
                    return

    threading.Thread(target=broadcast, daemon=True).start()
    assert record(f"udp://127.0.0.1:{address[1]}?localaddr=127.0.0.1", out, "--frames", 10) == 0
    done.set()
    assert numbers_in(out)[0] == 0
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize(("size", "options"), [("128x48", ""), ("96x64", "-aspect 8:3")], ids=["size", "pixel aspect"])
def test_a_change_of_proportions_gets_bars(tmp_path, out, size, options):
    parts = counting_clip(tmp_path / "a.ts", 20), counting_clip(tmp_path / "b.ts", 20, options, size)
    (tmp_path / "in.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert record(tmp_path / "in.ts", out) == 0
    assert [np.count_nonzero(luma[:, -5] > 70) for luma in lumas(out)[[0, -1]]] == [64, 36]


def test_a_url_that_gives_one_picture_at_a_time_is_polled(out):
    jpegs = itertools.cycle(JPEGS)
    with serving(
        lambda _: (200, {"Content-Type": "image/jpeg", "Content-Length": len(jpeg := next(jpegs))}, [jpeg])
    ) as url:
        assert record(f"{url}/now%d.jpg", out, "--frames", 8, "--fps", 20) == 0
    assert set(np.diff([number_of(picture) for picture in read_clip(out)])) <= {1, 2}
    assert 0.3 < times(out)[-1] < 3


@pytest.mark.parametrize("while_booting", ["one picture", "a clip", "a page", 503])
def test_a_camera_that_has_been_live_stays_so_whatever_it_answers_while_it_boots(tmp_path, out, while_booting):
    clip, answers = counting_clip(tmp_path / "boot.mkv", 5).read_bytes(), iter([0, while_booting, while_booting, 30])

    def stream(first):
        for jpeg in JPEGS[first : first + 20]:
            yield b"--a\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b\r\n" % (len(jpeg), jpeg)
            time.sleep(0.05)

    def answer(_):
        if (turn := next(answers, 30)) in (0, 30):
            return 200, {"Content-Type": "multipart/x-mixed-replace; boundary=a"}, stream(turn)
        body = {"one picture": JPEGS[25], "a clip": clip}.get(turn, b"<p>Please wait")
        return 503 if turn == 503 else 200, {"Content-Length": len(body)}, [body]

    with serving(answer) as url:
        assert record(url, out, "--frames", 30) == 0
    assert number_of(read_clip(out)[-1]) > 30


@pytest.mark.parametrize(
    ("answer", "transports"), [("406 No", ["TCP", "UDP"]), ("500 No", ["TCP", "UDP"]), ("401 No", ["TCP"])]
)
def test_rtsp_asks_for_udp_where_tcp_is_refused_but_not_with_a_refused_password(out, answer, transports):
    asked, description = [], b"v=0\r\nm=video 0 RTP/AVP 26\r\na=control:a\r\n"

    class Camera(socketserver.StreamRequestHandler):
        def handle(self):
            while verb := self.rfile.readline().split(b" ")[0]:
                headers, body = http.client.parse_headers(self.rfile), description * (verb == b"DESCRIBE")
                asked.extend(["TCP" if "TCP" in headers["Transport"] else "UDP"] if verb == b"SETUP" else [])
                head = f"RTSP/1.0 {answer if verb == b'SETUP' else '200 OK'}\r\nCSeq: {headers['CSeq']}\r\n"
                self.wfile.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)

    with socketserver.TCPServer(("127.0.0.1", 0), Camera) as camera:
        threading.Thread(target=camera.serve_forever, args=(0.05,), daemon=True).start()
        assert record(f"rtsp://127.0.0.1:{camera.server_address[1]}/a", out) == 1
        camera.shutdown()
    assert list(dict.fromkeys(asked)) == transports


def test_a_password_with_the_signs_of_an_address_in_it_reaches_the_camera_whole(tmp_path, out):
    data, password = counting_clip(tmp_path / "in.mkv", 5).read_bytes(), "a#b/c?d@e f"

    def answer(request):
        if request.headers["Authorization"] == "Basic " + base64.b64encode(f"me:{password}".encode()).decode():
            return 200, {"Content-Length": len(data)}, [data]
        return 401, {"WWW-Authenticate": 'Basic realm="a"', "Content-Length": 0}, []

    with serving(answer) as url:
        assert record(url.replace("//", f"//me:{password}@"), out) == 0


def test_a_phones_video_on_a_server_is_upright(tmp_path, out):
    clip = ffmpeg(
        "-display_rotation 90 -i {} -c copy -movflags faststart",
        tmp_path / "in.mp4",
        counting_clip(tmp_path / "a.mp4", 5),
    )
    with serving(lambda _: (200, {"Content-Length": clip.stat().st_size}, [clip.read_bytes()])) as url:
        assert record(url, out) == record(clip, tmp_path / "local.mkv") == 0
    assert lumas(out).shape == (5, 96, 64) and np.abs(lumas(out) - lumas(tmp_path / "local.mkv").astype(int)).mean() < 1


def test_the_recording_of_a_compressed_stream_is_no_larger_unless_a_quality_is_asked_for(tmp_path):
    noisy = "-f lavfi -i testsrc2=s=320x180:r=25:d=6,noise=alls=20:allf=t -c:v libx264 -tune zerolatency -g 50"
    clip = ffmpeg(f"{noisy} -b:v 200k -maxrate 200k -bufsize 400k", tmp_path / "in.ts")
    sent, sizes = sum(size for _, size in video_packets(clip)[:140]), {}
    with serving(lambda _: (200, {}, in_bursts(clip, 1))) as url:
        for source, options in ((url, ""), (clip, "--crf 17"), (clip, "--bitrate 60k")):
            out = tmp_path / f"{len(sizes)}.mp4"
            assert record(source, out, "--frames", 140, *options.split()) == 0
            sizes[options] = sum(size for _, size in video_packets(out))
    assert 0.6 * sent < sizes[""] <= sent < sizes["--crf 17"] / 2
    assert 8 * sizes["--bitrate 60k"] <= 60_000 * (140 / 25 + BUFFER_SECONDS)


def test_rtsp_from_a_real_server(out):
    command = [SYSTEM_PYTHON, Path(__file__).with_name("rtsp_server.py")]
    require(Path(SYSTEM_PYTHON).exists(), "the system's Python")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            require(port := server.stdout.readline().strip(), "python3-gi, gir1.2-gst-rtsp-server-1.0 and its plugins")
            assert record(f"rtsp://127.0.0.1:{int(port)}/camera", out, "--frames", 50) == 0
        finally:
            server.kill()
    assert len({luma.tobytes() for luma in lumas(out)}) > 45
    with av.open(out) as file:
        assert max(np.abs(frame.to_ndarray()).max() for frame in file.decode(audio=0)) > 0.5


def test_packets_without_stamps_follow_on_from_the_last(tmp_path, out, monkeypatch):
    # So FFmpeg gives an RTSP camera's first picture, and all but the first of the sounds in one network packet.
    def messages(self, real=stream.Connection.messages):
        for number, each in enumerate(real(self), 1):
            is_unstamped = isinstance(each, stream.Coded) and (number % 9 and number > 9 if each.track else number == 1)
            yield each._replace(stamp=None) if is_unstamped else each

    monkeypatch.setattr(stream.Connection, "messages", messages)
    clip = counting_clip(tmp_path / "in.mkv", 60, "-c:a aac", sound=True)
    with serving(lambda _: (200, {}, in_bursts(clip, 1))) as url:
        assert record(url, out, "--frames", 55) == 0
    with av.open(out) as file:
        loud = sum((np.abs(frame.to_ndarray()) > 0.1).sum() for frame in file.decode(audio=0))
    assert abs(sound_offset(out)) < 0.06 and loud > 0.8 * 48000 / FPS


def test_what_this_ffmpeg_cannot_read_is_named_and_is_not_waited_for(out, capsys):
    manifest = b'<?xml version="1.0"?><MPD profiles="urn:mpeg:dash:profile:isoff-live:2011"></MPD>'
    with serving(lambda _: (200, {"Content-Length": len(manifest)}, [manifest])) as url:
        for source, cause in ((f"{url}/a.mpd?key=1", "cannot read DASH"), (url.replace("http", "srt"), "protocol srt")):
            assert record(source, out, "--wait") == 1
            said = capsys.readouterr().err
            assert cause in said and "ffmpeg -i URL" in said and "password" not in said


def test_a_scheme_may_be_written_in_capitals(server, out):
    assert record(server.url.replace("http", "HTTP"), out, "--frames", 2) == 0
