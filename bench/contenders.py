"""The one table of everything that is measured: rtfilter's filters and their peers."""

import itertools
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import cv2
import imageio_ffmpeg
import numpy as np
import scipy.signal
from skimage.restoration import estimate_sigma

import rtfilter
from bench.material import TIMING_SIGMA
from rtfilter import Additive, Combined, FilmGrain, Multiplicative, Poisson
from rtfilter.denoiser import METHODS


class Setup(NamedTuple):
    level: float = 1  # one 8-bit level in the frames' units
    threads: int = 2
    window: int = 7

    @property
    def sigma(self):
        return TIMING_SIGMA * self.level


class Function(NamedTuple):
    """`make(setup)` returns what is called with each frame."""

    make: Callable
    ours: bool = True
    slow: bool = False  # takes a tenth of a second a frame, or more


class FFmpegFilter(NamedTuple):
    """`describe(*knobs)` returns the filter; each knob is a strength that the quality run tunes."""

    describe: Callable
    knobs: tuple[float, ...]
    slow: bool = False
    ours: bool = False

    def apply(self, frames, knobs):
        with tempfile.TemporaryDirectory() as folder:
            source = raw_input(frames, Path(folder))
            result = np.frombuffer(ffmpeg(*source, "-vf", self.describe(*knobs), "-f", "rawvideo", "-"), np.uint8)
        shapes = [plane.shape for plane in frames[0]]
        cuts = np.cumsum([plane.size for plane in frames[0]])
        return [tuple(map(np.reshape, np.split(frame, cuts[:-1]), shapes)) for frame in result.reshape(-1, cuts[-1])]

    def seconds_a_frame(self, source, frames, threads):
        """Less the time that FFmpeg takes to start and to read the same frames."""
        times = []
        for graph in (self.describe(*self.knobs), "null"):
            start = time.perf_counter()
            ffmpeg(
                "-filter_threads",
                threads,
                "-stream_loop",
                -1,
                *source,
                "-vf",
                graph,
                "-frames:v",
                frames,
                "-f",
                "null",
                "-",
            )
            times.append(time.perf_counter() - start)
        return (times[0] - times[1]) / frames


def ffmpeg(*arguments):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def raw_input(frames, folder):
    """Write 8-bit YUV 4:2:0 frames to a file, and return the arguments with which FFmpeg reads it."""
    path = folder / "frames.yuv"
    path.write_bytes(b"".join(plane.tobytes() for plane in itertools.chain(*frames)))
    height, width = frames[0][0].shape
    return "-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", f"{width}x{height}", "-i", path


def lee_from_opencv(setup):
    """As well as it can be written from OpenCV calls: float32, with every buffer reused."""
    size, buffers = (setup.window, setup.window), [None] * 4

    def lee(frame):
        mean = cv2.boxFilter(frame, cv2.CV_32F, size, buffers[0])
        variance = cv2.sqrBoxFilter(frame, cv2.CV_32F, size, buffers[1])
        work = cv2.multiply(mean, mean, buffers[2])
        cv2.max(cv2.subtract(variance, work, variance), setup.sigma**2, variance)
        cv2.divide(cv2.subtract(mean, frame, work, dtype=cv2.CV_32F), variance, work, setup.sigma**2)
        buffers[:] = mean, variance, work, cv2.add(frame, work, buffers[3], dtype=cv2.CV_8U)
        return buffers[3]

    return lee


def _ours(function, *arguments, windowed=True, **options):
    """Arguments that depend on the frames' units are functions of the setup."""

    def make(setup):
        values = [argument(setup) if callable(argument) else argument for argument in arguments]
        settings = options | {"threads": setup.threads} | ({"window": setup.window} if windowed else {})
        return lambda frame: function(frame, *values, **settings)

    return Function(make)


def _peer(call, *, slow=False):
    return Function(lambda setup: lambda frame: call(frame, setup), ours=False, slow=slow)


def _denoiser(method):
    return Function(lambda setup: rtfilter.Denoiser(method, threads=setup.threads), slow=method == "best")


def _sigma(setup):
    return setup.sigma


def _p(setup):
    return 2 * setup.sigma


def _adaptive_average(a, b):
    return "atadenoise=" + ":".join(f"{plane}a={min(a, 0.3)}:{plane}b={min(b, 5)}" for plane in range(3))


CONTENDERS = {
    "local_stats": _ours(rtfilter.local_stats),
    "local_stats, blocks": _ours(rtfilter.local_stats, method="blocks"),
    "estimate_noise": _ours(rtfilter.estimate_noise),
    "lee": _ours(rtfilter.lee, _sigma),
    "lee, multiplicative": _ours(rtfilter.lee, Multiplicative(0.07)),
    "lee, combined": _ours(rtfilter.lee, Combined(Additive(5), Multiplicative(0.05))),
    "kuan": _ours(rtfilter.kuan, _sigma),
    "kuan, multiplicative": _ours(rtfilter.kuan, Multiplicative(0.07)),
    "kuan, Poisson": _ours(rtfilter.kuan, Poisson(2)),
    "kuan, film grain": _ours(rtfilter.kuan, FilmGrain(1.6)),
    "kuan, weighted": _ours(rtfilter.kuan, _sigma, variance="weighted"),
    "meer": _ours(rtfilter.meer, windowed=False),
    "zed": _ours(rtfilter.zed, _p, windowed=False),
    "zed, direct": _ours(rtfilter.zed, _p, windowed=False, method="direct"),
    "tune_zed": _ours(rtfilter.tune_zed, windowed=False),
    "enhance": _ours(rtfilter.enhance, 2),
    "wallis": _ours(rtfilter.wallis, lambda setup: 128 * setup.level, lambda setup: 40 * setup.level),
    **{f"Denoiser {method}": _denoiser(method) for method in METHODS},
    "copy": _peer(lambda frame, _: tuple(map(np.copy, frame)) if isinstance(frame, tuple) else frame.copy()),
    "cv2.blur": _peer(lambda frame, setup: cv2.blur(frame, (setup.window, setup.window))),
    "cv2.bilateralFilter": _peer(lambda frame, setup: cv2.bilateralFilter(frame, 3, 3 * setup.sigma, 3)),
    "cv2.fastNlMeansDenoising": _peer(lambda frame, setup: cv2.fastNlMeansDenoising(frame, h=setup.sigma), slow=True),
    "Lee from OpenCV calls": Function(lee_from_opencv, ours=False),
    "scipy.signal.wiener": _peer(
        lambda frame, setup: scipy.signal.wiener(frame.astype(np.float32), setup.window, setup.sigma**2), slow=True
    ),
    "skimage estimate_sigma": _peer(lambda frame, _: estimate_sigma(frame)),
    "hqdn3d": FFmpegFilter(lambda *knobs: "hqdn3d=" + ":".join(map(str, knobs)), (16, 16, 20, 20)),
    "atadenoise": FFmpegFilter(_adaptive_average, (0.16, 0.2)),
    "nlmeans": FFmpegFilter(lambda s: f"nlmeans=s={min(max(s, 1), 30)}:p=5:r=11", (6,), slow=True),
    "fftdnoiz": FFmpegFilter(lambda s: f"fftdnoiz=sigma={min(s, 100)}:prev=1:next=1", (32,), slow=True),
}
