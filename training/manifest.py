"""Describe how a set of weights was made, and score it on a small fixed set by which tests notice a changed engine.

Nothing here needs PyTorch or the wallpapers.
"""

import hashlib
import platform
import subprocess
from importlib import metadata
from pathlib import Path

import numpy as np
from skimage import data

from rtfilter.temporal.config import STEPS
from training import sources
from training.footage import Clip
from training.recording import play

ROOT = Path(__file__).parents[1]
FIXED_FRAMES = 10


def pinned_versions():
    """Return the version that training is pinned to, for each library."""
    lines = (ROOT / "training/requirements.txt").read_text(encoding="utf-8").splitlines()
    return dict(line.split("==") for line in lines if not line.startswith("#"))


def installed_versions():
    return {name: metadata.version(name).partition("+")[0] for name in pinned_versions()}


def commit():
    """Return the checkout's commit, marked if its files have been changed, or "unknown" outside a checkout."""
    try:
        described = ["git", "describe", "--always", "--dirty", "--abbrev=12", "--exclude=*"]
        return subprocess.run(described, cwd=ROOT, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"


def manifest(run, weights_file, weights, validation):
    """Return the manifest of a finished run, which `run` describes."""
    return run | {
        "machine": platform.machine(),
        "pictures": sources.TRAINING_WALLPAPERS | sources.SAMPLES,
        "validation_pictures": sources.VALIDATION_WALLPAPERS,
        "weights_sha256": hashlib.sha256(weights_file.read_bytes()).hexdigest(),
        "validation_gain_by_round": {name: np.round(scores, 3).tolist() for name, scores in validation.items()},
        "fixed_set_psnr": fixed_set_scores(weights),
    }


def fixed_set_scores(weights):
    """Return the PSNR of each first pass on each clip of the fixed set."""
    scores = {}
    for name, clip in _fixed_clips():
        for method in STEPS:
            results, _ = play(clip, weights, method=method)
            errors = [
                np.square(np.subtract(result, truth, dtype=float)).mean()
                for frame in zip(results, clip.clean, strict=True)
                for result, truth in zip(*frame, strict=True)
            ]
            scores[f"{method}, {name}"] = round(float(10 * np.log10(255**2 / np.mean(errors))), 3)
    return scores


def _fixed_clips():
    """Yield clips that are made with NumPy alone, so that they are the same on every machine."""
    picture = data.astronaut().astype(float)
    # Each has its speed in half pixels a frame, the noise's sigma and width, and the share of specks.
    for name, (speed, sigma, spread, specks) in {
        "still": (0, 10, 1, 0),
        "pan": (3, 10, 1, 0),
        "coarse noise": (5, 6, 3, 0),
        "faint noise and specks": (1, 2, 2, 1e-3),
        "slow drift": (0.25, 6, 1, 0),
    }.items():
        random, clean, noisy = np.random.RandomState(0), [], []  # unlike `default_rng`, its numbers never change
        for t in range(FIXED_FRAMES):
            left, share = divmod(speed * t, 1)
            views = (picture[int(speed * t) // 2 :, int(left) + step :][:384, :448] for step in (0, 1))
            view = (1 - share) * next(views) + share * next(views)
            planes = _shrunk(view[..., 1], 2), _shrunk(view[..., 0] / 2 + 64, 4), _shrunk(view[..., 2] / 2 + 64, 4)
            clean.append(planes)
            noisy.append([])
            for plane in planes:
                noise = random.normal(0, sigma / spread, plane.shape)
                noise = sum(np.roll(noise, offset, (0, 1)) for offset in np.ndindex(spread, spread))
                noise += 100 * (random.random(plane.shape) < specks)
                noisy[-1].append(np.rint(plane + noise).clip(0, 255).astype(np.uint8))
        yield name, Clip(noisy, clean, None)


def _shrunk(plane, factor):
    return plane.reshape(len(plane) // factor, factor, -1, factor).mean(axis=(1, 3))
