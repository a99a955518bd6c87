"""Time each comparison under pytest-benchmark. Nothing here asserts a time.

Subject and baseline alternate, so that a busy moment costs them alike: pytest-benchmark times a round of the subject,
and the baseline runs in the set-up before each. A round is a short run of frames rather than one, because threads that
keep spinning after one library's call would slow the other's next.
"""

import contextlib
import itertools
import os
import statistics
import subprocess
import sys
import time

import cv2

from bench.contenders import CONTENDERS, FFmpegFilter, Settings, raw_input
from bench.material import timing_frames
from rtfilter_kernels.threads.contention import ContentionMonitor, RunTimer

ROUNDS = {"peers": 9, "formats": 2, "windows": 3}
DEFAULT_ROUNDS = 4
SLOW_ROUNDS = 3
ROUND_SECONDS = 0.1  # for a single-image filter; the others get a fixed number of frames a round
DENOISER_FRAMES = 64  # whole periods of noise estimation, so that the mean of a round includes its cost
SLOW_DENOISER_FRAMES = 8
FFMPEG_FRAMES = 80
SLOW_FFMPEG_FRAMES = 4
SETTLING_FRAMES, SLOW_SETTLING_FRAMES = 64, 12  # the first lets a background settle


class Timer:
    """A timer for one case, which appends the seconds a frame of each round to `seconds`."""

    def __init__(self, case, video, folder, quick):
        self.case = case
        self.contender = CONTENDERS[case.name]
        self.quick = quick
        self.seconds = []
        frames = timing_frames(case.frame_format, video)
        if isinstance(self.contender, FFmpegFilter):
            self.source = raw_input(frames, folder)
            return
        self.frames = itertools.cycle(frames)
        self.call = self.contender.make(Settings(case.frame_format.level, case.threads, case.window, case.options))
        self.is_stream = case.name.startswith("Denoiser")
        settling = SLOW_SETTLING_FRAMES if self.contender.slow or quick else SETTLING_FRAMES
        self.time(settling if self.is_stream else 1)
        if self.is_stream:
            self.count = SLOW_DENOISER_FRAMES if self.contender.slow else DENOISER_FRAMES
        else:
            self.count = max(1, round(ROUND_SECONDS / self.time(1)[0]))

    def time(self, count):
        """Filter the next `count` frames, and return the seconds that each took."""
        cv2.setNumThreads(self.case.threads or -1)
        times = []
        for frame in itertools.islice(self.frames, count):
            start = time.perf_counter()
            self.call(frame)
            times.append(time.perf_counter() - start)
        return times

    def run_round(self):
        """Time one round, and record its seconds a frame."""
        if isinstance(self.contender, FFmpegFilter):
            count = SLOW_FFMPEG_FRAMES if self.contender.slow else FFMPEG_FRAMES
            self.seconds.append(self.contender.seconds_per_frame(self.source, count, self.case.threads))
        else:
            times = self.time(2 if self.quick else self.count)
            self.seconds.append(statistics.mean(times) if self.is_stream else statistics.median(times))


@contextlib.contextmanager
def busy_loops(count):
    """Keep `count` processes spinning inside the block."""
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def test_comparison(benchmark, comparison, pytestconfig, tmp_path):
    """Time the subject and the baseline in alternate rounds, and put the figures into the benchmark's JSON."""
    RunTimer.monitor = ContentionMonitor()  # forget the busy machine of an earlier comparison
    quick = pytestconfig.getoption("--quick")
    video = pytestconfig.getoption("--video")
    subject, baseline = (Timer(case, video, tmp_path, quick) for case in (comparison.subject, comparison.baseline))
    if quick:
        rounds = 1
    elif subject.contender.slow and comparison.table != "peers":
        rounds = SLOW_ROUNDS
    else:
        rounds = ROUNDS.get(comparison.table, DEFAULT_ROUNDS)
    benchmark.group = comparison.table
    with busy_loops(os.cpu_count() * comparison.subject.busy):
        benchmark.pedantic(subject.run_round, setup=baseline.run_round, rounds=rounds)
    ratio = statistics.median(ours / theirs for ours, theirs in zip(subject.seconds, baseline.seconds, strict=True))
    benchmark.extra_info.update(
        table=comparison.table,
        name=comparison.subject.name,
        **comparison.subject.frame_format._asdict(),
        threads=comparison.subject.threads,
        window=comparison.subject.window,
        subject=str(comparison.subject),
        baseline=str(comparison.baseline),
        ms=1000 * statistics.median(subject.seconds),
        baseline_ms=1000 * statistics.median(baseline.seconds),
        ratio=ratio,
    )
    (tmp_path / "frames.yuv").unlink(missing_ok=True)
