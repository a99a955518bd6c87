"""Small seeded videos, and running a Denoiser over them."""

from unittest import mock

import cv2
import numpy as np
from skimage import data

from rtfilter import Denoiser
from rtfilter.temporal.background import Background
from rtfilter.temporal.filter import TemporalFilter
from tests.pictures import noisy

COFFEE = np.ascontiguousarray(data.coffee()[80:272, 180:436, ::-1])
SCENE = data.camera()[60:252, 140:396].astype(float) * 0.8 + 25
OTHER_SCENE = data.brick()[:192, :256].astype(float) * 0.7 + data.moon()[:192, :256] * 0.3


def film(scenes, sigma, dtype="uint8"):
    """Return the scenes with fresh white noise in each."""
    return [noisy(scene, sigma, seed, dtype) for seed, scene in enumerate(scenes)]


def play(frames, method="temporal", **settings):
    """Return the results of calling one Denoiser on each frame."""
    denoiser = Denoiser(method, **settings)
    return [denoiser(frame) for frame in frames]


def pan(picture, speed, count):
    """Return views of a picture that move right by `speed` pixels a frame, and down by 0.4 times that."""
    shifts = (np.array([[1, 0, -speed * t], [0, 1, -0.4 * speed * t]]) for t in range(count))
    return [cv2.warpAffine(picture, shift, (256, 192), flags=cv2.INTER_LANCZOS4).astype(float) for shift in shifts]


def grain(shape, sigma, seed, size=1.0):
    """Return noise that is correlated between neighbouring pixels, as a camera's is."""
    field = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), size)
    return field * sigma / field.std()


def to_bytes(picture):
    return np.rint(picture).clip(0, 255).astype(np.uint8)


def without_background():
    """Return a context in which the temporal methods have only their short memory."""
    return mock.patch.object(Background, "detect", lambda *_: None)


def filter_states(frames, **settings):
    """Play grey frames through `temporal`, and yield its filter after each."""
    temporal = TemporalFilter(Denoiser(**settings)._settings, frames[0])
    for frame in frames:
        temporal([frame], [np.empty_like(frame)], [1.0])
        yield temporal
