"""Small seeded videos, and running a Denoiser over them."""

import cv2
import numpy as np
from skimage import data

from rtfilter import Denoiser
from tests.pictures import noisy

COFFEE = np.ascontiguousarray(data.coffee()[80:272, 180:436, ::-1])
SCENE = data.camera()[60:252, 140:396].astype(float) * 0.8 + 25
OTHER_SCENE = data.brick()[:192, :256].astype(float) * 0.7 + data.moon()[:192, :256] * 0.3


def film(scenes, sigma, dtype="uint8"):
    return [noisy(scene, sigma, seed, dtype) for seed, scene in enumerate(scenes)]


def play(frames, method="temporal", **settings):
    denoiser = Denoiser(method, **settings)
    return [denoiser(frame) for frame in frames]


def pan(picture, speed, count):
    shifts = (np.array([[1, 0, -speed * t], [0, 1, -0.4 * speed * t]]) for t in range(count))
    return [cv2.warpAffine(picture, shift, (256, 192), flags=cv2.INTER_LANCZOS4).astype(float) for shift in shifts]
