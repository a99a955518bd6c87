"""Tests of recording to files and to standard output."""

import errno
import io
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rtfilter.errors import RtfilterError
from rtfilter.live.frames import Size
from rtfilter.live.pipeline import SinkClosedError
from rtfilter.live.sinks.recording import open_recording
from rtfilter.live.sinks.timeline import FrameClock
from rtfilter.live.sinks.y4m import Y4mSink
from rtfilter.media.y4m import Y4mReader
from tests.live.support import (
    SIZE,
    Command,
    ListSource,
    frame_of,
    number_of,
    numbered_picture,
    read_clip,
    wait_until,
    write_clip,
)


def record(path, frames, **source):
    """Record `frames` to `path`, as if they came from a ListSource with these options."""
    recording = open_recording(str(path), ListSource(**source), overwrite=True)
    try:
        for index, frame in enumerate(frames):
            recording.write(frame if source.get("is_live") else replace(frame, time=index / 25))
    finally:
        recording.close()


@pytest.mark.parametrize(
    ("name", "size"),
    [("a:b 100%d.MP4", SIZE), ("odd.mkv", Size(97, 65)), ("v.webm", SIZE), ("odd.y4m", Size(97, 65))],
)
def test_a_recording_keeps_every_frame_its_size_and_its_colour(tmp_path, name, size):
    colours = [(200, 40, 40), (40, 200, 40), (40, 40, 200), (0, 0, 0), (255, 255, 255)]
    pictures = [np.full((size.height, size.width, 3), colour, np.uint8) for colour in colours]
    record(tmp_path / name, map(frame_of, pictures), size=size)
    np.testing.assert_allclose(np.array(read_clip(tmp_path / name), int), pictures, atol=5)


def test_a_live_recording_holds_a_frame_over_a_gap_and_fits_a_new_size(tmp_path):
    frames = [frame_of(numbered_picture(1), 7.0), frame_of(numbered_picture(9, Size(48, 32)), 7.41)]
    record(tmp_path / "v.y4m", frames, fps=10, is_live=True)
    assert [number_of(picture) for picture in read_clip(tmp_path / "v.y4m")] == [1, 1, 1, 1, 9]


@pytest.mark.parametrize("true_fps", [7, 24.9, 30, 60])
def test_a_live_recording_lasts_as_long_as_it_took(true_fps):
    clock = FrameClock(25)
    assert sum(map(clock.slots_until, np.arange(0, 60, 1 / true_fps))) == pytest.approx(60 * 25, abs=4)


def test_jitter_neither_repeats_nor_skips_and_an_outage_is_shortened():
    clock = FrameClock(25)
    arrivals = np.arange(100) / 25 + np.random.default_rng(0).uniform(0, 0.035, 100)
    assert set(map(clock.slots_until, arrivals)) == {1}
    assert clock.slots_until(3600) == pytest.approx(2 * 25, abs=1)


def test_a_recording_with_no_frame_leaves_no_file(tmp_path):
    record(tmp_path / "v.mp4", [])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("name", ["v.mp4", "v.y4m"])
def test_a_full_disk_is_named(tmp_path, name):
    (tmp_path / name).symlink_to("/dev/full")
    with pytest.raises(RtfilterError, match="No space left on device"):
        record(tmp_path / name, (frame_of(numbered_picture(number)) for number in range(100)))


@pytest.mark.parametrize("name", ["v.mp4", "v.mkv"])
def test_a_recording_plays_even_if_its_encoder_is_killed(tmp_path, name):
    path = tmp_path / name
    recording = open_recording(str(path), ListSource(fps=5), overwrite=False)
    for number in range(200):
        recording.write(frame_of(numbered_picture(number, sigma=8), number / 5))
    wait_until(lambda: len(read_clip(path)) >= 20, "frames on the disk")
    recording.sink._encoder.kill()
    with pytest.raises(RtfilterError, match="the encoder was killed"):
        recording.close()
    assert len(read_clip(path)) >= 20


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_recording_is_finished(tmp_path, server, number):
    path = tmp_path / "v.mp4"
    with Command("live", server.url, "--no-window", "--output", path, cwd=tmp_path) as command:
        command.wait_until(path.exists, "the recording")
        sent = server.sent
        command.wait_until(lambda: server.sent > sent + 20, "some frames")
        command.signal(number)
        assert command.finish() == (-number if number == signal.SIGKILL else 130)
        wait_until(lambda: read_clip(path), "a playable file")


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
    with pytest.raises(SinkClosedError):
        Y4mSink(Closed(), "a pipe", ListSource()).write(frame_of(numbered_picture(0)))
