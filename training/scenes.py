"""Set pictures in motion. A scene is a list of clean BGR frames in float32."""

import cv2
import numpy as np

from training.pictures import SIDE, log_uniform, smooth_noise

SHAPE = (128, 192)  # even chroma halves evenly down to the residue
_PLACES = np.dstack(np.meshgrid(*(np.arange(n) - n / 2 for n in SHAPE[::-1]))).astype(np.float32)


def scene(library, random, frames, magnified):
    """Return a background with moving objects, and at times particles, shimmer or changing light."""
    layers = [_Background(library.canvas(random, magnified), random)]
    layers += [_Object(library.canvas(random, magnified), random) for _ in range(random.choice([0, 0, 1, 1, 2, 3]))]
    layers += [
        kind(random)
        for kind, chance in ((_Particles, 0.2), (_Shimmer, 0.12), (_Light, 0.3))
        if random.random() < chance
    ]
    film = []
    for t in range(frames):
        frame = None
        for layer in layers:
            frame = layer.draw(frame, t)
        film.append(frame.clip(0, 255))
    return film


def texture(library, random, frames):
    """Return a still view of texture."""
    return [_view(library.texture(random), _PLACES).clip(0, 255)] * frames


def soft_colour(_, random, frames):
    """Return soft, strong colour all over, as of cloth or blurred flowers, which is most easily taken for blotches."""
    grain, slope = log_uniform(random, 2.5, 30), random.uniform(-1, 0.5)
    picture = random.uniform(60, 190, 3)
    for octave in range(random.integers(1, 4)):
        field = smooth_noise(random, SHAPE, grain * 1.7**octave)[..., None]
        tint = random.normal(random.uniform(0, 1), 0.5, 3)
        picture = picture + field * tint * log_uniform(random, 10, 45) * 2 ** (slope * octave)
    return [np.float32(picture).clip(0, 255)] * frames


def screen(library, random, frames):
    """Return a drawn picture that is still, or scrolls by whole pixels."""
    canvas, speed = library.screen(random), random.choice([0, random.integers(1, 9)])
    return [np.roll(canvas, -speed * t, axis=0)[: SHAPE[0], : SHAPE[1]].copy() for t in range(frames)]


class _Motion:
    """A random path over a canvas: a drift, sway and shake, with turning, zoom and bending."""

    def __init__(self, random, speed, bending):
        def sometimes(chance, size):
            return random.normal(0, size) * (random.random() < chance)

        self._random, self._phases, self._rate = random, random.uniform(0, 7, 3), random.uniform(0.1, 0.6)
        self._velocity = random.normal(0, speed, 2) * random.choice([0, 1, 1])
        self._sway, self._shake = sometimes(0.6, speed / self._rate), abs(sometimes(0.4, speed / 3))
        self._turn, self._zoom = sometimes(0.3, speed / 300), sometimes(0.3, speed / 300)
        self._scale = 1 if random.random() < 0.6 else random.uniform(0.7, 1.4)
        self._whole = random.random() < 0.12  # as when a page scrolls
        grain = log_uniform(random, 8, 40)
        self._bend = np.dstack([smooth_noise(random, SHAPE, grain) for _ in range(2)]) * np.float32(
            bending * grain / 20
        )

    def places(self, t):
        """Return where each pixel lies on the canvas at this time."""
        waves = np.sin(self._phases + self._rate * t)
        shift = self._velocity * t + self._sway * waves[:2] + self._random.normal(0, self._shake, 2)
        if self._whole:
            return _PLACES + np.rint(shift).astype(np.float32)
        round_index = self._scale * np.exp(complex(self._zoom, self._turn) * t)
        matrix = np.array(
            [[round_index.real, -round_index.imag, shift[0]], [round_index.imag, round_index.real, shift[1]]]
        )
        return cv2.scaleAdd(self._bend, waves[2], cv2.transform(_PLACES, matrix))


def _view(canvas, places, border=cv2.BORDER_REFLECT):
    return cv2.remap(canvas, places + np.float32(SIDE / 2), None, cv2.INTER_CUBIC, borderMode=border)


class _Background:
    """The layer that fills the frame, still or moving."""

    def __init__(self, canvas, random):
        self._canvas, self._motion = canvas, None
        if random.random() < 0.55:
            self._motion = _Motion(random, log_uniform(random, 0.1, 6), random.choice([0, 0, 0.5, 1.5]))
        self._still = _view(canvas, _PLACES)

    def draw(self, _, t):
        return _view(self._canvas, self._motion.places(t)) if self._motion else self._still


class _Object:
    """A moving shape that is solid, or so sheer that it hardly shows."""

    def __init__(self, canvas, random):
        self._motion = _Motion(random, log_uniform(random, 0.3, 7), random.choice([0, 1, 3]))
        self._offset = (random.uniform(-0.4, 0.4, 2) * SHAPE[::-1]).astype(np.float32)
        size, (y, x) = log_uniform(random, 10, 60), np.indices((SIDE, SIDE), np.float32) - SIDE / 2
        outline = size * (1 + 0.25 * smooth_noise(random, (SIDE, SIDE), size / 3)) - np.hypot(x, y)
        opacity = 1 if random.random() < 0.7 else log_uniform(random, 0.05, 0.5)
        self._canvas = np.dstack([canvas, (outline / log_uniform(random, 1, 4)).clip(0, 1) * opacity]).astype(
            np.float32
        )

    def draw(self, frame, t):
        view = _view(self._canvas, self._motion.places(t) - self._offset, cv2.BORDER_CONSTANT)
        cover = np.ascontiguousarray(view[..., 3])
        return cv2.blendLinear(cv2.cvtColor(view, cv2.COLOR_BGRA2BGR), frame, cover, 1 - cover)


class _Particles:
    """Small spots of light or shade, such as stars, rain or a ball."""

    def __init__(self, random):
        count, speed = int(log_uniform(random, 2, 60)), random.choice([0, 2, 8])
        self._starts = random.uniform(0, 1, (count, 2)) * SHAPE
        self._velocities = random.normal(0, speed, 2) + random.normal(0, speed / 2, (count, 2))
        self._size = log_uniform(random, 0.7, 2.5) * np.array([random.choice([1, 1, 3]), 1])
        self._light = random.uniform(0.3, 1, count) * random.uniform(20, 130) * random.choice([1, 1, -1])

    def draw(self, frame, t):
        places = (self._starts + self._velocities * t) % SHAPE
        down, across = (
            np.exp(-0.5 * ((np.arange(SHAPE[i]) - places[:, i, None]) / self._size[i]) ** 2) for i in (0, 1)
        )
        return frame + np.einsum("ny,nx->yx", down * self._light[:, None], across).astype(np.float32)[..., None]


class _Shimmer:
    """Change that no motion vector describes, as of water or leaves."""

    def __init__(self, random):
        self._random, self._grain, self._memory = random, log_uniform(random, 1, 8), random.uniform(0.75, 0.98)
        self._depth = (smooth_noise(random, SHAPE, 25) - 0.2).clip(0, 1) * log_uniform(random, 0.03, 0.2)
        self._field = smooth_noise(random, SHAPE, self._grain)

    def draw(self, frame, _):
        fresh = smooth_noise(self._random, SHAPE, self._grain)
        self._field = self._memory * self._field + (1 - self._memory**2) ** 0.5 * fresh
        return frame * (1 + self._depth * self._field)[..., None]


class _Light:
    """A fade, a step in the exposure or a flicker, all over or as a passing shadow."""

    def __init__(self, random):
        self._kind, self._at = random.integers(3), random.integers(1, 12)
        self._amount = log_uniform(random, *((0.001, 0.03), (0.02, 0.3), (0.02, 0.06))[self._kind]) * random.choice(
            [-1, 1]
        )
        self._where = smooth_noise(random, SHAPE, 25)[..., None] if random.random() < 0.3 else np.float32(1)

    def draw(self, frame, t):
        return frame * np.exp(self._where * np.float32(self._amount * (t, t >= self._at, np.sin(2.0 * t))[self._kind]))
