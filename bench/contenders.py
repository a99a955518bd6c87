"""List every filter that the benchmarks measure, both rtfilter's and their peers, in the table CONTENDERS."""

import functools
import itertools
import subprocess
import time
from collections.abc import Callable
from typing import NamedTuple

import cv2
import imageio_ffmpeg
import numpy as np
import scipy.signal
from skimage.restoration import estimate_sigma

import rtfilter
from bench.material import TIMING_SIGMA
from rtfilter import Additive, Combined, FilmGrain, Multiplicative, Poisson
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders.ffmpeg import DENOISERS, Graph, TunedDenoiser
from rtfilter.comparison.harness import DEFAULT_TIMEOUT
from rtfilter.denoiser import METHODS


class Settings(NamedTuple):
    """The settings from which a Python contender is built."""

    level: float = 1  # one 8-bit level in the frames' units
    threads: int = 2
    window: int = 7
    options: tuple = ()  # pairs of a Denoiser's keyword and its value

    @property
    def sigma(self):
        return TIMING_SIGMA * self.level


class PythonFilter(NamedTuple):
    """A contender that is called from Python. `make(settings)` returns the function to call with each frame."""

    make: Callable
    ours: bool = True
    slow: bool = False  # takes a tenth of a second a frame, or more


class FFmpegFilter(NamedTuple):
    """A contender that is one of FFmpeg's denoisers. The speed run uses the strengths from which its tuning starts."""

    denoiser: TunedDenoiser
    slow: bool = False
    ours: bool = False

    @property
    def graph(self):
        return self.denoiser.describe(*self.denoiser.strengths)

    def apply(self, frames):
        """Return YUV 4:2:0 `frames`, filtered."""
        return Graph(self.graph, self.denoiser.program).apply(Clip(frames), DEFAULT_TIMEOUT).clip.frames

    def seconds_per_frame(self, source, frames, threads):
        """Return the filter's time for a frame, less the time that FFmpeg takes to start and to read the frames."""
        times = []
        for graph in (self.graph, "null"):
            start = time.perf_counter()
            looped = ["-stream_loop", -1, *source]
            ffmpeg("-filter_threads", threads, *looped, "-vf", graph, "-frames:v", frames, "-f", "null", "-")
            times.append(time.perf_counter() - start)
        return (times[0] - times[1]) / frames


def ffmpeg(*arguments):
    """Run FFmpeg quietly, and return its standard output."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-nostdin", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def raw_input(frames, folder):
    """Write 8-bit YUV 4:2:0 frames to a file, and return the arguments with which FFmpeg reads it."""
    path = folder / "frames.yuv"
    path.write_bytes(b"".join(plane.tobytes() for plane in itertools.chain(*frames)))
    height, width = frames[0][0].shape
    return "-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", f"{width}x{height}", "-i", path


def lee_from_opencv(settings):
    """Return Lee's filter as fast as it can be written from OpenCV calls: in float32, with every buffer reused."""
    size = (settings.window, settings.window)
    buffers = [None] * 4

    def lee(frame):
        mean = cv2.boxFilter(frame, cv2.CV_32F, size, buffers[0])
        variance = cv2.sqrBoxFilter(frame, cv2.CV_32F, size, buffers[1])
        work = cv2.multiply(mean, mean, buffers[2])
        cv2.max(cv2.subtract(variance, work, variance), settings.sigma**2, variance)
        cv2.divide(cv2.subtract(mean, frame, work, dtype=cv2.CV_32F), variance, work, settings.sigma**2)
        buffers[:] = mean, variance, work, cv2.add(frame, work, buffers[3], dtype=cv2.CV_8U)
        return buffers[3]

    return lee


def _our_filter(function, *arguments, windowed=True, **options):
    """Return a contender that calls one of rtfilter's functions with these arguments.

    An argument that depends on the frames' units is given as a function of the settings.
    """

    def make(settings):
        values = [argument(settings) if callable(argument) else argument for argument in arguments]
        keywords = options | {"threads": settings.threads} | ({"window": settings.window} if windowed else {})
        return lambda frame: function(frame, *values, **keywords)

    return PythonFilter(make)


def _peer(call, *, slow=False):
    """Return a contender for another library's filter, which is run as `call(frame, settings)`."""
    return PythonFilter(lambda settings: lambda frame: call(frame, settings), ours=False, slow=slow)


def _into_buffer(call, *, ours=True):
    """Return a contender that is run as `call(frame, out, settings)`, with the same `out` for every frame."""

    def make(settings):
        buffer = functools.cache(np.empty)
        return lambda frame: call(frame, buffer(frame.shape, frame.dtype), settings)

    return PythonFilter(make, ours)


def _denoiser(method):
    """Return a contender that is a Denoiser with this method."""
    return PythonFilter(
        lambda settings: rtfilter.Denoiser(method, threads=settings.threads, **dict(settings.options)),
        slow=method == "best",
    )


def _sigma(settings):
    return settings.sigma


def _zed_p(settings):
    """Return the parameter p of Russo's filter for the timing noise."""
    return 2 * settings.sigma


CONTENDERS = {
    "local_stats": _our_filter(rtfilter.local_stats),
    "local_stats, blocks": _our_filter(rtfilter.local_stats, method="blocks"),
    "estimate_noise": _our_filter(rtfilter.estimate_noise),
    "lee": _our_filter(rtfilter.lee, _sigma),
    "lee, out=": _into_buffer(
        lambda frame, out, at: rtfilter.lee(frame, at.sigma, window=at.window, out=out, threads=at.threads)
    ),
    "lee, multiplicative": _our_filter(rtfilter.lee, Multiplicative(0.07)),
    "lee, combined": _our_filter(rtfilter.lee, Combined(Additive(5), Multiplicative(0.05))),
    "kuan": _our_filter(rtfilter.kuan, _sigma),
    "kuan, multiplicative": _our_filter(rtfilter.kuan, Multiplicative(0.07)),
    "kuan, Poisson": _our_filter(rtfilter.kuan, Poisson(2)),
    "kuan, film grain": _our_filter(rtfilter.kuan, FilmGrain(1.6)),
    "kuan, weighted": _our_filter(rtfilter.kuan, _sigma, variance="weighted"),
    "meer": _our_filter(rtfilter.meer, windowed=False),
    "zed": _our_filter(rtfilter.zed, _zed_p, windowed=False),
    "zed, direct": _our_filter(rtfilter.zed, _zed_p, windowed=False, method="direct"),
    "tune_zed": _our_filter(rtfilter.tune_zed, windowed=False),
    "enhance": _our_filter(rtfilter.enhance, 2),
    "wallis": _our_filter(rtfilter.wallis, lambda settings: 128 * settings.level, lambda settings: 40 * settings.level),
    **{f"Denoiser {method}": _denoiser(method) for method in METHODS},
    "copy": _peer(lambda frame, _: tuple(map(np.copy, frame)) if isinstance(frame, tuple) else frame.copy()),
    "cv2.blur": _peer(lambda frame, settings: cv2.blur(frame, (settings.window, settings.window))),
    "cv2.blur, out=": _into_buffer(lambda frame, out, at: cv2.blur(frame, (at.window, at.window), out), ours=False),
    "cv2.bilateralFilter": _peer(lambda frame, settings: cv2.bilateralFilter(frame, 3, 3 * settings.sigma, 3)),
    "cv2.fastNlMeansDenoising": _peer(
        lambda frame, settings: cv2.fastNlMeansDenoising(frame, h=settings.sigma), slow=True
    ),
    "Lee from OpenCV calls": PythonFilter(lee_from_opencv, ours=False),
    "scipy.signal.wiener": _peer(
        lambda frame, settings: scipy.signal.wiener(frame.astype(np.float32), settings.window, settings.sigma**2),
        slow=True,
    ),
    "skimage estimate_sigma": _peer(lambda frame, _: estimate_sigma(frame)),
    **{
        name: FFmpegFilter(each._replace(program=imageio_ffmpeg.get_ffmpeg_exe()), slow=bool(each.tuning_frames))
        for name, each in DENOISERS.items()
    },
}
