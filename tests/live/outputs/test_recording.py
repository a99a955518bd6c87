"""Tests of recording to files and to standard output."""

import contextlib
import errno
import io
import signal
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

from rtfilter.errors import RtfilterError
from rtfilter.frames.yuv import Size
from rtfilter.live.config import CameraConfig
from rtfilter.live.frames import SOUND_RATE, Sound
from rtfilter.live.outputs import files, targets
from rtfilter.live.outputs.fanout import Fanout
from rtfilter.live.outputs.packets import Header, Packet
from rtfilter.media import pipes, y4m
from rtfilter.media.y4m import Y4mReader
from tests.live.support import (
    LOG,
    SIZE,
    Command,
    frame_of,
    number_of,
    numbered_picture,
    read_clip,
    wait_until,
    write_clip,
)
from tests.media.material import times
from tests.processes import children_of, is_running
from tests.programs import posix_only


def record(path, items, **settings):
    """Give frames and sound to one output, as fast as it takes them, and return its failure if it has one."""
    fanout, config = Fanout(LOG, persistent=False), CameraConfig(output=(str(path),), **settings)
    files.begin_run()
    fanout.arrange(config, config.destinations())
    for item in items:
        wait_until(lambda: not fanout.is_full, "room")
        fanout.write(item)
    fanout.finish(patiently=True)
    wait_until(lambda: not (fanout.check() or fanout.is_finishing), "the end")
    return fanout.failure


def live(moments, **signal):
    return [frame_of(numbered_picture(n), moment, is_live=True, **signal) for n, moment in enumerate(moments)]


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("a b 100%d.MP4" if sys.platform == "win32" else "a:b 100%d.MP4", SIZE),
        ("odd.mkv", Size(97, 65)),
        ("v.webm", SIZE),
        ("odd.y4m", Size(97, 65)),
    ],
)
def test_a_recording_keeps_every_frame_its_size_and_its_colour(tmp_path, name, size):
    colours = [(200, 40, 40), (40, 200, 40), (40, 40, 200), (0, 0, 0), (255, 255, 255)]
    pictures = [np.full((size.height, size.width, 3), colour, np.uint8) for colour in colours]
    record(tmp_path / name, (frame_of(picture, index / 25) for index, picture in enumerate(pictures)))
    recorded = np.array(read_clip(tmp_path / name), int)
    assert recorded.shape[1:3] == tuple(side + side % 2 * (name != "odd.y4m") for side in size[::-1])
    np.testing.assert_allclose(recorded[:, : size.height, : size.width], pictures, atol=5)


def test_a_fixed_rate_holds_a_frame_over_a_gap_and_fits_a_new_size(tmp_path):
    frames = [
        frame_of(numbered_picture(n, size), at, fps=10, is_live=True)
        for n, size, at in ((1, SIZE, 7), (9, Size(48, 32), 7.41))
    ]
    record(tmp_path / "v.y4m", frames)
    assert [number_of(picture) for picture in read_clip(tmp_path / "v.y4m")] == [1, 1, 1, 1, 9]


@pytest.mark.parametrize("true_fps", [7, 24.9, 30, 60])
def test_a_live_recording_lasts_as_long_as_it_took_and_only_a_fixed_rate_loses_frames(tmp_path, caplog, true_fps):
    moments = np.arange(0, 4, 1 / true_fps)
    for name in ("v.mkv", "v.mp4", "v.y4m"):
        assert not record(tmp_path / name, live(moments))
        if name == "v.y4m":
            assert len(read_clip(tmp_path / name)) == pytest.approx(4 * 25, abs=4)
        else:
            np.testing.assert_allclose(
                np.array(times(tmp_path / name)) - times(tmp_path / name)[0], moments, atol=0.002
            )
    assert caplog.text.count("the frame rate has risen") == (true_fps > 25)


def test_jitter_neither_repeats_nor_skips_at_a_fixed_rate(tmp_path):
    record(tmp_path / "v.y4m", live(np.arange(50) / 25 + np.random.default_rng(0).uniform(0, 0.035, 50)))
    assert [number_of(picture) for picture in read_clip(tmp_path / "v.y4m")] == list(range(50))


@pytest.mark.parametrize(("gap", "kept"), [(50, 50), (86_400, 0.04)])
def test_a_gap_is_never_allocated_whole_and_the_sound_goes_on_in_step(tmp_path, gap, kept):
    moments = np.r_[np.arange(25) / 25, gap + 0.96 + np.arange(25) / 25]
    tone = np.tile(np.int16([[9000], [9000], [-9000], [-9000]]).repeat(12, axis=0), (SOUND_RATE // 25 // 48, 1))
    items = [
        each for frame in live(moments, channels=1) for each in (frame, Sound(tone * (frame.time > 1), frame.time))
    ]
    tracemalloc.start()
    record(tmp_path / "v.mkv", items)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with av.open(tmp_path / "v.mkv") as file:
        heard = next(frame.time for frame in file.decode(audio=0) if np.abs(frame.to_ndarray()).max() > 0.1)
    assert times(tmp_path / "v.mkv")[25] == pytest.approx(0.96 + kept, abs=0.05) == heard
    assert peak < 2 * SOUND_RATE * 50 / 2


def test_sound_that_is_announced_and_never_comes_holds_no_picture_back(tmp_path):
    sent, fanout = [], Fanout(LOG, persistent=False)
    config = CameraConfig(output=(str(tmp_path / "v.ts"),))
    fanout.arrange(
        config, [config.destinations()[0]._replace(kind=targets.Kind.VIEWER, is_extra=True, send=sent.append)]
    )
    for frame in live(np.arange(10) / 25, channels=2):
        fanout.write(frame)
    wait_until(lambda: b"".join(sent).count(b"\0\0\1\xe0") >= 7, "the pictures, each of which starts with that")
    fanout.finish(patiently=False)


@pytest.mark.parametrize("segment", [None, 30])
def test_a_long_outage_is_left_out_so_that_it_pushes_out_no_footage(tmp_path, segment):
    before, after = live([0, 1], fps=1), live([1000, 1001], fps=1)
    repeats = [replace(before[-1], time=moment, outage=moment - 1) for moment in range(2, 999)]
    record(tmp_path / "v.mkv", [*before, *repeats, *after], segment=segment, keep=segment and 4)
    lengths = [(len(found := times(path)), round(found[-1] - found[0])) for path in sorted(tmp_path.iterdir())]
    assert lengths == ([(30, 29), (30, 29), (2, 1), (2, 1)] if segment else [(64, 63)])


@pytest.mark.parametrize("name", ["v.mp4", "v.mkv"])
def test_a_recording_with_reordered_frames_goes_on_after_a_long_outage(tmp_path, name):
    before, after = live(np.arange(20) / 25), live(70.5 + np.arange(20) / 25)
    repeats = [replace(before[-1], time=moment, outage=moment) for moment in np.arange(1, 70, 0.1)]
    assert not record(tmp_path / name, [*before, *repeats, *after])
    assert [number_of(picture) for picture in read_clip(tmp_path / name)[-20:]] == list(range(20))


def test_segments_are_named_by_the_true_date_though_the_machine_sleeps(tmp_path, time):
    def frames():
        for frame in live(time.now + np.arange(4), fps=1):
            yield frame
            wait_until(lambda: any(tmp_path.iterdir()), "the first file")
            time.epoch = 1_800_003_600.0  # while the steady clock stood still

    record(tmp_path / "v.y4m", frames(), segment=600)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["v-20270115T081640Z.y4m", "v-20270115T091641Z.y4m"]


def test_segments_follow_a_camera_that_comes_back_with_another_size(tmp_path):
    record(
        tmp_path / "v.mkv", [*live([0, 1]), frame_of(numbered_picture(0, Size(48, 48)), 2, is_live=True)], segment=60
    )
    assert [read_clip(path)[0].shape for path in sorted(tmp_path.iterdir())] == [(64, 96, 3), (48, 48, 3)]


def test_a_recording_with_no_frame_leaves_no_file(tmp_path):
    record(tmp_path / "v.mp4", [])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform != "linux", reason="needs a device that is always full")
@pytest.mark.parametrize("name", ["v.mp4", "v.y4m"])
def test_a_full_disk_is_named(tmp_path, capfd, name):
    (tmp_path / name).symlink_to("/dev/full")
    failure = record(tmp_path / name, (frame_of(numbered_picture(n), n / 25) for n in range(100)), overwrite=True)
    assert "No space left on device" in str(failure) and not capfd.readouterr().err


@pytest.mark.parametrize(
    ("number", "name"), [(signal.SIGINT, "v.mp4"), (signal.SIGTERM, "v.mp4"), (1, "v.mp4"), (9, "v.mp4"), (9, "v.mkv")]
)
@posix_only
def test_an_interrupted_recording_plays_up_to_its_last_seconds_and_no_child_is_left(tmp_path, server, number, name):
    path = tmp_path / name
    words = "live", server.url, "--no-window", "--output", path, "--output", "udp://127.0.0.1:9"
    heeds = "import signal; signal.signal(1, signal.SIG_DFL)" * (number == 1)  # even if the tests run under nohup
    with Command(*words, cwd=tmp_path, prelude=heeds) as command:
        command.wait_until(lambda: path.exists() and len(read_clip(path)) > 50, "the recording")
        server.stalled, children = True, children_of(command.process.pid)
        command.signal(number)
        assert command.finish() == (-number if number == 9 else 130)
    assert len(read_clip(path)) > server.sent - 3 * 25 and len(children) == 2
    wait_until(lambda: not any(map(is_running, children)), "the children to end")


def test_standard_output_holds_y4m_and_nothing_else(tmp_path):
    clip = write_clip(tmp_path / "clip.mkv", 5, fps=10)
    arguments = ("live", "-", "--no-window", "--output", "-")
    with clip.open("rb") as file, Command(*arguments, cwd=tmp_path, stdin=file, stdout=subprocess.PIPE) as command:
        reader = Y4mReader(io.BytesIO(command.process.stdout.read()))
        assert len(list(reader.frames())) == 5
        assert (reader.damage, reader.header.rate, reader.header.width) == (None, 10, SIZE.width)
        assert command.finish() == 0
        assert "5 frames" in command.err


def test_a_closed_pipe_ends_the_run_quietly(tmp_path, server):
    with Command("live", server.url, "--no-window", "--output", "-", cwd=tmp_path, stdout=subprocess.PIPE) as command:
        assert command.process.stdout.read(9) == b"YUV4MPEG2"
        command.process.stdout.close()
        assert command.finish() == 0


def test_on_windows_a_closed_pipe_is_an_invalid_argument(monkeypatch):
    class Closed(io.RawIOBase):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(BrokenPipeError):
        targets.Y4m(Closed(), Packet(Header(SIZE, Fraction(25), is_live=True), b""))


@pytest.mark.parametrize("suffix", [".mp4", ".y4m"])
def test_tries_at_a_full_disk_push_out_no_recording_and_it_goes_on_once_there_is_room(
    tmp_path, monkeypatch, time, suffix
):
    earlier, real = [tmp_path / f"v-19700101T00000{n}Z{suffix}" for n in range(3)], pipes.write_all
    for path in earlier:
        path.write_text("a recording")

    def write_all(file, memory):
        real(file, memory[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    config = CameraConfig(output=(str(tmp_path / f"v{suffix}"),), segment=600, keep=4)
    fanout = Fanout(LOG, persistent=False)
    fanout.arrange(config, config.destinations())

    def films_until(state):
        time.now += 0.5
        fanout.write(frame_of(numbered_picture(0), time.now, fps=2, is_live=True))
        return fanout.check()[0].state == state

    with monkeypatch.context() as full:
        for module in (pipes, y4m):
            full.setattr(module, "write_all", write_all)
        until = time.now + 30
        wait_until(lambda: films_until("failed") and time.now > until, "several tries")
    wait_until(lambda: films_until("working"), "the recording")
    fanout.finish(patiently=True)
    assert sorted(tmp_path.iterdir())[:-1] == earlier


def test_a_playlist_that_cannot_be_saved_is_a_failure_and_leaves_no_segments(tmp_path, monkeypatch):
    def write(muxer, packet, real=targets.Muxer.write):
        real(muxer, packet)
        (tmp_path / "v.m3u8").write_bytes(b"")  # as FFmpeg leaves it on a full disk

    monkeypatch.setattr(targets.Muxer, "write", write)
    assert "disk may be full" in str(record(tmp_path / "v.m3u8", live(np.arange(126) / 25)))
    assert len(list(tmp_path.glob("*.ts"))) <= 1  # which was being written


@pytest.mark.parametrize(
    ("limit", "free", "left"),
    [(10**6, 500, 5), (45, 500, 3), (1, 500, 1), (10**6, 95, 3), (10**6, 55, 1), (1, 45, None)],
)
def test_a_limit_and_the_disks_reserve_delete_only_the_oldest_of_their_own(tmp_path, monkeypatch, limit, free, left):
    own = [tmp_path / f"a-2020010{day}T000000Z.mp4" for day in range(1, 6)]
    others = [tmp_path / name for name in ("a.mp4", "a-b-20190101T000000Z.mp4", "a-20190101T000000Z copy.mp4")]
    for path in (*own, *others):
        path.write_bytes(bytes(10))
    monkeypatch.setattr(files.shutil, "disk_usage", lambda _: (1000, 0, free))
    with contextlib.nullcontext() if left else pytest.raises(RtfilterError, match="nearly full"):
        files.create_segment(tmp_path / "a.mp4", CameraConfig(segment=300), 0, 1.7e9, limit).close()
    assert [path for path in own if path.exists()] == own[-(left or 5) :] and all(path.exists() for path in others)
