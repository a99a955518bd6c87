"""Measure a Denoiser on a long-running stream: its frame times, processor share, memory and start-up."""

import contextlib
import gc
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from unittest import mock

import numpy as np

from bench.material import Format, timing_frames
from rtfilter import Denoiser
from rtfilter_kernels.engine.jit import Call

FPS = 30
SETTLING_FRAMES, FIRST_FRAMES = 15, 48
FIRST_FRAME = (
    "import sys, numpy as np, rtfilter; "
    "rtfilter.Denoiser(sys.argv[1])(np.random.default_rng(0).integers(90, 120, (720, 1280, 3), np.uint8))"
)


def measure(video, quick):
    """Return a row of figures for each method and format in the table of streams."""
    if quick:
        return [_row("temporal", Format("480p", "bgr"), video, frames=5, starts=1, long_run=20)]
    webcam = Format("720p", "bgr")
    full_hd = Format(layout="yuv420")
    return [
        _row("temporal", webcam, video, frames=200, starts=3, long_run=1000),
        _row("temporal", full_hd, video, frames=200, starts=0, long_run=3000),
        _row("motion", full_hd, video, frames=100, starts=1, long_run=300),
        _row("best", full_hd, video, frames=20, starts=1, long_run=90),
    ]


def _row(method, frame_format, video, frames, starts, long_run):
    """Return the figures of one method, from `frames` timed frames, `starts` start-ups and a `long_run` of frames."""
    source = itertools.cycle(timing_frames(frame_format, video))
    row = {"method": method, "format": str(frame_format)} | _frame_times(method, source, frames)
    row["first_to_later"] = _first_to_later(method, source, min(frames, FIRST_FRAMES))
    row |= _memory(method, source, frame_format, long_run)
    return row | (_start_times(method, starts) if starts else {})


def _play(denoiser, source, count, interval=0):
    """Filter `count` frames, at most one every `interval` seconds, and return the seconds that each took."""
    times = []
    for frame in itertools.islice(source, count):
        start = time.perf_counter()
        denoiser(frame)
        times.append(time.perf_counter() - start)
        if interval > times[-1]:
            time.sleep(interval - times[-1])
    return times


def _frame_times(method, source, frames):
    """Return the frame times on one thread and the share of a core on the default threads, as medians of 3 runs."""
    single_threaded = Denoiser(method, threads=1)
    threaded = Denoiser(method)
    runs = []
    for denoiser in (single_threaded, threaded):
        _play(denoiser, source, SETTLING_FRAMES)
    for _ in range(3):
        with _compiled_times() as compiled:
            times = _play(single_threaded, source, frames)
        p50, p99 = np.percentile(times, (50, 99))
        cpu = time.process_time()
        paced = len(_play(threaded, source, frames // 4 + 1, 1 / FPS))
        core = (time.process_time() - cpu) * FPS / paced
        runs.append((1000 * p50, 1000 * p99, p99 / p50, 100 * (1 - sum(compiled) / sum(times)), 100 * core))
    names = "p50_ms", "p99_ms", "p99_to_p50", "python_percent", "core_percent"
    return dict(zip(names, np.median(runs, axis=0).tolist(), strict=True))


def _first_to_later(method, source, frames):
    """Return the time of a filter's first frames against its later ones', on one thread: the median of 3 runs."""
    runs = (_play(Denoiser(method, threads=1), source, 3 * frames) for _ in range(3))
    return statistics.median(statistics.fmean(times[:frames]) / statistics.fmean(times[frames:]) for times in runs)


@contextlib.contextmanager
def _compiled_times():
    """Give a list that collects the seconds of each call into compiled code inside the block."""
    times = []
    original_call = Call.__call__

    def timed(*arguments):
        start = time.perf_counter()
        result = original_call(*arguments)
        times.append(time.perf_counter() - start)
        return result

    with mock.patch.object(Call, "__call__", timed):
        yield times


def _memory(method, source, frame_format, long_run):
    """Return the size of a Denoiser's state, its peak memory, and how much the state grows over a long run."""
    tracemalloc.start()
    denoiser = Denoiser(method)
    held = []
    for count in (SETTLING_FRAMES, -(-long_run // FPS) * FPS):  # both end at the same point between estimates
        for frame in itertools.islice(source, count):
            denoiser(frame)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "state_bytes_a_sample": held[0] / frame_format.samples,
        "peak_megabytes": peak / 1e6,
        "frames": long_run,
        "growth_percent": 100 * (held[1] / held[0] - 1),
    }


def _start_times(method, repeats):
    """Return the seconds from starting Python to the first filtered frame, with an empty cache and a full one."""
    times = {"cold_start_s": [], "warm_start_s": []}
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            for series in times.values():
                start = time.perf_counter()
                subprocess.run(
                    [sys.executable, "-c", FIRST_FRAME, method], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
                )
                series.append(time.perf_counter() - start)
    return {name: statistics.median(series) for name, series in times.items()}
