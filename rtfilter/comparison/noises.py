"""Add seeded noise to a clean clip: white noise, or that of a simulated camera."""

import itertools
import math
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from rtfilter.comparison.clip import Clip
from rtfilter.core.images import Image
from rtfilter.errors import UsageError
from rtfilter.options.values import number

AddNoise = Callable[[Clip, np.random.Generator], Clip]
Planar = Sequence[Sequence[Image]]  # frames of 8-bit planes, 4:2:0 or 4:4:4

PHOTONS = 80  # at white: a webcam in a dim room
GAMMA = 2.2
JPEG_QUALITY = 88
H264_CRF = 23  # x264's default
FPS, FILE_FPS = 15, 30  # of a stream, and of a file; a quality depends on how long each frame shows
# A network camera's stream: about 1.5 Mbit/s at 720p, with a key frame every two seconds.
STREAM_BITS, KEY_FRAME_INTERVAL = 0.11, 2 * FPS  # bits for each pixel; frames
# Without these, the frames depend on the processor and on the threads' timing.
REPEATABLE = {
    "libx264": {"x264-params": "cpu-independent=1"},
    "libx265": {"x265-params": "pools=none:frame-threads=1:log-level=none"},
}
MEMORY = 0.5  # the share of lasting noise that is carried into the next frame


def white(clean: Clip, random: np.random.Generator, sigma: float) -> Clip:
    """Add Gaussian noise to every sample. `sigma` is in 8-bit levels."""
    scale = np.float32(sigma * clean.level)
    return clean.with_values(
        [image + scale * random.standard_normal(image.shape, np.float32) for image in frame] for frame in clean.frames
    )


def through_camera(bgr: Image, random: np.random.Generator, photons: float = PHOTONS) -> Image:
    """Return an 8-bit picture as a camera would deliver it.

    Shot and read noise are added on a Bayer sensor that holds `photons` at white. Demosaicing, gamma and JPEG follow.
    """
    import cv2

    light = (bgr / np.float32(255)) ** GAMMA
    grain = random.standard_normal(bgr.shape[:2], np.float32)
    # Linear demosaicing spreads each site's noise over the pixels that are interpolated from it.
    mosaic = np.rint(grain * 4096 + 32768).clip(0, 65535).astype(np.uint16)
    spread = (cv2.cvtColor(mosaic, cv2.COLOR_BayerRGGB2BGR).astype(np.float32) - 32768) / 4096
    exposed = light + spread * np.sqrt(light * photons + 1) / photons
    developed = np.rint(255 * exposed.clip(0, 1) ** (1 / GAMMA)).astype(np.uint8)
    jpeg = cv2.imencode(".jpg", developed, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1]
    return np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR))


def camera(clean: Clip, random: np.random.Generator) -> Clip:
    """Add the noise of `through_camera`."""
    from rtfilter.live.opencv import load_opencv

    load_opencv()

    def filmed(image: Image) -> Image:
        if image.ndim == 2:
            return through_camera(np.dstack([image] * 3), random)[..., 1]
        return through_camera(image[..., ::-1], random)[..., ::-1]

    scenes = _in_bytes(clean.as_rgb())
    return clean.changed_as(scenes, Clip([(filmed(image),) for (image,) in scenes.frames]))


def uneven(clean: Clip, random: np.random.Generator) -> Clip:
    """Add camera noise that grows from none at the left edge to twice the usual at the right."""

    def ramp(image: Image) -> Image:
        return np.linspace(0, 2, image.shape[1], dtype=np.float32).reshape(-1, *[1] * (image.ndim - 2))

    return clean.with_values(
        [a + (b.astype(np.float32) - a) * ramp(a) for a, b in zip(*pair, strict=True)]
        for pair in zip(clean.frames, camera(clean, random).frames, strict=True)
    )


def lasting(clean: Clip, random: np.random.Generator) -> Clip:
    """Add camera noise that carries over between frames, as a camera's own temporal filter leaves it."""
    fresh = (
        [b.astype(np.float32) - a for a, b in zip(*pair, strict=True)]
        for pair in zip(clean.frames, camera(clean, random).frames, strict=True)
    )
    kept = itertools.accumulate(
        fresh, lambda old, new: [MEMORY * a + math.sqrt(1 - MEMORY**2) * b for a, b in zip(old, new, strict=True)]
    )
    return clean.with_values(list(map(np.add, *pair)) for pair in zip(clean.frames, kept, strict=True))


def compressed(clean: Clip, random: np.random.Generator) -> Clip:
    """Add camera noise, and compress the result as a file is compressed."""
    return _coded(clean, random, partial(through_codec, fps=FILE_FPS, crf=H264_CRF))


def stream(clean: Clip, random: np.random.Generator) -> Clip:
    """Add camera noise, and compress the result as a network camera does."""
    return _coded(clean, random, through_stream)


def _coded(clean: Clip, random: np.random.Generator, encoded: Callable[[Planar], Planar]) -> Clip:
    """Add camera noise, and pass the result through a codec as 8-bit 4:2:0."""
    noisy = camera(clean, random)
    height, width = clean.shape[1:3]
    if clean.dtype == np.uint8 and clean.chroma_steps == (2, 2) and not (height % 2 or width % 2):
        return noisy.with_values(encoded(noisy.frames))
    scenes = _in_bytes(noisy.as_rgb())
    half = np.empty((-(-height // 2), -(-width // 2)), np.uint8)
    like = Clip([(half.repeat(2, 0).repeat(2, 1), half, half)])
    margins = (0, height % 2), (0, width % 2), (0, 0)
    even = (np.pad(np.broadcast_to(np.atleast_3d(a), (height, width, 3)), margins, "edge") for (a,) in scenes.frames)
    decoded = like.with_values(encoded(like.with_values(map(like.planes_of, even)).frames)).as_rgb()
    channels = slice(None) if len(clean.shape) == 4 else 1
    return noisy.changed_as(scenes, Clip([(image[:height, :width, channels],) for (image,) in decoded.frames]))


def through_stream(
    frames: Planar, bits: float = STREAM_BITS, key_interval: int = KEY_FRAME_INTERVAL, encoder: str = "libx264"
) -> list[list[Image]]:
    """Encode frames without delay, at so many `bits` for each pixel, and return them decoded again.

    So low a rate cannot carry the noise, which then stands still from one key frame to the next.
    """
    rate = max(round(bits * frames[0][0].size * FPS), 1000)  # the encoders count in kilobits
    return through_codec(frames, encoder, tune="zerolatency", g=key_interval, b=rate, maxrate=rate, bufsize=2 * rate)


def through_codec(frames: Planar, name: str = "libx264", fps: int = FPS, **options: object) -> list[list[Image]]:
    """Encode frames with libx264 or libx265, and return them decoded again."""
    import av

    from rtfilter.frames.av_frames import components

    (height, width), halved = frames[0][0].shape, frames[0][0].shape != frames[0][1].shape
    encoder: Any = av.CodecContext.create(name, "w")
    decoder: Any = av.CodecContext.create(encoder.codec.canonical_name, "r")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p" if halved else "yuv444p"
    encoder.time_base, encoder.framerate = Fraction(1, fps), Fraction(fps)
    encoder.options = {"preset": "veryfast", **REPEATABLE[name], **{key: str(each) for key, each in options.items()}}
    encoder.thread_count = decoder.thread_count = 1
    packets = []
    for index, planes in enumerate(frames):
        packed = np.concatenate([p.ravel() for p in planes]).reshape(-1, width) if halved else np.array(planes)
        frame = av.VideoFrame.from_ndarray(packed, encoder.pix_fmt)
        frame.pts = index
        packets += encoder.encode(frame)
    decoded = (frame for packet in (*packets, *encoder.encode(), None) for frame in decoder.decode(packet))
    return [[plane.copy() for plane in components(frame)] for frame in decoded]


def _in_bytes(clip: Clip) -> Clip:
    return Clip([(np.rint(image / clip.level).clip(0, 255).astype(np.uint8),) for (image,) in clip.frames])


CAMERA_NOISES: dict[str, AddNoise] = {each.__name__: each for each in (camera, uneven, lasting, compressed, stream)}


def parse_noise(text: str) -> AddNoise:
    """Return the function that adds the noise of this name, or raise UsageError."""
    kind, _, value = text.strip().lower().partition(":")
    if kind in CAMERA_NOISES and not value:
        return CAMERA_NOISES[kind]
    try:
        if kind == "white" and 0 <= (sigma := number(value)) < math.inf:
            return partial(white, sigma=sigma)
    except ArgumentTypeError:
        pass
    raise UsageError(f"{text!r} is not a noise; they are white:SIGMA, such as white:25, and {', '.join(CAMERA_NOISES)}")
