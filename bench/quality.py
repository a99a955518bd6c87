"""Measure picture quality on clips with known noise.

rtfilter runs at its defaults, while each FFmpeg filter is tuned against the clean clip.
"""

import functools

import numpy as np
from skimage.metrics import structural_similarity

from bench.contenders import CONTENDERS, FFmpegFilter, Settings
from bench.material import NOISES, SIZES, to_yuv420

CAMERA_SIZE = "720p"  # rtfilter is scored on frames of this size, in case its settings depend on the size
TUNING_STEPS = (2, 2**0.5, 2**0.25)  # factors by which each strength is changed, for as long as that helps
SLOW_TUNING_FRAMES = 8  # the slow filters remember at most one frame, so a few tell as much as all


def psnr(frames, clean):
    """Return the mean of the frames' PSNR, each taken over all samples of Y, U and V."""
    errors = [np.mean(np.square(_samples(a) - _samples(b))) for a, b in zip(frames, clean, strict=True)]
    return float(np.mean(10 * np.log10(255**2 / np.maximum(errors, 1e-3))))


def ssim(frames, clean):
    """Return the mean of the frames' SSIM, on luma."""
    return float(np.mean([structural_similarity(a[0], b[0]) for a, b in zip(frames, clean, strict=True)]))


def flicker(frames, clean):
    """Return the root mean square change of the luma's error from one frame to the next, in levels."""
    errors = np.array([a[0].astype(np.float32) - b[0] for a, b in zip(frames, clean, strict=True)])
    return float(np.sqrt(np.mean(np.diff(errors, axis=0) ** 2)))


def tune(contender, noisy, clean, steps):
    """Return the strengths that give an FFmpeg filter its best PSNR, found by changing one at a time."""

    @functools.cache
    def score(strengths):
        return psnr(contender.apply(noisy, strengths), clean)

    best = contender.strengths
    for step in steps:
        while True:
            moves = ((index, factor) for index in range(len(best)) for factor in (step, 1 / step))
            nearby = [(*best[:i], round(best[i] * factor, 4), *best[i + 1 :]) for i, factor in moves]
            if max(map(score, nearby)) < score(best) + 0.002:
                break
            best = max(nearby, key=score)
    return best


def measure(clips, quick):
    """Return a row of scores for each clip, noise and video contender."""
    rows = []
    for clip, scenes in clips.items():
        clean = [to_yuv420(scene) for scene in scenes]
        for noise, add_noise in NOISES.items():
            print(f"quality: {clip}, {noise} noise", flush=True)
            noisy = add_noise(scenes, np.random.default_rng(0))
            for name, frames, settings in _denoised_clips(noisy, clean, () if quick else TUNING_STEPS):
                scores = {score.__name__: score(frames, clean) for score in (psnr, ssim, flicker)}
                rows.append({"clip": clip, "noise": noise, "name": name, "settings": settings} | scores)
    return rows


def _denoised_clips(noisy, clean, steps):
    """Yield the name, frames and settings of the noisy input, and of each video contender's result."""
    yield "input", noisy, ""
    for name, contender in CONTENDERS.items():
        if isinstance(contender, FFmpegFilter):
            count = SLOW_TUNING_FRAMES if contender.slow else None
            strengths = tune(contender, noisy[:count], clean[:count], steps)
            yield name, contender.apply(noisy, strengths), contender.describe(*strengths)
        elif name.startswith("Denoiser"):
            results = contender.make(Settings()).map(map(_mirrored_out, noisy))
            yield name, [_cropped(planes, noisy[0]) for planes in results], "default"


def _mirrored_out(planes):
    """Return a 4:2:0 frame extended to a camera's size by mirroring, if it is smaller."""
    margins = np.maximum(np.subtract(SIZES[CAMERA_SIZE][::-1], planes[0].shape), 0)
    return tuple(
        np.pad(plane, [(0, margin // (2 if index else 1)) for margin in margins], "symmetric")
        for index, plane in enumerate(planes)
    )


def _cropped(planes, like):
    return tuple(plane[: other.shape[0], : other.shape[1]] for plane, other in zip(planes, like, strict=True))


def _samples(planes):
    """Return all of a frame's samples in one float32 array."""
    return np.concatenate([plane.ravel() for plane in planes], dtype=np.float32)
