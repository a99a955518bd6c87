"""Draw the demo's video: a textured landscape with balls moving through it, and a camera's noise.

`draw_scene` and `add_camera_noise` depend on their arguments alone, and need only NumPy.
"""

import logging
from collections.abc import Generator
from functools import lru_cache
from itertools import count
from threading import Event
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtfilter.core.images import Image
from rtfilter.frames.colour import BLUE, GREEN, RED
from rtfilter.frames.yuv import Size
from rtfilter.live.config import CameraConfig
from rtfilter.live.conversion import from_bgr
from rtfilter.live.frames import Frame, Signal
from rtfilter.live.sources import Source

SIGMA = 10.0  # a webcam in a dim room
# With --dark: a webcam that has run out of gain, and is over four stops short.
DARK_GAIN = np.float32(0.25)
DARK_SIGMA = 5.0

Field = NDArray[np.float32]

# Colours are BGR. They keep clear of 0 and 255, where noise would be clipped.
SKY = (170, 110, 60)
HORIZON = (150, 175, 215)
CLOUD = (215, 215, 220)
FAR_HILL = (115, 100, 80)
NEAR_HILL = (55, 110, 65)
BRICK = (60, 75, 145)
MORTAR = (140, 150, 155)

# A camera's noise.
# Read noise's share of the variance at mid-grey. The rest is shot noise, which grows with brightness.
READ_NOISE_SHARE = 0.5
COLOUR_NOISE_RATIO = 0.6  # the sigma of colour noise against that of brightness
MID_GREY = 128


class DemoSource(Source):
    """The noisy scene as an endless source. It drops nothing, so a frame can be compared with `clean` at its time."""

    name = "demo"
    size = Size(800, 450)  # drawing it leaves most of a 30 fps frame time to the filter
    signal = Signal(30.0, is_live=False)

    def __init__(self, config: CameraConfig, log: logging.Logger, *, paced: bool = True, dark: bool = True) -> None:
        super().__init__(config, log, paced=paced)
        self._dark = dark

    def clean(self, time: float) -> Image:
        """Return the frame of this time without its noise, as BGR."""
        scene = draw_scene(round(time * self.signal.fps), *self.size)
        return (scene * DARK_GAIN).round().astype(scene.dtype) if self._dark else scene

    def read(self, stop: Event) -> Generator[Frame]:
        for index in count():
            time = index / self.signal.fps
            noisy = add_camera_noise(self.clean(time), DARK_SIGMA if self._dark else SIGMA, seed=index)
            yield Frame(from_bgr(noisy), time, self.signal)


class Ball(NamedTuple):
    """A ball that swings across the scene. Its lengths are shares of the picture's height."""

    radius: float
    altitude: float  # of the middle of its path, from the top
    sway: float  # how far it rises and falls
    period: int  # frames to cross the picture and return
    colours: tuple[tuple[int, int, int], tuple[int, int, int]]


BALLS = (
    Ball(radius=0.13, altitude=0.33, sway=0.06, period=900, colours=((50, 60, 200), (205, 215, 220))),  # slow
    Ball(radius=0.08, altitude=0.62, sway=0.16, period=210, colours=((40, 190, 220), (90, 50, 35))),  # fast
    Ball(radius=0.06, altitude=0.14, sway=0.03, period=480, colours=((185, 140, 100), (175, 128, 88))),  # faint
)


def draw_scene(index: int, width: int, height: int, *, seed: int = 0) -> Image:
    """Return frame `index` of the noise-free scene, as uint8 BGR. `seed` chooses the landscape."""
    picture = landscape(width, height, seed).copy()
    for number, ball in enumerate(BALLS):
        _draw_ball(picture, ball, phase=2 * np.pi * (index / ball.period + number / len(BALLS)))
    return picture


def add_camera_noise(picture: Image, sigma: float, *, seed: int = 0) -> Image:
    """Add noise to a uint8 BGR picture. Give each frame of a video its own `seed`.

    `sigma` is the noise in luma at mid-grey. As from a camera, it grows with brightness, and colour noise is coarser.
    """
    random = np.random.default_rng(seed)
    height, width = picture.shape[:2]
    brightness = picture[..., 1] * np.float32((1 - READ_NOISE_SHARE) / MID_GREY)  # green is most of luma
    luma = random.standard_normal((height, width), np.float32) * np.sqrt(READ_NOISE_SHARE + brightness) * sigma
    blue, red = random.standard_normal((2, (height + 1) // 2, (width + 1) // 2), np.float32)
    green = -(BLUE * blue + RED * red) / GREEN  # so that colour noise leaves luma alone

    noisy = np.empty_like(picture)
    for channel, coarse in enumerate((blue, green, red)):
        noise = (coarse * (COLOUR_NOISE_RATIO * sigma)).repeat(2, axis=1).repeat(2, axis=0)[:height, :width]
        noise += luma
        noise += picture[..., channel]
        noisy[..., channel] = np.rint(noise, out=noise).clip(0, 255, out=noise)
    return noisy


@lru_cache(maxsize=1)
def landscape(width: int, height: int, seed: int) -> Image:
    """Draw the still background, whose smooth sky, soft clouds, fine grass and hard bricks each test a filter."""
    random = np.random.default_rng(seed)
    y, x = (np.mgrid[:height, :width] / height).astype(np.float32)

    def texture(*cells: int) -> Field:
        return np.asarray(np.mean([_smooth_noise(random, x * count, y * count) for count in cells], axis=0))

    def below(line: Field | float) -> Field:
        return np.clip((y - line) * height, 0, 1)

    picture = _mix(SKY, HORIZON, y / 0.6)
    picture = _mix(picture, CLOUD, 2.5 * texture(3, 3, 6, 12, 24) - 0.2)
    rock = np.multiply.outer(1 + 0.3 * texture(10, 25, 60), FAR_HILL)
    picture = _mix(picture, rock, below(0.48 + 0.07 * np.sin(4 * x + 1) + 0.015 * np.sin(17 * x)))
    grass = np.multiply.outer(1 + 0.7 * texture(8, 50, 110, 170), NEAR_HILL)
    picture = _mix(picture, grass, below(0.63 + 0.05 * np.sin(2.5 * x + 3)))

    course, up = np.divmod(y * 24, 1)
    along = (x * 10 + course / 2) % 1
    wall = _mix(BRICK, MORTAR, (up < 0.14) | (along < 0.06)) * (1 + 0.3 * texture(12, 90))[..., None]
    picture = _mix(picture, wall, below(20 / 24))
    return np.asarray(picture.clip(0, 255).round(), np.uint8)


def _smooth_noise(random: np.random.Generator, x: Field, y: Field) -> Field:
    """Return value noise from -1 to 1 on the regular grid `x`, `y`: random at whole coordinates, eased between."""
    values = random.uniform(-1, 1, (int(y.max()) + 2, int(x.max()) + 2)).astype(np.float32)
    for coordinates in (x[0], y[:, 0]):
        cell, part = np.divmod(coordinates, 1)
        before, after = values[:, cell.astype(int)], values[:, cell.astype(int) + 1]
        values = (before + (after - before) * part * part * (3 - 2 * part)).T
    return values


def _draw_ball(picture: Image, ball: Ball, phase: float) -> None:
    """Draw a striped, shaded ball in place, at the position and spin that `phase` gives it."""
    height, width = picture.shape[:2]
    radius = ball.radius * height
    centre_x = width * (0.5 + 0.4 * np.sin(phase))
    centre_y = height * (ball.altitude + ball.sway * np.sin(3 * phase))
    rows = slice(max(0, int(centre_y - radius)), min(height, int(centre_y + radius) + 2))
    columns = slice(max(0, int(centre_x - radius)), min(width, int(centre_x + radius) + 2))
    y = ((np.arange(rows.start, rows.stop) - centre_y) / radius).astype(np.float32)[:, None]
    x = ((np.arange(columns.start, columns.stop) - centre_x) / radius).astype(np.float32)

    stripes = 0.5 + 4 * np.sin(6 * np.arctan2(y, x) + float(12 * phase))
    surface = _mix(*ball.colours, stripes) * (1 - 0.12 * np.hypot(x + 0.4, y + 0.4))[..., None]
    coverage = (1 - np.hypot(x, y)) * radius + 0.5
    picture[rows, columns] = _mix(picture[rows, columns], surface, coverage).round()


def _mix(under: ArrayLike, over: ArrayLike, share: ArrayLike) -> Field:
    """Blend two colours or pictures; `share`, clipped to 0..1, is how much of `over` shows at each pixel."""
    start, end, weight = (np.asarray(value, np.float32) for value in (under, over, share))
    mixed: Field = start + (end - start) * weight.clip(0, 1)[..., None]
    return mixed
