"""Measure the size of a clean recording against that of the stream that a camera sends."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from bench.contenders import ffmpeg, raw_input
from bench.material import SIZES, camera_noise, moving_scenes
from bench.pipelines import run

SCENES, FRAMES, PHOTONS = 48, 250, 80  # ten seconds in dim light, to and fro over the scenes
_H264 = "-c:v libx264 -preset veryfast -tune zerolatency -g 50 -b:v {0}k -maxrate {0}k -bufsize {1}k"
STREAMS = {
    "H.264 at 1 Mbit/s": _H264.format(1000, 2000),
    "H.264 at 4 Mbit/s": _H264.format(4000, 8000),
    "MJPEG": "-c:v mjpeg -q:v 6 -strict -1",
}
RECORDINGS = {"By default": [], "`--crf 23`": ["--crf", 23], "`--crf 23`, unfiltered": ["--crf", 23, "--strength", 0]}


def measure(video, quick):
    """Return a row for each view and each stream, with each recording's size as a share of that stream's."""
    scenes, rows = moving_scenes(SIZES["480p" if quick else "720p"], 3 if quick else SCENES, video), []
    for view, loop in (("Fixed", scenes[:1]), ("Moving", scenes + scenes[-2:0:-1]))[: 1 if quick else 2]:
        random = np.random.default_rng(0)
        noisy = [camera_noise(loop[index % len(loop)], random, PHOTONS) for index in range(3 if quick else FRAMES)]
        with tempfile.TemporaryDirectory() as folder:
            frames, sent, recorded = raw_input(noisy, Path(folder)), Path(folder, "in.mkv"), Path(folder, "out.mkv")
            live = sys.executable, "-m", "rtfilter", "live", sent, "--no-window", "--output", recorded, "--overwrite"
            for stream, options in STREAMS.items():
                ffmpeg(*frames, *options.split(), "-y", sent)
                sizes = {}
                for name, flags in RECORDINGS.items():
                    run(*live, *flags)
                    sizes[name] = recorded.stat().st_size / sent.stat().st_size
                rows.append({"name": f"{view}, {stream}", "sizes": sizes})
    return rows
