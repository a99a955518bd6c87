"""Make the footage and the noise that the benchmarks measure with.

The built-in clips move public-domain and CC0 pictures from scikit-image. A scene is a clean BGR frame.
"""

import functools
import itertools
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from skimage import data

from training.footage import through_h264

SIZES = {"480p": (640, 480), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}
TIMING_FRAMES = 12  # played back and forth; together they overflow the processor's caches, as a real stream does
TIMING_SIGMA = 8
PAN = (1.7, 0.6)  # pixels a frame
JPEG_QUALITY = 88
H264_CRF = 23  # x264's default


class Format(NamedTuple):
    """The size, layout, sample type and content of the frames that a filter is timed on."""

    size: str = "1080p"
    layout: str = "grey"  # or "bgr" or "yuv420"
    dtype: str = "uint8"
    scene: str = "video"  # or "still view", which holds its first frame

    def __str__(self):
        return " ".join(self[:3])

    @property
    def samples(self):
        """The number of samples in a frame, over all its planes."""
        return int(np.prod(SIZES[self.size]) * {"grey": 1, "bgr": 3, "yuv420": 1.5}[self.layout])

    @property
    def level(self):
        """The size of one 8-bit level in this dtype."""
        return {"uint8": 1, "uint16": 257, "float32": 1 / 255}[self.dtype]


def to_yuv420(bgr):
    """Return the Y, U and V planes of a BGR picture of even size."""
    height, width = bgr.shape[:2]
    packed = cv2.cvtColor(bgr, cv2.COLOR_BGR2YUV_I420)
    return packed[:height], *packed[height:].reshape(2, height // 2, width // 2)


def to_uint8(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def white_noise(bgr, random, sigma=10):
    """Return a scene's planes with white Gaussian noise added."""
    return tuple(to_uint8(plane + sigma * random.standard_normal(plane.shape, np.float32)) for plane in to_yuv420(bgr))


def camera_noise(bgr, random, photons=80):
    """Return a scene's planes as a simulated camera would deliver them.

    Shot and read noise are added on a Bayer sensor that holds `photons` at white. Demosaicing, gamma and JPEG follow.
    """
    light = (bgr / np.float32(255)) ** 2.2
    grain = random.standard_normal(bgr.shape[:2], np.float32)
    # Linear demosaicing spreads each site's noise over the pixels that are interpolated from it.
    mosaic = np.rint(grain * 4096 + 32768).clip(0, 65535).astype(np.uint16)
    spread = (cv2.cvtColor(mosaic, cv2.COLOR_BayerRGGB2BGR).astype(np.float32) - 32768) / 4096
    exposed = light + spread * np.sqrt(light * photons + 1) / photons
    developed = to_uint8(255 * exposed.clip(0, 1) ** (1 / 2.2))
    return to_yuv420(cv2.imdecode(cv2.imencode(".jpg", developed, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1], 1))


def _frame_by_frame(add_noise):
    """Turn a function that adds noise to one scene into one that adds it to a clip."""
    return lambda scenes, random: [add_noise(scene, random) for scene in scenes]


def _with_camera_noise(scenes, random, change):
    """Return a clip with camera noise, altered by `change`, which is given the noise of one plane in all frames."""
    clean_planes = zip(*map(to_yuv420, scenes), strict=True)  # all the Y planes, then all the U, then all the V
    noisy_planes = zip(*_frame_by_frame(camera_noise)(scenes, random), strict=True)
    pairs = zip(clean_planes, noisy_planes, strict=True)
    planes = (to_uint8(clean + change(np.float32(noisy) - clean)) for clean, noisy in pairs)
    return list(zip(*planes, strict=True))


def uneven_noise(scenes, random):
    """Return a clip whose camera noise grows from none at the left edge to twice the usual at the right."""
    return _with_camera_noise(scenes, random, lambda noise: noise * np.linspace(0, 2, noise.shape[2]))


def lasting_noise(scenes, random, memory=0.5):
    """Return a clip whose noise carries over between frames, as a camera's own temporal filter leaves it."""

    def correlate_in_time(noise):
        return np.array(list(itertools.accumulate(noise, lambda old, new: memory * old + (1 - memory**2) ** 0.5 * new)))

    return _with_camera_noise(scenes, random, correlate_in_time)


def compressed_noise(scenes, random):
    """Return a clip with camera noise, after encoding it as H.264 and decoding it again."""
    return list(map(tuple, through_h264(_frame_by_frame(camera_noise)(scenes, random), H264_CRF)))


NOISES = {
    "white": _frame_by_frame(white_noise),
    "camera": _frame_by_frame(camera_noise),
    "uneven": uneven_noise,
    "lasting": lasting_noise,
    "compressed": compressed_noise,
}


def photograph(name):
    """Return one of scikit-image's colour photographs, as BGR."""
    return np.ascontiguousarray(getattr(data, name)()[..., ::-1])


def camera_views(picture, size, step, zoom, frames):
    """Yield views of a picture from a camera that pans by `step` pixels and zooms by `zoom` in each frame."""
    for t in range(frames):
        matrix = np.array([[1 + zoom * t, 0, -20 - step[0] * t], [0, 1 + zoom * t, -20 - step[1] * t]], float)
        yield cv2.warpAffine(picture, matrix, size, flags=cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)


def built_in_clips(frames):
    """Return three clean clips by name: a still camera with a moving object, a pan and a zoom."""
    size = (352, 256)
    cat = photograph("chelsea")[60:160, 130:230]
    still = list(camera_views(photograph("astronaut"), size, (0, 0), 0, frames))
    for t, frame in enumerate(still):
        x = 10 + 7 * t % 230
        frame[140:240, x : x + 100] = cat
    return {
        "still camera": still,
        "pan": list(camera_views(photograph("coffee"), size, (3.3, 0.7), 0, frames)),
        "zoom": list(camera_views(photograph("chelsea"), size, (1.0, 0.7), 0.005, frames)),
    }


def read_clip(path, frames):
    """Return the first frames of a video, cropped to an even size, or an empty list if it is not a video."""
    capture = cv2.VideoCapture(str(Path(path).resolve()))
    read = itertools.takewhile(lambda result: result[0], (capture.read() for _ in range(frames)))
    return [frame[: len(frame) // 2 * 2, : frame.shape[1] // 2 * 2] for _, frame in read]


def clips_in(folder, frames):
    """Return the first frames of each video in a folder, by file name."""
    paths = (path for path in sorted(Path(folder).iterdir()) if path.is_file())
    return {path.name: clip for path in paths if len(clip := read_clip(path, frames)) > 1}


def moving_scenes(size, frames, video=None):
    """Return the first frames of `video`, scaled to this size, or else a pan over a row of photographs."""
    if video:
        return [cv2.resize(frame, size, interpolation=cv2.INTER_CUBIC) for frame in read_clip(video, frames)]
    wall = np.hstack([photograph(name)[:300] for name in ("astronaut", "coffee", "chelsea", "rocket")])
    return list(camera_views(wall, size, PAN, 0, frames))


@functools.lru_cache(maxsize=3)
def timing_frames(frame_format, video=None):
    """Return noisy frames to time a filter on, forwards and then backwards so that they loop without a cut."""
    scenes = moving_scenes(SIZES[frame_format.size], TIMING_FRAMES, video)
    if frame_format.scene == "still view":
        scenes = scenes[:1] * TIMING_FRAMES
    random = np.random.default_rng(0)
    frames = []
    for scene in scenes:
        parts = {"bgr": (scene,), "grey": to_yuv420(scene)[:1], "yuv420": to_yuv420(scene)}[frame_format.layout]
        noisy = (to_uint8(part + TIMING_SIGMA * random.standard_normal(part.shape, np.float32)) for part in parts)
        frame = tuple(part.astype(frame_format.dtype) * frame_format.level for part in noisy)
        frames.append(frame if frame_format.layout == "yuv420" else frame[0])
    return frames + frames[-2:0:-1]
