"""Supply clean pictures to film: freely licensed photographs, and drawings that need no licence."""

import functools
import string

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from training.sources import photographs, shrunk

SIDE = 256  # of a canvas
DRAWINGS = 150  # of each kind, in each set


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def smooth_noise(random, shape, grain):
    """Return noise of variance 1 that is correlated over about `grain` samples."""
    stride = max(1, int(grain / 1.2))
    field = random.standard_normal([length // stride + 2 for length in shape], np.float32)
    if grain > 0.3:
        field = cv2.GaussianBlur(field, (0, 0), grain / stride)
        field = cv2.resize(field, None, fx=stride, fy=stride, interpolation=cv2.INTER_CUBIC)
        field /= np.sum(cv2.getGaussianKernel(15, grain / stride) ** 2)
    return field[: shape[0], : shape[1]]


class PictureLibrary:
    """Load the photographs, and hand out random square pictures as BGR in float32, from 0 to 255."""

    def __init__(self, wallpapers, *, validation=False):
        """Load the training set or the validation set, which share neither photographs nor drawings."""
        self._photographs = photographs(wallpapers, validation=validation)
        self._first_drawing = DRAWINGS * validation

    def canvas(self, random, magnified):
        """Return a photograph or a drawing. A `magnified` one is as soft as many megapixels are, seen from close by."""
        drawn = random.choice(
            [None, _leaves, _page, _small_print, _grid, _fine_texture, _ramps],
            p=[0.6, 0.17, 0.03, 0.03, 0.02, 0.09, 0.06],
        )
        if drawn:
            picture = self._drawing(drawn, random)
        else:  # wallpapers are emptier than most scenes
            picture = max((self._crop(random) for _ in range(random.integers(1, 5))), key=_roughness)
        if random.random() < 0.2 and not magnified:
            picture = _patched(picture, self._drawing(_fine_texture, random), random)
        picture = np.rot90(picture, random.integers(4))[:, :: random.choice([-1, 1]), random.permutation(3)]
        picture = _graded(np.ascontiguousarray(picture, np.float32), random)
        if magnified:
            side = int(SIDE / random.uniform(2, 6))
            picture = cv2.resize(picture[:side, :side], (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
        return picture

    def texture(self, random):
        """Return detail at an even, high contrast, as of foliage or stones; or else lone dots on a plain ground."""
        if random.random() < 0.25:
            return self._drawing(_dots, random).astype(np.float32)
        picture = max((self._crop(random) for _ in range(8)), key=_roughness).astype(np.float32)
        reach = log_uniform(random, 2, 10)
        picture = cv2.GaussianBlur(picture, (0, 0), random.uniform(0.3, 1))
        detail = picture - cv2.GaussianBlur(picture, (0, 0), reach)
        contrast = np.sqrt(cv2.GaussianBlur(np.square(detail).mean(axis=2), (0, 0), 2 * reach) + 4)[..., None]
        return (random.uniform(90, 160) + detail / contrast * log_uniform(random, 15, 50)).clip(0, 255)

    def screen(self, random):
        """Return a picture as a program draws it, with no lens in between."""
        picture = self._drawing(random.choice([_page, _small_print, _small_print, _grid, _leaves, _dots]), random)
        return np.ascontiguousarray(picture[..., random.permutation(3)], np.float32)

    def _drawing(self, kind, random):
        return _drawing(kind, self._first_drawing + int(random.integers(DRAWINGS)))

    def _crop(self, random):
        picture = self._photographs[random.integers(len(self._photographs))]
        top, left = (random.integers(max(length - SIDE, 0) + 1) for length in picture.shape[:2])
        part = picture[top : top + SIDE, left : left + SIDE]
        return cv2.copyMakeBorder(part, 0, SIDE - part.shape[0], 0, SIDE - part.shape[1], cv2.BORDER_REFLECT)


def _patched(picture, texture, random):
    """Cover part of a picture with texture, like a rough wall behind smooth things that show its grain is not noise."""
    covered = smooth_noise(random, (SIDE, SIDE), 25) > random.uniform(-1.3, 0.2)
    return np.where(covered[..., None], texture, picture)


def _roughness(picture):
    return np.abs(np.diff(picture[::8, ::2, 1].astype(np.float32))).mean()


def _graded(picture, random):
    """Give a picture another sharpness, contrast, saturation and exposure."""
    lens = random.random()
    if lens < 0.2:
        picture = cv2.GaussianBlur(picture, (0, 0), log_uniform(random, 0.4, 1.8))
    if 0.13 < lens < 0.45:
        picture = picture + random.uniform(0.3, 1.2) * (picture - cv2.GaussianBlur(picture, (0, 0), 1.2))
    contrast, saturation = log_uniform(random, 0.5, 1.6), log_uniform(random, 0.25, 1.5)
    mix = contrast * (saturation * np.eye(3) + (1 - saturation) / 3)
    brightness = random.uniform(50, 170) if random.random() < 0.7 else picture[::8, ::8].mean()
    offset = brightness - mix @ picture[::8, ::8].mean(axis=(0, 1)) + random.normal(0, 10, 3)
    exposure = log_uniform(random, 0.15, 1) if random.random() < 0.2 else 1
    return cv2.transform(picture, np.column_stack([mix, offset])).clip(0, 255) * np.float32(exposure)


@functools.cache
def _drawing(kind, seed):
    return kind(np.random.default_rng(seed)).clip(0, 255).astype(np.uint8)


def _leaves(random):
    """Draw dead leaves: shapes of all sizes that hide each other, as things in a photograph do."""
    sheet, smallest = np.full((2 * SIDE, 2 * SIDE, 3), 128, np.uint8), log_uniform(random, 2, 20)
    for size in smallest / np.sqrt(random.uniform(0.002, 1, int(2e4 / smallest**1.4))):
        centre, colour = random.integers(2 * SIDE, size=2), random.normal(random.uniform(20, 235), 35, 3).tolist()
        if random.random() < 0.6:
            axes = int(size), int(size * random.uniform(0.1, 1))
            cv2.ellipse(sheet, centre.tolist(), axes, random.uniform(0, 180), 0, 360, colour, -1)
        else:
            cv2.rectangle(
                sheet, centre.tolist(), (centre + random.uniform(0, 2 * size, 2)).astype(int).tolist(), colour, -1
            )
    return shrunk(sheet, 2) + smooth_noise(random, (SIDE, SIDE), 10)[..., None] * random.uniform(0, 8)


def _page(random):
    """Draw lines of random text."""
    paper, scale = random.choice([30, 235]), log_uniform(random, 0.3, 1)
    sheet, edges = np.full((SIDE, SIDE, 3), paper, np.uint8), random.choice([cv2.LINE_AA, cv2.LINE_8])
    for y in range(8, SIDE, int(scale * random.uniform(26, 44))):
        text = "".join(random.choice(list(string.ascii_letters + "0123456789.,:        "), random.integers(20, 110)))
        ink = random.normal(255 - paper, 30, 3).tolist()
        cv2.putText(sheet, text, (2, y), cv2.FONT_HERSHEY_SIMPLEX, scale, ink, 1, int(edges))
    return sheet


def _small_print(random):
    """Draw anti-aliased words and numbers as a screen shows them, in which a dot is a pixel or two."""
    size, paper = int(random.integers(8, 17)), random.choice([random.integers(0, 60), random.integers(200, 256), 255])
    ink = (255 * (paper < 128) + random.normal(0, 30, 3) * random.integers(2)).clip(0, 255).astype(int)
    sheet, font = Image.new("RGB", (SIDE, SIDE), (paper,) * 3), ImageFont.load_default(size)
    letters = list(random.choice([string.ascii_lowercase + ".,:;'      ", string.digits + "...,:   "]))
    for y in range(0, SIDE, int(size * random.uniform(1.1, 2))):
        text = "".join(random.choice(letters, random.integers(20, 70)))
        ImageDraw.Draw(sheet).text((2, y), text, font=font, fill=tuple(ink))
    return np.array(sheet)


def _dots(random):
    """Draw lone pixels on a plain ground, as of stars or a chart."""
    dots = random.random((SIDE, SIDE, 1)) < log_uniform(random, 3e-4, 1e-2)
    ground = random.uniform(0, 255)
    lights = dots * random.uniform(0.4, 1, dots.shape) * random.uniform(40, 200) * (1 if ground < 160 else -1)
    return ground + random.normal(0, 10, 3) * random.integers(2) + lights


def _grid(random):
    """Draw rules and stripes, as of a table, a blind or a shirt."""
    sheet = np.ones((SIDE, SIDE, 1)) * random.uniform(30, 230, 3)
    for view in (sheet, sheet.transpose(1, 0, 2))[: random.integers(1, 3)]:
        period = int(log_uniform(random, 2, 24))
        view[np.arange(SIDE) % period < random.integers(1, period // 2 + 1)] += random.normal(0, 50, 3) + random.normal(
            0, 50
        )
    return sheet


def _fine_texture(random):
    """Draw fine texture all over, as of lawn, carpet or sand, which is most easily taken for noise."""
    slope, finest = random.uniform(-1.6, 0.4), log_uniform(random, 0.2, 0.9)
    field = sum(smooth_noise(random, (SIDE, SIDE), finest * 2**octave) * 2 ** (slope * octave) for octave in range(4))
    if random.random() < 0.5:  # threads
        threads = cv2.GaussianBlur(
            smooth_noise(random, (SIDE, SIDE), finest), (1, 0), 0, sigmaY=log_uniform(random, 1, 6)
        )
        field += threads * (field.std() / threads.std() * random.uniform(0.4, 1.5))
    field /= field.std()
    field = (field, np.abs(field), np.tanh(2 * field))[random.integers(3)]
    field = (
        (field - field.mean()) / field.std() * np.exp(smooth_noise(random, field.shape, 12) * random.uniform(0.1, 0.5))
    )
    return 128 + field[..., None] * log_uniform(random, 6, 36) * random.uniform(0.7, 1.3, 3)


def _ramps(random):
    """Draw smooth shading, as of a wall or the sky."""
    shades = np.dstack([smooth_noise(random, (SIDE, SIDE), 60) for _ in range(3)])
    return 128 + (shades[..., :1] + 0.3 * shades) * log_uniform(random, 1, 30)
