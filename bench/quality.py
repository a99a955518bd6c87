"""Picture quality under known noise. rtfilter is told nothing; each FFmpeg filter is tuned against the clean clip."""

import functools

import numpy as np
from skimage.metrics import structural_similarity

from bench.contenders import CONTENDERS, FFmpegFilter, Setup
from bench.material import NOISES, planes_of

TUNING_STEPS = (2, 2**0.5, 2**0.25)  # factors by which each knob is moved, for as long as that helps
SLOW_TUNING_FRAMES = 8  # the slow filters remember at most one frame, so a few tell as much as all


def psnr(frames, clean):
    """The mean over frames, each over all samples of Y, U and V."""
    errors = [np.mean(np.square(_samples(a) - _samples(b))) for a, b in zip(frames, clean, strict=True)]
    return float(np.mean(10 * np.log10(255**2 / np.maximum(errors, 1e-3))))


def ssim(frames, clean):
    return float(np.mean([structural_similarity(a[0], b[0]) for a, b in zip(frames, clean, strict=True)]))


def flicker(frames, clean):
    """The root mean square change of the luma's error from one frame to the next, in levels."""
    errors = np.array([a[0].astype(np.float32) - b[0] for a, b in zip(frames, clean, strict=True)])
    return float(np.sqrt(np.mean(np.diff(errors, axis=0) ** 2)))


def tune(contender, noisy, clean, steps):
    @functools.cache
    def score(knobs):
        return psnr(contender.apply(noisy, knobs), clean)

    best = contender.knobs
    for step in steps:
        while True:
            moves = ((index, factor) for index in range(len(best)) for factor in (step, 1 / step))
            nearby = [(*best[:i], round(best[i] * factor, 4), *best[i + 1 :]) for i, factor in moves]
            if max(map(score, nearby)) < score(best) + 0.002:
                break
            best = max(nearby, key=score)
    return best


def measure(clips, quick):
    rows = []
    for clip, scenes in clips.items():
        clean = [planes_of(scene) for scene in scenes]
        for noise, add_noise in NOISES.items():
            print(f"quality: {clip}, {noise} noise", flush=True)
            noisy = add_noise(scenes, np.random.default_rng(0))
            for name, frames, settings in _results(noisy, clean, () if quick else TUNING_STEPS):
                scores = {score.__name__: score(frames, clean) for score in (psnr, ssim, flicker)}
                rows.append({"clip": clip, "noise": noise, "name": name, "settings": settings} | scores)
    return rows


def _results(noisy, clean, steps):
    yield "input", noisy, ""
    for name, contender in CONTENDERS.items():
        if isinstance(contender, FFmpegFilter):
            count = SLOW_TUNING_FRAMES if contender.slow else None
            knobs = tune(contender, noisy[:count], clean[:count], steps)
            yield name, contender.apply(noisy, knobs), contender.describe(*knobs)
        elif name.startswith("Denoiser"):
            yield name, list(contender.make(Setup()).map(noisy)), "default"


def _samples(planes):
    return np.concatenate([plane.ravel() for plane in planes], dtype=np.float32)
