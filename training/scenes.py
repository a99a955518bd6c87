"""Set pictures in motion. A scene is a list of clean BGR frames in float32."""

import cv2
import numpy as np

from training.pictures import SIDE, log_uniform, smooth_noise

SHAPE = (128, 128)  # even chroma halves evenly down to the residue
# The extra weight of an error on small things and faint patterns. They hardly count in a mean square, but must stay.
PARTICLE_EMPHASIS, PATTERN_EMPHASIS = 2, 3
# The most that the particles' number times their two radii can be. Denser ones look just like coarse noise,
# which the network would then learn to keep. A downpour is filmed with light noise, which it is less easily taken for.
PARTICLE_AREA, DOWNPOUR_AREA, MOST_PARTICLES = 160, 280, 120
_PLACES = np.dstack(np.meshgrid(*(np.arange(n) - n / 2 for n in SHAPE[::-1]))).astype(np.float32)


def scene(library, random, frames, magnified, is_downpour):
    """Return frames of a background with moving objects and changing light, and the emphasis of each pixel in them."""
    layers = [_Background(library.canvas(random, magnified), random)]
    layers += [_Object(library.canvas(random, magnified), random) for _ in range(random.choice([0, 0, 1, 1, 2, 2]))]
    emphasis = np.zeros((frames, *SHAPE), np.uint8)
    if is_downpour or random.random() < 0.18:
        layers.append(_Particles(random, emphasis, is_downpour))
    if random.random() < 0.12:
        layers.append(_Pattern(random, emphasis))
    layers += [
        kind(random) for kind, chance in ((_Shimmer, 0.12), (_Lamp, 0.1), (_Light, 0.25)) if random.random() < chance
    ]
    film = []
    for t in range(frames):
        frame = None
        for layer in layers:
            frame = layer.draw(frame, t)
        film.append(frame.clip(0, 255))
    return film, emphasis


def still_view(library, random, frames):
    """Return a view in which nothing moves, as most of a fixed camera's picture is."""
    return [_view(library.canvas(random, magnified=False), _PLACES).clip(0, 255)] * frames


def fixed_camera(library, random, frames):
    """Return a still view that small figures cross, some of them faint, in light that may drift."""
    (view,) = still_view(library, random, 1)
    walkers = [_Walker(view, random, frames) for _ in range(random.integers(1, 4))]
    drift, film = random.normal(0, 0.002) * (random.random() < 0.3), []
    for t in range(frames):
        frame = view
        for walker in walkers:
            frame = walker.draw(frame, t)
        film.append((frame * np.float32(np.exp(drift * t))).clip(0, 255))
    return film


def texture(library, random, frames):
    """Return a view of texture, which in a video mostly moves."""
    canvas = library.texture(random)
    layer = _Background(canvas, random) if frames > 1 else None
    return [(layer.draw(None, t) if layer else _view(canvas, _PLACES)).clip(0, 255) for t in range(frames)]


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
        if random.random() < 0.65:
            self._motion = _Motion(random, log_uniform(random, 0.1, 6), random.choice([0, 0, 0.5, 1, 2]))
        self._still = _view(canvas, _PLACES)

    def draw(self, _, t):
        return _view(self._canvas, self._motion.places(t)) if self._motion else self._still


class _Object:
    """A moving shape that is solid, or so sheer that it hardly shows."""

    def __init__(self, canvas, random):
        self._motion = _Motion(random, log_uniform(random, 0.1, 7), random.choice([0, 1, 3]))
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


class _Walker:
    """An upright, opaque figure, which is lighter or darker than the view around it."""

    def __init__(self, view, random, frames):
        self._size = np.float32(log_uniform(random, 8, 50) * np.array([random.uniform(0.15, 0.4), 1]))
        self._velocity = random.normal(0, (2.5, 0.5))
        self._start = random.uniform(-0.4, 0.4, 2) * SHAPE - self._velocity * random.uniform(0, frames)
        contrast = log_uniform(random, 4, 60) * random.choice([-1, 1]) * random.normal(1, 0.2, 3)
        self._colours = cv2.GaussianBlur(view, (0, 0), 8) + np.float32(contrast)

    def draw(self, frame, t):
        places = (_PLACES - np.float32(self._start + self._velocity * t)) / self._size
        cover = ((1 - np.hypot(places[..., 0], places[..., 1])) * self._size[0]).clip(0, 1)
        return cv2.blendLinear(self._colours, frame, cover, 1 - cover)


class _Particles:
    """Small spots of light or shade, such as stars, rain, snow or a ball."""

    def __init__(self, random, emphasis, is_downpour):
        self._size = log_uniform(random, 0.35, 1.6) * np.array([random.choice([1, 1, 3, 8]), 1])
        most = min((DOWNPOUR_AREA if is_downpour else PARTICLE_AREA) / self._size.prod(), MOST_PARTICLES)
        count = int(random.uniform(most / 3, most) if is_downpour else log_uniform(random, 3, most))
        speed = random.choice([2, 8, 20] if is_downpour else [0, 2, 8, 8, 20])
        self._emphasis = emphasis
        self._starts = random.uniform(0, 1, (count, 2)) * SHAPE
        self._velocities = random.normal(0, speed, 2) + random.normal(0, speed / 2, (count, 2))
        self._lights = random.uniform(0.3, 1, count)
        self._peak = np.float32(log_uniform(random, 15, 180) * random.choice([1, 1, -1]))

    def draw(self, frame, t):
        places = (self._starts + self._velocities * t) % SHAPE
        down, across = (
            np.exp(-0.5 * np.square((np.arange(SHAPE[i]) - places[:, i, None]) / self._size[i]).clip(max=60))
            for i in (0, 1)
        )
        spots = np.float32(down * self._lights[:, None]).T @ np.float32(across)
        self._emphasis[t][spots > 0.2] = PARTICLE_EMPHASIS
        return frame + (spots * self._peak)[..., None]


class _Pattern:
    """A moving patch of faint stripes, as of fingers or a shirt in poor light."""

    def __init__(self, random, emphasis):
        self._emphasis = emphasis
        self._start, self._velocity = random.uniform(-0.3, 0.3, 2) * SHAPE, random.normal(0, 2.5, 2)
        self._reach = random.uniform(10, 35, 2)
        self._wave = np.float32(random.normal(0, 1, 2) * log_uniform(random, 0.2, 0.9))
        self._depth, self._hardness = np.float32([log_uniform(random, 2, 16), log_uniform(random, 1, 5)])

    def draw(self, frame, t):
        centre = (self._start + self._velocity * t + np.divide(SHAPE, 2)) % SHAPE - np.divide(SHAPE, 2)
        places = _PLACES - np.float32(centre)
        inside = (np.abs(places[..., 0]) < self._reach[0]) & (np.abs(places[..., 1]) < self._reach[1])
        self._emphasis[t][inside] = PATTERN_EMPHASIS
        return frame + (inside * (self._hardness * np.sin(places @ self._wave)).clip(-1, 1) * self._depth)[..., None]


class _Lamp:
    """A lamp or a window, which is far brighter than white."""

    def __init__(self, random):
        glow = smooth_noise(random, SHAPE, log_uniform(random, 8, 40)) - random.uniform(0.3, 1.8)
        self._light = np.float32(np.exp(glow.clip(max=1) * log_uniform(random, 2, 12)) * 255)[..., None]

    def draw(self, frame, _):
        return frame + self._light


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
