"""Measure how much less x264 needs for a denoised clip than for the noisy one, at the same CRF."""

import tempfile
from pathlib import Path

import numpy as np

from bench.contenders import CONTENDERS, ffmpeg, raw_input
from bench.material import SIZES, camera_noise, moving_scenes
from rtfilter import Denoiser
from rtfilter.comparison.noises import H264_CRF

FRAMES = 48
LIGHTS = {"dim": 80, "faint noise": 4000}  # photons at white


def measure(video, quick):
    """Return a row for each light and each view, with the share of the bitrate that each filter saves."""
    scenes, rows = moving_scenes(SIZES["480p" if quick else "720p"], 3 if quick else FRAMES, video), []
    for view, views in (("A fixed camera", scenes[:1] * len(scenes)), ("A moving camera", scenes)):
        for light, photons in LIGHTS.items():
            random, hqdn3d = np.random.default_rng(0), CONTENDERS["hqdn3d"]
            noisy = [camera_noise(scene, random, photons) for scene in views]
            filtered = {"temporal": list(Denoiser().map(noisy)), "hqdn3d": hqdn3d.apply(noisy)}
            before = _encoded_size(noisy)
            rows.append({"name": f"{view}, {light}"} | {k: 1 - _encoded_size(v) / before for k, v in filtered.items()})
    return rows


def _encoded_size(frames):
    with tempfile.TemporaryDirectory() as folder:
        x264 = "-c:v", "libx264", "-preset", "veryfast", "-crf", H264_CRF
        return len(ffmpeg(*raw_input(frames, Path(folder)), *x264, "-f", "h264", "-"))
