"""Streams, playlists, segments and several outputs at once, against real peers on loopback."""

import contextlib
import io
import itertools
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

import av
import numpy as np
import pytest

from rtfilter.cli.main import main
from rtfilter.live.config import CameraConfig
from rtfilter.live.outputs import files
from rtfilter.live.outputs.fanout import encodings
from rtfilter.media.y4m import Y4mReader
from tests.live.sources.streams import counting_clip, numbers_in, record, sound_offset
from tests.live.support import Command, number_of, read_clip, wait_until
from tests.media.material import FFMPEG, frames_of, summary
from tests.programs import REFUSED, SYSTEM_PYTHON, documented_command, require

FRAMES = 60


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return counting_clip(tmp_path_factory.mktemp("clip") / "in.mp4", FRAMES, sound=True)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def rtsp_server(folder, port=0):
    """Give the address of a server that records what it is sent into `folder`."""
    require(Path(SYSTEM_PYTHON).exists(), "the system's Python")
    with running(SYSTEM_PYTHON, Path(__file__).with_name("rtsp_recorder.py"), port, folder / "%d.h264") as server:
        require(port := server.stdout.readline().strip(), "GStreamer's RTSP server")
        yield f"rtsp://127.0.0.1:{int(port)}/clean"


def is_listening(port):
    """Return whether a TCP port is open, without connecting to it: FFmpeg takes only one client."""
    rows = (line.split() for line in Path("/proc/net/tcp").read_text().splitlines())
    return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)


def test_an_rtmp_server_gets_silence_from_a_source_without_sound_and_a_recording_beside_it_gets_no_track(
    clip, tmp_path
):
    require(Path("/proc/net/tcp").exists(), "Linux")
    url, received = f"rtmp://127.0.0.1:{(port := free_port())}/live/key", tmp_path / "sent.mkv"
    with running(FFMPEG, "-v", "fatal", "-listen", 1, "-i", url, "-c", "copy", received) as server:
        wait_until(lambda: is_listening(port), "FFmpeg to listen")
        assert record(clip, url, "--no-audio", "--output", tmp_path / "out.mkv") == 0
        server.wait(60)
    with av.open(received) as file:
        samples = np.hstack([frame.to_ndarray() for frame in file.decode(audio=0)])
    assert samples.size / 48000 == pytest.approx(FRAMES / 25, abs=0.1) and not samples.any()
    assert "Audio" not in summary(tmp_path / "out.mkv")


def test_a_file_is_sent_to_an_rtmp_server_whole_in_sync_and_in_real_time(clip, tmp_path):
    require(Path("/proc/net/tcp").exists(), "Linux")
    url, received = f"rtmp://127.0.0.1:{(port := free_port())}/live/key", tmp_path / "out.mkv"
    with running(FFMPEG, "-v", "fatal", "-listen", 1, "-i", url, "-c", "copy", received) as server:
        wait_until(lambda: is_listening(port), "FFmpeg to listen")
        began = time.monotonic()
        assert record(clip, url) == 0
        assert time.monotonic() - began > (FRAMES - 1) / 25
        server.wait(60)
    assert numbers_in(received) == list(range(FRAMES))
    assert abs(sound_offset(received)) < 0.05
    frames = frames_of(received)
    assert (
        np.diff([index for index, frame in enumerate(frames) if frame.key_frame], prepend=0, append=FRAMES).max() <= 25
    )
    assert av.video.frame.PictureType.B not in {frame.pict_type for frame in frames}


def test_udp_gets_a_transport_stream(clip, tmp_path):
    datagrams = []
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        threading.Thread(target=lambda: datagrams.extend(iter(lambda: receiver.recv(9000), b"")), daemon=True).start()
        assert record(clip, f"udp://127.0.0.1:{receiver.getsockname()[1]}") == 0
        receiver.sendto(b"", receiver.getsockname())
    (tmp_path / "out.ts").write_bytes(b"".join(datagrams))
    assert max(map(len, datagrams)) <= 1316
    assert numbers_in(tmp_path / "out.ts") == list(range(FRAMES))


def test_the_manuals_recipe_sends_and_records_and_an_rtsp_server_that_restarts_is_found_again(server, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    for folder in (first, second):
        folder.mkdir()
    with contextlib.ExitStack() as first_server:
        url = first_server.enter_context(rtsp_server(first))
        _, live, _, *options = documented_command("--segment")
        options = [url if word.startswith("rtsp") else word for word in options]
        with Command(live, server.url, *options, cwd=tmp_path) as command:

            def has_video(folder):
                return (folder / "0.h264").exists() and (folder / "0.h264").stat().st_size > 3000

            command.wait_until(lambda: has_video(first), "the stream")
            first_server.close()
            command.wait_until(lambda: "cannot write to rtsp://" in command.err, "the loss")
            with rtsp_server(second, url.split(":")[2].split("/")[0]):
                command.wait_until(lambda: has_video(second) and "Writing to rtsp://" in command.err, "the stream")
                command.signal(signal.SIGINT)
                assert command.finish() == 130
    (recording,) = tmp_path.glob("porch-*Z.mp4")
    assert frames_of(second / "0.h264")[0].key_frame
    assert len(frames_of(recording)) > len(frames_of(first / "0.h264")) + len(frames_of(second / "0.h264"))


def test_a_server_that_never_answers_and_a_pipe_that_is_not_read_stall_no_other_output(server, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        outputs = ["--output", f"rtmp://user:secret@127.0.0.1:{silent.getsockname()[1]}/key", "--output", "-"]
        arguments = "live", server.url, "--no-window", *outputs, "--output", "out.mkv", "--frames", 100, "--crf", 1
        with Command(*arguments, "--format", "nut", "--strength", 0, cwd=tmp_path, stdout=subprocess.PIPE) as command:
            assert command.finish() == 1
            assert "cannot write to rtmp://" in command.err and "secret" not in command.err
    steps = np.diff([number_of(picture) for picture in read_clip(tmp_path / "out.mkv")]) % len(server.jpegs)
    assert steps.sum() >= 95 and np.count_nonzero(steps) == 99


def test_a_file_that_cannot_be_sent_is_an_error_but_the_other_outputs_are_whole(clip, tmp_path, capsys):
    assert record(clip, f"rtmp://127.0.0.1:{free_port()}/secret", "--output", tmp_path / "out.mkv") == 1
    assert f": {REFUSED}" in (said := capsys.readouterr().err) and "secret" not in said
    assert numbers_in(tmp_path / "out.mkv") == list(range(FRAMES))


def test_a_server_that_refused_a_camera_throughout_is_an_error_at_the_end(server, tmp_path):
    outputs = "--output", f"rtmp://127.0.0.1:{free_port()}/key", "--output", "out.mkv"
    with Command("live", server.url, "--no-window", *outputs, cwd=tmp_path) as command:
        command.wait_until(lambda: "It is tried again" in command.err, "the refusal")
        command.signal(signal.SIGINT)
        assert command.finish() == 1
    assert frames_of(tmp_path / "out.mkv")


def test_a_closed_pipe_leaves_a_recording_running(clip, tmp_path):
    arguments = "live", clip, "--no-window", "--output", "-", "--output", "out.mkv"
    with Command(*arguments, cwd=tmp_path, stdout=subprocess.PIPE) as command:
        command.process.stdout.close()
        assert command.finish() == 0
    assert len(frames_of(tmp_path / "out.mkv")) == FRAMES


@pytest.mark.parametrize("name", ["mpegts", "nut"])
def test_a_pipe_carries_sound(clip, tmp_path, name):
    with (tmp_path / "out").open("wb") as pipe:
        _, live, _, *options = itertools.takewhile("|".__ne__, documented_command("--format mpegts"))
        arguments = live, clip, "--strength", 0, *(name if word == "mpegts" else word for word in options)
        with Command(*arguments, cwd=tmp_path, stdout=pipe) as command:
            assert command.finish() == 0
    assert f"Input #0, {name}," in summary(tmp_path / "out")
    assert numbers_in(tmp_path / "out") == list(range(FRAMES))
    assert abs(sound_offset(tmp_path / "out")) < 0.05


def test_several_outputs_each_get_every_frame(clip, tmp_path):
    first, *others = paths = [tmp_path / name for name in ("a.mp4", "b.ts", "100%d.m3u8", "d.webm", "e.y4m", "f.h264")]
    assert record(clip, first, *itertools.chain(*(("--output", path) for path in others))) == 0
    for path in paths:
        assert numbers_in(path) == list(range(FRAMES))
    assert abs(sound_offset(paths[2])) < 0.05


def test_outputs_with_the_same_settings_share_an_encoder():
    config = CameraConfig(output=("a.mp4", "b.mkv", "c.m3u8", "d.webm", "udp://127.0.0.1:9"))
    assert len(set(encodings(config.destinations(), config).values())) == 2


@pytest.mark.parametrize(("suffix", "options"), [(".mp4", ()), (".mkv", ("--codec", "hevc")), (".y4m", ())])
def test_segments_lose_no_frame_and_sort_in_order(clip, tmp_path, suffix, options):
    assert record(clip, tmp_path / f"out{suffix}", "--segment", 0.7, *options) == 0
    files = sorted(tmp_path.iterdir())
    assert [file.stem for file in files] == [
        f"out-000h00m{start}s" for start in ("00.000", "00.700", "01.400", "02.100")
    ]
    assert [numbers_in(file) for file in files] == [
        list(range(*pair)) for pair in itertools.pairwise((0, 18, 35, 53, 60))
    ]
    assert frames_of(files[2])[0].time < 0.05
    assert suffix == ".y4m" or abs(sound_offset(files[2])) < 0.05


def test_a_run_that_starts_at_once_after_another_does_not_take_its_segments_name(tmp_path):
    for _ in range(3):
        files.create_segment(tmp_path / "out.mp4", CameraConfig(segment=600, overwrite=True), 0, 60.5).close()
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"out-19700101T00010{n}Z.mp4" for n in range(3)]


def test_keep_counts_the_files_of_earlier_runs_under_its_own_pattern_and_no_others(tmp_path):
    others = {
        "a-19700101T000001Z.mkv",
        "a-b-19700101T000001Z.mp4",
        "a-19700101T000001Z copy.mp4",
        "a-holiday.mp4",
        "a.mp4",
    }
    for name in (*others, *(f"a-19700101T00000{n}Z.mp4" for n in range(5))):
        (tmp_path / name).write_text("a recording")
    files.create_segment(tmp_path / "a.mp4", CameraConfig(segment=1, keep=2), 0, 9).close()
    assert {path.name for path in tmp_path.iterdir()} - others == {f"a-19700101T00000{n}Z.mp4" for n in (4, 9)}
    assert all((tmp_path / name).exists() for name in others)


def test_after_the_clock_is_put_back_keep_deletes_the_older_footage_and_not_the_newest(tmp_path):
    for date in (9000, 9001, 9002, 10, 11):
        files.create_segment(tmp_path / "a.mp4", CameraConfig(segment=1, keep=3), 0, date).close()
    assert sorted(path.stem[-7:] for path in tmp_path.iterdir()) == ["000010Z", "000011Z", "023002Z"]


@pytest.mark.parametrize("options", [(), ("--overwrite",)])
def test_a_playlist_of_the_users_is_never_replaced(clip, tmp_path, capsys, options):
    (playlist := tmp_path / "show.m3u8").write_text(theirs := "#EXTM3U\nshow-1.ts\n")
    assert record(clip, playlist, *options) == 1
    assert playlist.read_text() == theirs and "has not made" in capsys.readouterr().err


def test_a_live_playlist_of_an_earlier_run_is_replaced_with_its_segments(server, tmp_path):
    seen = []
    for _ in range(2):
        assert record(server.url, tmp_path / "live.m3u8", "--frames", 10) == 0
        seen.append(set(tmp_path.glob("*.ts")))
    assert len(seen[0]) == len(seen[1]) == 1 and seen[0] != seen[1]


def test_a_stream_of_an_odd_size_is_still_420(clip, tmp_path):
    assert record(clip, tmp_path / "out.m3u8", "--size", "97x65", "--frames", 2) == 0
    frame = frames_of(tmp_path / "out.m3u8")[0]
    assert (frame.format.name, frame.width, frame.height) == ("yuv420p", 98, 66)


def test_keep_counts_a_files_segments_apart_from_dated_ones(clip, tmp_path, capsys):
    (theirs := tmp_path / "out-20200101T000000Z.mkv").write_text("precious")
    assert record(clip, tmp_path / "out.mkv", "--segment", 1, "--keep", 2) == 0
    assert {path.name for path in tmp_path.iterdir()} == {theirs.name, "out-000h00m01s.mkv", "out-000h00m02s.mkv"}
    assert record(clip, tmp_path / "out.mkv", "--segment", 1) == 1
    assert "out-000h00m01s.mkv exists" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--codec", "h266x"), "no video encoder"),
        (("--crf", "99"), "out of range"),
        (("--codec", "ffv1", "--output", "udp://127.0.0.1:9"), "cannot hold ffv1"),
        (("--keep", "3"), "--segment"),
        (("--format", "nut"), "--format is for"),
        (("--output", "old.mkv"), "twice"),
        (("--output", "srt://user:secret@127.0.0.1:9"), "cannot send to srt://127.0.0.1:9;"),
    ],
)
def test_wrong_options_are_refused_and_touch_no_file(clip, tmp_path, monkeypatch, capsys, options, cause):
    monkeypatch.chdir(tmp_path)
    Path("old.mkv").write_text("precious")
    assert record(clip, "old.mkv", "--overwrite", *options) == 2
    assert cause in capsys.readouterr().err
    assert Path("old.mkv").read_text() == "precious"


def test_wait_outlasts_a_source_that_is_down_and_a_pipe_flows_on_through_an_outage(server, tmp_path):
    server.stop()
    arguments = "live", server.url, "--no-window", "--wait", "--output", "-"
    with (tmp_path / "out").open("wb") as pipe, Command(*arguments, cwd=tmp_path, stdout=pipe) as command:
        command.wait_until(lambda: "Waiting for it" in command.err, "the wait")
        server.start()
        command.wait_until(lambda: (tmp_path / "out").stat().st_size > 100_000, "the first frames")
        server.stop()
        command.wait_until(lambda: "Lost" in command.err, "the loss")
        size = (tmp_path / "out").stat().st_size
        command.wait_until(lambda: (tmp_path / "out").stat().st_size > size + 70 * 96 * 96, "repeats")
        server.start()
    *_, repeat, last = Y4mReader(io.BytesIO((tmp_path / "out").read_bytes())).frames()
    np.testing.assert_equal(repeat.planes, last.planes)


def test_estimate_takes_a_url_and_hides_its_password(server, capsys):
    assert main(["estimate", server.url, "--frames", "5"]) == 0
    assert "from 5 frames" in capsys.readouterr().out
    server.stop()
    assert main(["estimate", server.url]) == 1
    assert "hunter2" not in capsys.readouterr().err
    server.start()
