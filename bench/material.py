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

from rtfilter.comparison.noises import PHOTONS, through_camera
from rtfilter.comparison.scenes import with_walkers

SIZES = {"480p": (640, 480), "720p": (1280, 720), "1080p": (1920, 1080), "4K": (3840, 2160)}
TIMING_FRAMES = 12  # played back and forth; together they overflow the processor's caches, as a real stream does
CROSSING_FRAMES = 120  # in which the near walker crosses a fixed camera's view
TIMING_SIGMA = 8
DARK_SHARE = 0.4  # of each level; nearly three stops down
PAN = (1.7, 0.6)  # pixels a frame
BANDS, BAND_DEPTH, BEAT = 3.3, 0.08, 7 / 22  # the beat is in cycles a frame, and fits the loop of frames
NOISES = ("white:10", "camera", "uneven", "lasting", "compressed")


class Format(NamedTuple):
    """The size, layout, sample type and content of the frames that a filter is timed on."""

    size: str = "1080p"
    layout: str = "grey"  # or "bgr" or "yuv420"
    dtype: str = "uint8"
    # Or "fixed camera", where people cross its first frame; "dark"; or "bands", under a flickering lamp.
    scene: str = "video"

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


def camera_noise(bgr, random, photons=PHOTONS):
    """Return a scene's planes as a simulated camera would deliver them."""
    return to_yuv420(through_camera(bgr, random, photons))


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


def fixed_scenes(size, frames, video=None):
    """Yield the first of the moving scenes again and again, with a near and a far walker who cross it."""
    (view,) = moving_scenes(size, 1, video)
    return (with_walkers(view, index) for index in range(frames))


@functools.lru_cache(maxsize=3)
def timing_frames(frame_format, video=None):
    """Return noisy frames to time a filter on, which loop without a cut: a moving camera's go back again."""
    size, is_fixed = SIZES[frame_format.size], frame_format.scene == "fixed camera"
    scenes = fixed_scenes(size, CROSSING_FRAMES, video) if is_fixed else moving_scenes(size, TIMING_FRAMES, video)
    if frame_format.scene == "dark":
        scenes = [to_uint8(scene * DARK_SHARE) for scene in scenes]
    random = np.random.default_rng(0)
    frames = []
    for scene in scenes:
        parts = {"bgr": (scene,), "grey": to_yuv420(scene)[:1], "yuv420": to_yuv420(scene)}[frame_format.layout]
        noisy = (to_uint8(part + TIMING_SIGMA * random.standard_normal(part.shape, np.float32)) for part in parts)
        frame = tuple(part.astype(frame_format.dtype) * frame_format.level for part in noisy)
        frames.append(frame if frame_format.layout == "yuv420" else frame[0])
    frames += [] if is_fixed else frames[-2:0:-1]
    return list(map(_under_lamp, frames, np.arange(len(frames)) * BEAT)) if frame_format.scene == "bands" else frames


def _under_lamp(planes, phase):
    """Return 8-bit planes with a lamp's bands across their luma."""
    luma, *chroma = planes
    wave = np.sin(2 * np.pi * (phase + np.linspace(0, BANDS, len(luma))))[:, None]
    return to_uint8(luma * (1 + BAND_DEPTH * wave)), *chroma
