"""A Denoiser as a long-running stream: frame times, processor share, memory and start-up."""

import gc
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np

from bench.material import Format, timing_frames
from rtfilter import Denoiser

FPS = 30
SETTLING_FRAMES = 15
FIRST_FRAME = (
    "import sys, numpy as np, rtfilter; "
    "rtfilter.Denoiser(sys.argv[1])(np.random.default_rng(0).integers(90, 120, (720, 1280, 3), np.uint8))"
)


def measure(video, quick):
    if quick:
        return [_row("temporal", Format("480p", "bgr"), video, frames=5, starts=1, long_run=20)]
    forms = Format("720p", "bgr"), Format(layout="yuv420")
    rows = itertools.product(("temporal", "motion"), forms)
    return [
        _row(method, form, video, frames=300, starts=3, long_run=10_000 if method == "temporal" else 1000)
        for method, form in rows
    ]


def _row(method, form, video, frames, starts, long_run):
    source = itertools.cycle(timing_frames(form, video))
    row = {"method": method, "format": str(form)} | _times(method, source, frames)
    row |= _memory(method, source, form, long_run)
    return row | (_starts(method, starts) if form.layout == "bgr" else {})


def _play(denoiser, source, count, pace=0):
    times = []
    for frame in itertools.islice(source, count):
        start = time.perf_counter()
        denoiser(frame)
        times.append(time.perf_counter() - start)
        if pace > times[-1]:
            time.sleep(pace - times[-1])
    return times


def _times(method, source, frames):
    """Each figure is the median of three runs."""
    denoiser, runs = Denoiser(method), []
    _play(denoiser, source, SETTLING_FRAMES)
    for _ in range(3):
        p50, p99 = np.percentile(_play(denoiser, source, frames), (50, 99))
        cpu = time.process_time()
        paced = len(_play(denoiser, source, frames // 2, 1 / FPS))
        runs.append((1000 * p50, 1000 * p99, p99 / p50, 100 * (time.process_time() - cpu) * FPS / paced))
    return dict(zip(("p50_ms", "p99_ms", "p99_to_p50", "core_percent"), np.median(runs, axis=0).tolist(), strict=True))


def _memory(method, source, form, long_run):
    tracemalloc.start()
    denoiser, held = Denoiser(method), []
    for count in (SETTLING_FRAMES, -(-long_run // FPS) * FPS):  # both end at the same point between estimates
        for frame in itertools.islice(source, count):
            denoiser(frame)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "state_bytes_a_sample": held[0] / form.samples,
        "peak_megabytes": peak / 1e6,
        "frames": long_run,
        "growth_percent": 100 * (held[1] / held[0] - 1),
    }


def _starts(method, repeats):
    """From starting Python to the first filtered frame."""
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
