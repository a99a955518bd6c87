"""The demo's stand-in for a camera."""

from collections.abc import Generator
from itertools import count
from threading import Event

from rtfilter.live.frames import BgrImage, Size
from rtfilter.live.sources.pacing import Pacer
from rtfilter.live.sources.scene import add_camera_noise, draw_scene

SIGMA = 10.0  # a webcam in a dim room


class DemoSource:
    """The noisy scene, without end. Like a file it drops nothing, so that frame n can be held against `clean(n)`."""

    name = "demo"
    size = Size(800, 450)  # drawing it leaves most of a 30 fps frame time to the filter
    fps = 30.0
    is_live = False
    is_lost = False

    def __init__(self, *, paced: bool) -> None:
        self._paced = paced
        self.clean(0)  # the first drawing builds the landscape, which must not count as playing time

    def clean(self, index: int) -> BgrImage:
        return draw_scene(index, *self.size)

    def pictures(self, stop: Event) -> Generator[BgrImage]:
        pacer = Pacer(stop)
        for index in count():
            picture = add_camera_noise(self.clean(index), SIGMA, seed=index)
            if self._paced:
                pacer.wait(1 / self.fps)
            yield picture
