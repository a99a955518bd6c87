"""Make random clips, each both as a camera and a codec deliver it and as it should be."""

from typing import NamedTuple

import cv2
import numpy as np

from rtfilter.comparison.noises import through_codec, through_stream
from training.cameras import Sampling, noise_for, random_sigma
from training.pictures import log_uniform
from training.scenes import SHAPE, fixed_camera, scene, screen, soft_colour, still_view, texture

# The share of each kind of clip that stays clean: enough that doing nothing to a clean picture is well learnt.
CLEAN_SHARES = {screen: 0.65, texture: 0.5, soft_colour: 0.11, still_view: 0, fixed_camera: 0.08, None: 0.11}
DEEP_SHARE = 0.08  # of clips are floats, which have no rounding noise
# The truth of a still view is the mean of its frames, of which it needs so many. Against the scene itself, a codec's
# fixed distortion would swamp the noise that changes, and a camera's faint noise would count for almost nothing.
STILL_VIEW_FRAMES = 24
PANNED_SHARE = 0.35  # of still views are panned after the codec, so that moving ones teach the same
LONG_RUNS = (30, 100)  # frames of a fixed camera: enough for a few key frames, and for the map's slowest updates
STREAMED_SHARE = 0.6  # of fixed cameras are network cameras
STREAM_BITS, KEY_FRAME_INTERVALS = (0.06, 1), (10, 60)  # bits for each pixel; frames
WHITE_SIGMAS = (4, 60)
COVER_EMPHASIS = 2  # what shows through a cover is worse than its mean square says
BLACK = (16, 128, 128)


class Clip(NamedTuple):
    """Lists of frames, each frame a list of planes, and the extra weight of an error in each luma sample."""

    noisy: list
    clean: list
    emphasis: np.ndarray


class ClipMix(NamedTuple):
    """How common each kind of clip is."""

    lengths: dict  # the share of each number of frames
    magnified: float
    cored: float  # among the cameras that filter noise themselves
    jpeg: float
    screens: float
    textures: float
    soft_colour: float
    still_views: float
    fixed_cameras: float
    downpours: float  # among the other scenes: dense rain or snow under light noise
    photon_counts: float
    grey: float
    halved: float  # have 4:2:0 chroma
    white: float  # have the plain white noise by which papers score a denoiser


def random_clip(library, seed, mix):
    """Return a random scene, filmed with a random camera. The seed alone decides it."""
    random = np.random.default_rng(seed)
    length, sampling = random.choice([*mix.lengths], p=[*mix.lengths.values()]), Sampling(random, mix.halved)
    magnified = random.random() < mix.magnified
    repeats = random.choice([1, 2, 3, 6], p=[0.88, 0.08, 0.02, 0.02])  # of each frame, as from a slow camera
    count = -(-length // repeats)
    shares = mix.screens, mix.textures, mix.soft_colour, mix.still_views, mix.fixed_cameras
    kind = random.choice([screen, texture, soft_colour, still_view, fixed_camera, None], p=[*shares, 1 - sum(shares)])
    if kind is still_view:
        length = count = max(length, STILL_VIEW_FRAMES)
        repeats = 1
    elif kind is fixed_camera:
        length = count = int(log_uniform(random, *LONG_RUNS))
        repeats = 1
    is_downpour = kind is None and random.random() < mix.downpours
    if kind:
        frames, emphasis = kind(library, random, count), np.zeros((count, *SHAPE), np.uint8)
    else:
        frames, emphasis = scene(library, random, count, magnified, is_downpour)
    clean = noisy = [sampling(frame) for frame in frames]
    if random.random() < mix.photon_counts:
        return _photon_counts(clean, emphasis, random)
    if random.random() < mix.white:
        return _white_noise(frames, sampling, emphasis, random)

    is_clean, is_deep = random.random() < CLEAN_SHARES[kind], random.random() < DEEP_SHARE
    if not is_clean:
        sigma, cored = random_sigma(random, 0.15 if is_deep else 0.6, is_downpour), random.random() < mix.cored
        noise = noise_for(frames, clean, sampling, random, sigma, magnified, cored)
        noisy = [[p + n for p, n in zip(*pair, strict=True)] for pair in zip(clean, noise, strict=True)]
    if random.random() < 0.08:
        share = random.uniform(0.05, 0.25)
        clean, noisy = ([list(map(_boxed, planes, BLACK, [share] * 3)) for planes in clip] for clip in (clean, noisy))
    if count > 1 and kind is not still_view and random.random() < 0.06:
        clean, noisy = _covered(clean, noisy, emphasis, random)
    times = np.arange(length) // repeats
    clean, noisy, emphasis = [clean[t] for t in times], [noisy[t] for t in times], emphasis[times]
    if not is_deep:
        noisy = [list(map(_as_bytes, planes)) for planes in noisy]
        is_streamed = kind is fixed_camera and random.random() < STREAMED_SHARE
        noisy = _streamed(noisy, random) if is_streamed else _delivered(noisy, random, mix)
    if kind is still_view:
        clean = [[np.mean(planes, axis=0, dtype=np.float32) for planes in zip(*noisy, strict=True)]] * length
        if random.random() < PANNED_SHARE:
            clean, noisy = _digitally_panned((clean, noisy), random)
    if sampling.halved and random.random() < 0.08:  # as a camera's BGR frames are made
        way = int(random.choice([cv2.INTER_NEAREST, cv2.INTER_LINEAR]))
        clean, noisy = (
            [[cv2.resize(p, SHAPE[::-1], interpolation=way) for p in f] for f in clip] for clip in (clean, noisy)
        )
    if random.random() < mix.grey:
        clean, noisy = ([planes[:1] for planes in clip] for clip in (clean, noisy))
    return Clip(noisy, noisy if is_clean else clean, emphasis)  # what a codec did to a clean picture is not noise


def _as_bytes(plane):
    return np.rint(plane).clip(0, 255).astype(np.uint8)


def _photon_counts(scenes, emphasis, random):
    """Return a clip from a detector that counts photons, down to one in a hundred pixels."""
    photons = log_uniform(random, 0.01, 3) / max(scenes[0][0].mean(), 10)  # for each level of the scene
    is_deep = random.random() < 0.6
    height = np.float32(random.uniform(0.3, 1) * 255 / (1 + 500 * photons) if is_deep else 1)  # of one photon
    rates = [luma.clip(0) * np.float32(photons) for luma, *_ in scenes]
    convert = np.float32 if is_deep else _as_bytes
    noisy = [[convert((random.poisson(rate) * height).clip(max=255))] for rate in rates]
    return Clip(noisy, [[rate * height] for rate in rates], emphasis)


def _white_noise(frames, sampling, emphasis, random):
    """Return a clip with white noise in each colour channel, or in grey. It is either in bytes or not even clipped."""
    sigma, is_grey, in_bytes = log_uniform(random, *WHITE_SIGMAS), random.random() < 0.4, random.random() < 0.5
    clean, noisy = [], []
    for frame in frames:
        truth = cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY) if is_grey else frame
        picture = truth + random.standard_normal(truth.shape, np.float32) * np.float32(sigma)
        picture = np.float32(_as_bytes(picture)) if in_bytes else picture
        clean.append([truth] if is_grey else sampling(truth))
        noisy.append([picture] if is_grey else sampling(picture))
    return Clip(noisy, clean, emphasis)


def _covered(clean, noisy, emphasis, random):
    """Draw a flat box over the later frames: as a program does, with no noise, or as a card before the camera."""
    start, keeps_noise = random.integers(1, len(clean)), random.random() < 0.5
    corner, size = random.integers(0, 40, 2) * 2, random.integers(10, 45, 2) * 2
    colour = np.rint(random.uniform((16, 100, 100), (235, 156, 156)))
    clean, noisy = ([[plane.copy() for plane in planes] for planes in clip] for clip in (clean, noisy))
    for index, value in enumerate(colour):
        (top, left), (bottom, right) = np.array([corner, corner + size]) * len(clean[0][index]) // SHAPE[0]
        box = np.s_[top:bottom, left:right]
        if random.random() < 0.3:  # the hardest case: only the detail changes
            value = np.rint(clean[start][index][box].mean())
        for t in range(start, len(clean)):
            noisy[t][index][box] = value + (noisy[t][index][box] - clean[t][index][box]) * keeps_noise
            clean[t][index][box] = value
    emphasis[start:, corner[0] : corner[0] + size[0], corner[1] : corner[1] + size[1]] = COVER_EMPHASIS
    return clean, noisy


def _digitally_panned(clips, random):
    """Move each clip along one path of whole chroma samples, as a camera's automatic framing does."""
    steps = random.normal(0, 1, 2) + random.normal(0, random.uniform(0, 1), (len(clips[0]), 2))
    path = 2 * np.rint(steps.cumsum(axis=0)).astype(int)
    return [
        [
            [np.roll(p, shift * len(p) // SHAPE[0], (0, 1)) for p in planes]
            for planes, shift in zip(clip, path, strict=True)
        ]
        for clip in clips
    ]


def _boxed(plane, black, share):
    """Return a plane with letterbox bars."""
    rows, boxed = round(len(plane) * share / 2) * 2, plane.copy()
    boxed[:rows] = boxed[-rows:] = black
    return boxed


def _delivered(frames, random, mix):
    """Return the frames after any JPEG and H.264 compression."""
    if random.random() < mix.jpeg:
        quality = int(100 - 45 * random.random() ** 1.7)
        frames = [[_jpeg(p, quality if i == 0 else 2 * quality - 102) for i, p in enumerate(f)] for f in frames]
    if len(frames) > 1 and random.random() < 0.27:
        crf, preset = random.integers(14, 32), random.choice(["veryfast", "superfast", "faster"])
        frames = through_codec(frames, crf=crf, preset=preset)
    return frames


def _streamed(frames, random):
    """Return the frames as a network camera sends them, in H.264 or H.265."""
    bits, key_interval = log_uniform(random, *STREAM_BITS), int(log_uniform(random, *KEY_FRAME_INTERVALS))
    return through_stream(frames, bits, key_interval, str(random.choice(["libx264", "libx265"], p=[0.7, 0.3])))


def _jpeg(plane, quality):
    return cv2.imdecode(cv2.imencode(".jpg", plane, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], cv2.IMREAD_GRAYSCALE)
