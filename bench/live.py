"""Measure the processor time and the memory of `rtfilter live`, from 720p MJPEG to Y4M. This needs Linux."""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import imageio_ffmpeg

from bench.contenders import ffmpeg
from bench.pipelines import CLIP_FRAMES, NOISE, repeated, run

FRAMES, REPEATS = 1200, 3  # forty seconds of a camera, so that starting up counts for little
PRINT_USAGE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(list(resource.getrusage(resource.RUSAGE_CHILDREN)))"
)


def measure(video, quick):
    """Return a row for each way to run it, with its processor time against FFmpeg's, and its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        clip, frames = Path(folder) / "clip.mov", 5 if quick else FRAMES
        source = ["-i", f"file:{video}"] if video else ["-f", "lavfi", "-i", "testsrc2"]
        there_and_back = f"trim=end_frame={CLIP_FRAMES},split[a][b];[b]reverse[r];[a][r]concat"
        shape = f"scale=1280:720,{there_and_back},format=yuv422p,{NOISE},scale=out_range=pc"  # as a webcam's JPEGs
        ffmpeg(*source, "-vf", shape, "-frames:v", min(frames, 2 * CLIP_FRAMES), "-c:v", "mjpeg", "-q:v", 6, clip)
        clip = repeated(clip, frames)
        ours = [sys.executable, "-m", "rtfilter", "live", clip, "--no-window", "--output", "-"]
        graph = "scale=out_range=tv,format=yuv420p,hqdn3d"
        theirs = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-i", clip, "-vf", graph, "-f", "yuv4mpegpipe", "-"]
        commands = {"`rtfilter live`": ours, "With `--brighten auto`": [*ours, "--brighten", "auto"]}
        for command in commands.values():  # compiles
            _usage([*command, "--frames", 1])
        rounds = [
            {name: _usage(command) for name, command in (commands | {"ffmpeg": theirs}).items()}
            for _ in range(1 if quick else REPEATS)
        ]
    return [
        {
            "name": name,
            "ratio": statistics.median(each[name][0] / each["ffmpeg"][0] for each in rounds),
            "megabytes": max(each[name][1] for each in rounds),
        }
        for name in commands
    ]


def _usage(command):
    """Return the processor seconds of a command and all its children, and the peak megabytes of the largest."""
    user, system, kilobytes, *_ = json.loads(run(sys.executable, "-c", PRINT_USAGE, *command))
    return user + system, kilobytes / 1024
