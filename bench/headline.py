"""Measure the README's table: the time and the PSNR of one and the same run, at a webcam's size, on one thread."""

import copy
import functools
import math
import resource
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.contenders import CONTENDERS, FFmpegFilter, Settings, ffmpeg, raw_input
from bench.material import SIZES, camera_noise, fixed_scenes, moving_scenes, to_yuv420
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders import raw
from rtfilter.comparison.harness import DEFAULT_TIMEOUT
from rtfilter.comparison.trial import Trial

BASELINE = "hqdn3d"
NAMES = ("Denoiser fast", "Denoiser temporal", "Denoiser motion", "Denoiser best", BASELINE, "atadenoise", "nlmeans")
CAMERAS = {"Fixed camera": (fixed_scenes, 150), "Moving camera": (moving_scenes, 48)}  # with their frames
ROUNDS = 7  # the slow filters get one
TUNED_SHARE = 0.2  # of the frames; the slow filters are tuned on one


def measure(video, quick):
    """Return the rows for each of the CAMERAS."""
    size = SIZES["480p" if quick else "720p"]
    return {
        name: _rows(list(film(size, 3 if quick else frames, video)), quick) for name, (film, frames) in CAMERAS.items()
    }


def _rows(scenes, quick):
    """Return a row for the noisy input, and one for each of NAMES."""
    random = np.random.default_rng(0)
    trial = Trial(Clip([camera_noise(scene, random) for scene in scenes]), Clip(list(map(to_yuv420, scenes))))
    seconds, scores = {name: [] for name in NAMES}, {}
    with tempfile.TemporaryDirectory() as folder:
        runs = {name: _prepared(CONTENDERS[name], trial, Path(folder), quick) for name in NAMES}
        for index in range(1 if quick else ROUNDS):
            for name, run in runs.items():
                if not (index and CONTENDERS[name].slow):
                    clip, taken = run()
                    seconds[name].append(taken)
                    scores[name] = _mean_psnr(trial, clip)  # every round gives the same frames
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    return [{"name": "input", "psnr": _mean_psnr(trial, trial.noisy)}] + [
        {"name": name, "psnr": scores[name], "ratio": taken / medians[BASELINE]} for name, taken in medians.items()
    ]


def _mean_psnr(trial, clip):
    """Return the mean of the frames' PSNR, as papers give it."""
    return statistics.fmean(trial.psnr_by_frame(trial.scored(clip)))


def _prepared(contender, trial, folder, quick):
    """Return a function that filters the clip, and returns the results and the seconds that they took."""
    if not isinstance(contender, FFmpegFilter):
        denoiser = contender.make(Settings(threads=1))
        denoiser.warm_up(trial.noisy.frames[0])
        return functools.partial(_run_denoiser, denoiser, trial.noisy)
    count = 1 if contender.slow else math.ceil(TUNED_SHARE * len(trial.noisy.frames))
    tuner = contender.denoiser._replace(tuning_frames=count, steps=contender.denoiser.steps[: 0 if quick else 2])
    graph = tuner.tune(trial, DEFAULT_TIMEOUT)
    return functools.partial(_run_ffmpeg, graph, raw_input(trial.noisy.frames, folder), trial.noisy)


def _run_denoiser(denoiser, noisy):
    """Run a denoiser. The time is that of the filter alone: storing its results is left out, as it is for FFmpeg.

    Copies are stored, since keeping the results themselves would have the filter fault in new memory for each frame.
    """
    denoiser.reset()
    frames, seconds = [], 0.0
    start = time.thread_time()
    for frame in denoiser.map(noisy.frames):
        seconds += time.thread_time() - start
        frames.append(copy.deepcopy(frame))
        start = time.thread_time()
    return Clip(frames), seconds + time.thread_time() - start


def _run_ffmpeg(graph, source, like):
    """Run a filter graph. The time is that of the filter alone: what FFmpeg takes without it is subtracted.

    It is processor time, since FFmpeg reads and writes on other threads, which would hide a part of the filter's.
    """
    output, times = source[-1].with_name("out.yuv"), []
    for each in ("null", graph):
        output.unlink(missing_ok=True)
        start = _children_seconds()
        ffmpeg("-filter_threads", 1, *source, "-vf", each, "-f", "rawvideo", output)
        times.append(_children_seconds() - start)
    return raw.from_bytes(np.fromfile(output, np.uint8), like), times[1] - times[0]


def _children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
