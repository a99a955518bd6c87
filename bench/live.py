"""Measure the whole live path at 720p, from a camera's stream to Y4M, beside FFmpeg with hqdn3d. This needs Linux."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imageio_ffmpeg

from bench.contenders import ffmpeg, raw_input
from bench.material import Format, timing_frames
from bench.pipelines import medians, repeated, run

FRAMES, REPEATS = 1200, 3  # forty seconds of a camera, so that starting up counts for little
FPS = 15  # of a network camera
WEBCAM = ("-vf", "format=yuv422p,scale=out_range=pc", "-c:v", "mjpeg", "-q:v", 6)
NETWORK_CAMERA = ("-c:v", "libx264", "-preset", "veryfast", "-tune", "zerolatency", "-b:v", "4M", "-g", 2 * FPS)
PRINT_USAGE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(list(resource.getrusage(resource.RUSAGE_CHILDREN)))"
)


def measure(video, quick):
    """Return the processor time and memory of each way to run a webcam, and how many network cameras each carries."""
    frames, repeats = (5, 1) if quick else (FRAMES, REPEATS)
    with tempfile.TemporaryDirectory() as folder:

        def clip(name, scene, codec):
            source = raw_input(timing_frames(Format("720p", "yuv420", scene=scene), video)[:frames], Path(folder))
            (path := Path(folder, name, "clip.mov")).parent.mkdir()
            ffmpeg("-r", FPS, *source, *codec, path)
            return repeated(path, frames)

        fixed, moving = clip("fixed", "fixed camera", WEBCAM), clip("moving", "video", WEBCAM)
        paths = {
            "A fixed camera": (fixed,),
            "The same, with `--brighten auto`": (fixed, "--brighten", "auto"),
            "The same, with `--method fast`": (fixed, "--method", "fast"),
            "A moving camera": (moving,),
        }
        rows = [{"name": name} | _against_ffmpeg(*path, repeats=repeats) for name, path in paths.items()]
        coded = clip("coded", "fixed camera", NETWORK_CAMERA)
        commands = {f"`{name}`": _ours(coded, "--method", name) for name in ("fast", "temporal")}
        commands["FFmpeg with hqdn3d"] = _theirs(coded)
        runs = {name: lambda command=command: _cameras(command, frames) for name, command in commands.items()}
        return {"paths": rows, "cameras": medians(repeats, **runs)}


def _ours(clip, *options):
    return [sys.executable, "-m", "rtfilter", "live", clip, "--no-window", "--output", "-", *options]


def _theirs(clip):
    graph = "scale=out_range=tv,format=yuv420p,hqdn3d"
    return [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-i", clip, "-vf", graph, "-f", "yuv4mpegpipe", "-"]


def _against_ffmpeg(clip, *options, repeats):
    """Return our processor time against FFmpeg's, and our largest process."""
    _usage(_ours(clip, *options, "--frames", 1))  # compiles
    rounds = [(_usage(_ours(clip, *options)), _usage(_theirs(clip))) for _ in range(repeats)]
    return {
        "ratio": statistics.median(ours[0] / theirs[0] for ours, theirs in rounds),
        "megabytes": max(ours[1] for ours, _ in rounds),
    }


def _usage(command):
    """Return the processor seconds of a command and all its children, and the peak megabytes of the largest."""
    user, system, kilobytes, *_ = json.loads(run(sys.executable, "-c", PRINT_USAGE, *command))
    return user + system, kilobytes / 1024


def _cameras(command, frames):
    """Run a command once for each core, all at once, and return how many cameras send as many frames a second."""
    start, quiet = time.perf_counter(), dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    processes = [subprocess.Popen(command, **quiet) for _ in os.sched_getaffinity(0)]
    if {process.wait() for process in processes} != {0}:
        raise RuntimeError(f"{command} failed")
    return len(processes) * frames / (time.perf_counter() - start) / FPS
