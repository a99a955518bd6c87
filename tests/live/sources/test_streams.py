"""Tests that play awkward files and streams through `rtfilter live`, and judge the recording."""

import itertools
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import av
import numpy as np
import pytest

from rtfilter.live.sources import jitter_buffer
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


def test_live_mp4_that_breaks_off_is_reopened(tmp_path, out, capsys):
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


def test_playback_speeds_up_only_while_more_is_buffered_than_the_longest_gap_needs(monkeypatch):
    now, buffer = [0.0], jitter_buffer.JitterBuffer()
    monkeypatch.setattr(jitter_buffer.time, "perf_counter", lambda: now[0])

    def speed_after(arrivals, taken):
        for now[0], stamp in arrivals:
            buffer._note_arrival(stamp)
        buffer._taken_stamp = taken
        return buffer.speed()

    assert speed_after([(t / 25, t / 25) for t in range(50)], taken=0.5) > 1.2
    assert speed_after([(2.0, 2.0)], taken=2.0) == 1
    assert speed_after([(4.0, 2 + t / 25) for t in range(50)], taken=2.0) == 1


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


def test_what_this_ffmpeg_cannot_read_is_named_and_is_not_waited_for(out, capsys):
    manifest = b'<?xml version="1.0"?><MPD profiles="urn:mpeg:dash:profile:isoff-live:2011"></MPD>'
    with serving(lambda _: (200, {"Content-Length": len(manifest)}, [manifest])) as url:
        for source, cause in ((f"{url}/a.mpd?key=1", "cannot read DASH"), (url.replace("http", "srt"), "protocol srt")):
            assert record(source, out, "--wait") == 1
            said = capsys.readouterr().err
            assert cause in said and "ffmpeg -i URL" in said and "password" not in said


def test_a_scheme_may_be_written_in_capitals(server, out):
    assert record(server.url.replace("http", "HTTP"), out, "--frames", 2) == 0
