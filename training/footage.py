"""Make random clips, each both as a camera and a codec deliver it and as it should be."""

from fractions import Fraction
from typing import NamedTuple

import av
import cv2
import numpy as np

from training.cameras import Sampling, noise_for
from training.scenes import SHAPE, scene, screen, soft_colour, texture

SCREEN_SHARE = 0.06
# Enough that doing nothing to a clean picture is well learnt.
CLEAN_SHARES = {screen: 0.75, texture: 0.5, soft_colour: 0.11, None: 0.11}
DEEP_SHARE = 0.08  # floats, which have no rounding noise
BLACK = (16, 128, 128)


class Clip(NamedTuple):
    """Two lists of frames, each frame a list of planes."""

    noisy: list
    clean: list


class ClipMix(NamedTuple):
    """How common each kind of clip is."""

    lengths: dict
    magnified: tuple  # among single pictures, and among videos
    cored: float  # among the cameras that filter noise themselves
    jpeg: float
    textures: float
    soft_colour: float


def random_clip(library, random, mix):
    """Return a random scene, filmed with a random camera."""
    length, sampling = random.choice([*mix.lengths], p=[*mix.lengths.values()]), Sampling(random)
    magnified = random.random() < mix.magnified[int(length > 1)]
    shares = SCREEN_SHARE, mix.textures, mix.soft_colour
    kind = random.choice([screen, texture, soft_colour, None], p=[*shares, 1 - sum(shares)])
    frames = kind(library, random, length) if kind else scene(library, random, length, magnified)
    clean = noisy = [sampling(frame) for frame in frames]
    is_clean, is_deep = random.random() < CLEAN_SHARES[kind], random.random() < DEEP_SHARE
    if not is_clean:
        noise = noise_for(
            frames, clean, sampling, random, 0.15 if is_deep else 0.6, magnified, random.random() < mix.cored
        )
        noisy = [[p + n for p, n in zip(*pair, strict=True)] for pair in zip(clean, noise, strict=True)]
    if random.random() < 0.08:
        share = random.uniform(0.05, 0.25)
        clean, noisy = ([list(map(_boxed, planes, BLACK, [share] * 3)) for planes in clip] for clip in (clean, noisy))
    if random.random() < 0.1:  # half the frame rate
        clean, noisy = ([clip[t // 2] for t in range(len(clip))] for clip in (clean, noisy))
    if not is_deep:
        noisy = _delivered(
            [[np.rint(p).clip(0, 255).astype(np.uint8) for p in planes] for planes in noisy], random, mix
        )
    if sampling.halved and random.random() < 0.08:  # as a camera's BGR frames are made
        way = int(random.choice([cv2.INTER_NEAREST, cv2.INTER_LINEAR]))
        clean, noisy = (
            [[cv2.resize(p, SHAPE[::-1], interpolation=way) for p in f] for f in clip] for clip in (clean, noisy)
        )
    return Clip(noisy, noisy if is_clean else clean)  # what a codec did to a clean picture is not noise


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
        frames = through_h264(frames, random.integers(14, 32), random.choice(["veryfast", "superfast", "faster"]))
    return frames


def _jpeg(plane, quality):
    return cv2.imdecode(cv2.imencode(".jpg", plane, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], cv2.IMREAD_GRAYSCALE)


def through_h264(frames, crf, preset="veryfast"):
    """Encode frames of 8-bit planes, 4:2:0 or 4:4:4, and return them decoded again."""
    (height, width), halved = frames[0][0].shape, frames[0][0].shape != frames[0][1].shape
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p" if halved else "yuv444p"
    encoder.time_base, encoder.options = Fraction(1, 30), {"crf": str(crf), "preset": str(preset)}
    encoder.thread_count = decoder.thread_count = 1
    packets = []
    for index, planes in enumerate(frames):
        packed = np.concatenate([p.ravel() for p in planes]).reshape(-1, width) if halved else np.array(planes)
        frame = av.VideoFrame.from_ndarray(packed, encoder.pix_fmt)
        frame.pts = index
        packets += encoder.encode(frame)
    decoded = (frame for packet in (*packets, *encoder.encode(), None) for frame in decoder.decode(packet))
    return [[np.frombuffer(p, np.uint8).reshape(p.height, -1)[:, : p.width].copy() for p in f.planes] for f in decoded]
