"""Footage and noise to measure with. The built-in clips move public-domain and CC0 pictures from scikit-image."""

import functools
import itertools
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from skimage import data

from training.footage import through_h264

SIZES = {"480p": (854, 480), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}
TIMING_FRAMES = 12  # played back and forth; together they overflow the processor's caches, as a real stream does
TIMING_SIGMA = 8
PAN = (1.7, 0.6)  # pixels a frame
JPEG_QUALITY = 88
H264_CRF = 23  # x264's default


class Format(NamedTuple):
    size: str = "1080p"
    layout: str = "grey"  # or "bgr" or "yuv420"
    dtype: str = "uint8"
    scene: str = "video"  # or its first frame as a "still view", or in a "pan"

    def __str__(self):
        return " ".join(self[:3])

    @property
    def samples(self):
        return int(np.prod(SIZES[self.size]) * {"grey": 1, "bgr": 3, "yuv420": 1.5}[self.layout])

    @property
    def level(self):
        """One 8-bit level in this dtype."""
        return {"uint8": 1, "uint16": 257, "float32": 1 / 255}[self.dtype]


def planes_of(bgr):
    height, width = bgr.shape[:2]
    packed = cv2.cvtColor(bgr, cv2.COLOR_BGR2YUV_I420)
    return packed[:height], *packed[height:].reshape(2, height // 2, width // 2)


def to_bytes(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def white_noise(bgr, random, sigma=10):
    return tuple(to_bytes(plane + sigma * random.standard_normal(plane.shape, np.float32)) for plane in planes_of(bgr))


def camera_noise(bgr, random, photons=80):
    """Shot and read noise on a Bayer sensor that holds `photons` at white, then demosaicing, gamma and JPEG."""
    light = (bgr / np.float32(255)) ** 2.2
    grain = random.standard_normal(bgr.shape[:2], np.float32)
    # Linear demosaicing spreads each site's noise over the pixels that are interpolated from it.
    mosaic = np.rint(grain * 4096 + 32768).clip(0, 65535).astype(np.uint16)
    spread = (cv2.cvtColor(mosaic, cv2.COLOR_BayerRGGB2BGR).astype(np.float32) - 32768) / 4096
    exposed = light + spread * np.sqrt(light * photons + 1) / photons
    developed = to_bytes(255 * exposed.clip(0, 1) ** (1 / 2.2))
    return planes_of(cv2.imdecode(cv2.imencode(".jpg", developed, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1], 1))


def _each(add_noise):
    return lambda scenes, random: [add_noise(scene, random) for scene in scenes]


def _with_camera_noise(scenes, random, change):
    """`change` is given the noise of one plane in all frames."""
    clean, noisy = zip(*map(planes_of, scenes), strict=True), zip(*_each(camera_noise)(scenes, random), strict=True)
    planes = (to_bytes(a + change(np.float32(b) - a)) for a, b in zip(clean, noisy, strict=True))
    return list(zip(*planes, strict=True))


def uneven_noise(scenes, random):
    """From none at the left edge to twice the usual at the right."""
    return _with_camera_noise(scenes, random, lambda noise: noise * np.linspace(0, 2, noise.shape[2]))


def lasting_noise(scenes, random, memory=0.5):
    """As a camera's own temporal filter leaves it."""

    def carried_on(noise):
        return np.array(list(itertools.accumulate(noise, lambda old, new: memory * old + (1 - memory**2) ** 0.5 * new)))

    return _with_camera_noise(scenes, random, carried_on)


def compressed_noise(scenes, random):
    return list(map(tuple, through_h264(_each(camera_noise)(scenes, random), H264_CRF)))


NOISES = {
    "white": _each(white_noise),
    "camera": _each(camera_noise),
    "uneven": uneven_noise,
    "lasting": lasting_noise,
    "compressed": compressed_noise,
}


def photograph(name):
    return np.ascontiguousarray(getattr(data, name)()[..., ::-1])


def travel(picture, size, step, zoom, frames):
    """Views of a picture from a moving camera."""
    for t in range(frames):
        matrix = np.array([[1 + zoom * t, 0, -20 - step[0] * t], [0, 1 + zoom * t, -20 - step[1] * t]], float)
        yield cv2.warpAffine(picture, matrix, size, flags=cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)


def built_in_clips(frames):
    size, cat = (352, 256), photograph("chelsea")[60:160, 130:230]
    still = list(travel(photograph("astronaut"), size, (0, 0), 0, frames))
    for t, frame in enumerate(still):
        x = 10 + 7 * t % 230
        frame[140:240, x : x + 100] = cat
    return {
        "still camera": still,
        "pan": list(travel(photograph("coffee"), size, (3.3, 0.7), 0, frames)),
        "zoom": list(travel(photograph("chelsea"), size, (1.0, 0.7), 0.005, frames)),
    }


def read_clip(path, frames):
    """The first frames of a video, cut to an even size; none if it is not a video."""
    capture = cv2.VideoCapture(str(Path(path).resolve()))
    read = itertools.takewhile(lambda result: result[0], (capture.read() for _ in range(frames)))
    return [frame[: len(frame) // 2 * 2, : frame.shape[1] // 2 * 2] for _, frame in read]


def clips_in(folder, frames):
    paths = (path for path in sorted(Path(folder).iterdir()) if path.is_file())
    return {path.name: clip for path in paths if len(clip := read_clip(path, frames)) > 1}


@functools.lru_cache(maxsize=3)
def timing_frames(form, video=None):
    """Noisy frames of a video, scaled to the format's size, or of a pan over a wall of photographs."""
    size = SIZES[form.size]
    wall = np.hstack([photograph(name)[:300] for name in ("astronaut", "coffee", "chelsea", "rocket")])
    scenes = (
        [cv2.resize(frame, size, interpolation=cv2.INTER_CUBIC) for frame in read_clip(video, TIMING_FRAMES)]
        if video
        else [wall]
    )
    if form.scene != "video" or not video:
        scenes = travel(scenes[0], size, (0, 0) if form.scene == "still view" else PAN, 0, TIMING_FRAMES)
    random, frames = np.random.default_rng(0), []
    for scene in scenes:
        parts = {"bgr": (scene,), "grey": planes_of(scene)[:1], "yuv420": planes_of(scene)}[form.layout]
        noisy = (to_bytes(part + TIMING_SIGMA * random.standard_normal(part.shape, np.float32)) for part in parts)
        frame = tuple(part.astype(form.dtype) * form.level for part in noisy)
        frames.append(frame if form.layout == "yuv420" else frame[0])
    return frames + frames[-2:0:-1]
