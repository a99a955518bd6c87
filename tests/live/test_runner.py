"""How a runner queues, drops and ends, with its real threads."""

import threading
from dataclasses import replace
from itertools import count

import av
import numpy as np
import pytest

from rtfilter.live.commands import Attach, Pause, State, Watch
from rtfilter.live.destinations import parse_destination
from rtfilter.live.failures import LOCKOUT_SECONDS, Backoff, PasswordError
from rtfilter.live.frames import SOUND_RATE, Sound
from rtfilter.live.outputs.coding import Coder
from rtfilter.live.runner import WAITING_FRAMES, Role
from tests.live.support import (
    DEADLINE_SECONDS,
    frame_of,
    number_of,
    numbered_picture,
    play,
    read_clip,
    running,
    wait_until,
)


def frames(numbers=None, **signal):
    return (frame_of(numbered_picture(number), number / 25, **signal) for number in numbers or count())


@pytest.mark.parametrize(("limit", "expected"), [(99, 40), (7, 7)])
def test_a_file_reaches_its_outputs_whole(tmp_path, limit, expected):
    status = play(frames(range(40)), role=Role(limit=limit), output=(str(tmp_path / "a.y4m"),))
    assert list(map(number_of, read_clip(tmp_path / "a.y4m"))) == list(range(expected))
    assert (status.figures.frames, status.figures.dropped, status.error) == (expected, 0, None)


def test_a_busy_filter_takes_a_cameras_newest_frame_next_and_the_rest_are_counted():
    is_busy, has_sent, seen = threading.Event(), threading.Event(), []

    def camera():
        for number, frame in enumerate(frames(range(WAITING_FRAMES + 1), is_live=True)):
            yield replace(frame, expires_at=0)
            is_busy.wait(DEADLINE_SECONDS)
            if number == WAITING_FRAMES:
                has_sent.set()
                threading.Event().wait(1)

    def look(frame):
        is_busy.set()
        has_sent.wait(DEADLINE_SECONDS)
        seen.extend([number_of(frame.original)] if frame else [])

    with running(camera(), look) as runner:
        wait_until(lambda: runner.status.figures.frames == 2, "the second frame")
    assert (seen, runner.status.figures.dropped) == ([0, WAITING_FRAMES], WAITING_FRAMES - 1)


@pytest.mark.parametrize("is_live", [False, True])
def test_pausing_stops_only_a_file(is_live):
    with running(frames(is_live=is_live)) as runner:
        runner.send(Pause(True))
        runner.send(Attach(marker := parse_destination("udp://127.0.0.1:9")._replace(is_extra=True), True))
        taken = wait_until(lambda: runner.status.outputs and runner.status, "the commands").figures.frames
        runner.send(Attach(marker, False))
        wait_until(lambda: not runner.status.outputs and runner.status.filter, "a later step")
        wait_until(lambda: not is_live or runner.status.figures.frames > taken, "more frames")
        assert is_live or runner.status.figures.frames == taken
        runner.send(Pause(False))
        wait_until(lambda: runner.status.figures.frames > taken, "more frames")


def test_a_files_failure_ends_the_run_with_what_came_before_it_recorded(tmp_path):
    def failing():
        yield from frames(range(5))
        raise LookupError

    status = play(failing(), output=(str(tmp_path / "a.mp4"),))
    assert (status.state, type(status.error), len(read_clip(tmp_path / "a.mp4"))) == (State.STOPPED, LookupError, 5)


def test_waits_double_and_start_afresh_only_after_a_steady_run():
    backoff = Backoff()
    waits = [backoff.after(OSError(), worked_for) for worked_for in (None, None, 0.1, None, None, None, None, 60)]
    assert waits == [0.25, 0.5, 1, 2, 4, 5, 5, 0.25]


def test_a_refused_password_waits_long_but_one_that_has_worked_is_first_tried_twice_more():
    backoff = Backoff()
    assert backoff.after(PasswordError(), None) == LOCKOUT_SECONDS
    backoff.after(OSError(), 60)
    assert [backoff.after(PasswordError(), None) < 100 for _ in range(4)] == [True, True, False, False]


def test_a_files_sound_waits_for_a_slow_encoder_as_its_frames_do(tmp_path, monkeypatch):
    def slowly(*given, real=Coder.write, **more):
        threading.Event().wait(0.01)
        real(*given, **more)

    monkeypatch.setattr(Coder, "write", slowly)
    tone = np.tile(np.int16([9000, -9000]).repeat(24), SOUND_RATE // 25 // 48)[:, None]
    play(
        (each for frame in frames(range(30), channels=1) for each in (frame, Sound(tone, frame.time))),
        output=(str(tmp_path / "a.mkv"),),
    )
    with av.open(tmp_path / "a.mkv") as file:
        assert min([np.abs(frame.to_ndarray()).max() for frame in file.decode(audio=0)][1:-1]) > 0.1


def test_a_source_that_sends_only_sound_has_stalled(monkeypatch):
    def only_sound():
        yield from frames(range(1), is_live=True)
        while not threading.Event().wait(0.002):
            yield Sound(np.zeros((96, 1), np.int16), 0)

    monkeypatch.setattr("rtfilter.live.runner.STALL_SECONDS", 0.2)
    with running(only_sound()) as runner:
        assert "Lost" in str(wait_until(lambda: runner.status.error, "the loss"))


def test_a_service_plays_a_file_again_for_a_viewer():
    with running(list(frames(range(2))), role=Role(is_service=True)) as runner:
        runner.send(Watch(+1))
        wait_until(lambda: runner.status.figures.frames > 6, "several plays")
