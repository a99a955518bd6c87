"""The races, for pytest-benchmark. Nothing here asserts a time.

A round is a turn of the subject, and the rival has its turn in the set-up before each. A turn is a short run of
frames, since threads that spin on after one library's call would slow the other's next.
"""

import contextlib
import itertools
import os
import statistics
import subprocess
import sys
import time

import cv2

from bench.contenders import CONTENDERS, FFmpegFilter, Setup, raw_input
from bench.material import timing_frames
from rtfilter_kernels.threads.crowding import Crowding, Pace

ROUNDS = {"peers": 9, "formats": 2, "windows": 3}
USUAL_ROUNDS = 4
TURN_SECONDS = 0.1
DENOISER_TURN = 32  # frames: whole periods of noise estimation, which the mean of a turn therefore includes
SLOW_DENOISER_TURN = 8
FFMPEG_TURN, SLOW_FFMPEG_TURN = 80, 4
SETTLING_FRAMES = 12


class Runner:
    """Records the seconds a frame of each turn."""

    def __init__(self, entry, video, folder, quick):
        self.entry, self.contender, self.quick, self.seconds = entry, CONTENDERS[entry.name], quick, []
        frames = timing_frames(entry.form, video)
        if isinstance(self.contender, FFmpegFilter):
            self.source = raw_input(frames, folder)
            return
        self.frames = itertools.cycle(frames)
        self.call = self.contender.make(Setup(entry.form.level, entry.threads, entry.window))
        self.is_stream = entry.name.startswith("Denoiser")
        self.time(SETTLING_FRAMES if self.is_stream else 1)
        turn = SLOW_DENOISER_TURN if self.contender.slow else DENOISER_TURN
        self.count = turn if self.is_stream else max(1, round(TURN_SECONDS / self.time(1)[0]))

    def time(self, count):
        cv2.setNumThreads(self.entry.threads or -1)
        times = []
        for frame in itertools.islice(self.frames, count):
            start = time.perf_counter()
            self.call(frame)
            times.append(time.perf_counter() - start)
        return times

    def turn(self):
        if isinstance(self.contender, FFmpegFilter):
            count = SLOW_FFMPEG_TURN if self.contender.slow else FFMPEG_TURN
            self.seconds.append(self.contender.seconds_a_frame(self.source, count, self.entry.threads))
        else:
            times = self.time(2 if self.quick else self.count)
            self.seconds.append(statistics.mean(times) if self.is_stream else statistics.median(times))


@contextlib.contextmanager
def busy_loops(count):
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def test_race(benchmark, race, pytestconfig, tmp_path):
    Pace.crowding = Crowding()  # or the threads would still be resting from an earlier race's busy machine
    quick, video = pytestconfig.getoption("--quick"), pytestconfig.getoption("--video")
    subject, rival = (Runner(entry, video, tmp_path, quick) for entry in (race.subject, race.rival))
    rounds = (
        1 if quick else 3 if subject.contender.slow and race.table != "peers" else ROUNDS.get(race.table, USUAL_ROUNDS)
    )
    benchmark.group = race.table
    with busy_loops(os.cpu_count() * race.subject.busy):
        benchmark.pedantic(subject.turn, setup=rival.turn, rounds=rounds)
    ratio = statistics.median(ours / theirs for ours, theirs in zip(subject.seconds, rival.seconds, strict=True))
    benchmark.extra_info.update(
        table=race.table,
        name=race.subject.name,
        **race.subject.form._asdict(),
        threads=race.subject.threads,
        window=race.subject.window,
        subject=str(race.subject),
        rival=str(race.rival),
        ms=1000 * statistics.median(subject.seconds),
        rival_ms=1000 * statistics.median(rival.seconds),
        ratio=ratio,
    )
    (tmp_path / "frames.yuv").unlink(missing_ok=True)
