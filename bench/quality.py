"""Measure picture quality with `rtfilter compare`: our methods at their defaults, and FFmpeg's filters tuned."""

import warnings
from dataclasses import replace

import numpy as np

from bench.contenders import CONTENDERS, FFmpegFilter
from bench.material import NOISES, SIZES, to_yuv420
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders.python import Method
from rtfilter.comparison.harness import COLUMNS, Comparison
from rtfilter.denoiser import METHODS

CAMERA_SIZE = "720p"


class AtCameraSize(Method):
    """A method that is given 4:2:0 frames of a camera's size, in case its settings depend on the size."""

    def run(self, trial, timeout):
        noisy = trial.noisy
        result = super().run(
            trial._replace(noisy=replace(noisy, frames=list(map(_mirrored_out, noisy.frames)))), timeout
        )
        return result._replace(clip=Clip([_cropped(planes, noisy.frames[0]) for planes in result.clip.frames]))


def measure(clips, quick):
    """Return a row of scores for each clip, noise and video contender. PSNR is the frames' mean, as in papers."""
    contenders = {f"Denoiser {method}": AtCameraSize(method, {}) for method in METHODS}
    for name, each in CONTENDERS.items():
        if isinstance(each, FFmpegFilter):
            contenders[name] = each.denoiser._replace(steps=()) if quick else each.denoiser
    clean = {name: Clip(list(map(to_yuv420, scenes))) for name, scenes in clips.items()}
    rows = list(Comparison(clean, contenders, warnings.warn, print, noise=NOISES, yuv=True))
    if errors := [row for row in rows if row.error]:
        raise RuntimeError(errors)
    return [
        dict(zip(COLUMNS, row, strict=False)) | {"name": row.contender, "psnr": float(np.mean(row.psnr_by_frame))}
        for row in rows
    ]


def _mirrored_out(planes):
    """Return a 4:2:0 frame extended to a camera's size by mirroring, if it is smaller."""
    margins = np.maximum(np.subtract(SIZES[CAMERA_SIZE][::-1], planes[0].shape), 0)
    return tuple(
        np.pad(plane, [(0, margin // (2 if index else 1)) for margin in margins], "symmetric")
        for index, plane in enumerate(planes)
    )


def _cropped(planes, like):
    return tuple(plane[: other.shape[0], : other.shape[1]] for plane, other in zip(planes, like, strict=True))
