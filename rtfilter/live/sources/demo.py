"""The demo's stand-in for a camera."""

from collections.abc import Generator
from itertools import count
from threading import Event

import numpy as np

from rtfilter.live.frames import BgrImage, Picture, Size, Source
from rtfilter.live.sources.pacing import Pacer
from rtfilter.live.sources.scene import add_camera_noise, draw_scene

SIGMA = 10.0  # a webcam in a dim room
DARK_SHARE, DARK_SIGMA = np.float32(0.25), 5.0  # one that has run out of gain, over four stops short


class DemoSource(Source):
    """The noisy scene, without end. Like a file it drops nothing, so that frame n can be held against `clean(n)`."""

    name = "demo"
    size = Size(800, 450)  # drawing it leaves most of a 30 fps frame time to the filter
    fps = 30.0

    def __init__(self, *, paced: bool, dark: bool = False) -> None:
        self._paced, self._dark = paced, dark
        self.first = self._noisy(0)  # the first drawing builds the landscape, which must not count as playing time

    def clean(self, index: int) -> BgrImage:
        scene = draw_scene(index, *self.size)
        return (scene * DARK_SHARE).round().astype(scene.dtype) if self._dark else scene

    def pictures(self, stop: Event) -> Generator[Picture]:
        pacer = Pacer(stop)
        for index in count():
            picture = self._noisy(index)
            if self._paced:
                pacer.wait(1 / self.fps)
            yield Picture(picture, index / self.fps, droppable=False)

    def _noisy(self, index: int) -> BgrImage:
        return add_camera_noise(self.clean(index), DARK_SIGMA if self._dark else SIGMA, seed=index)
