"""Run FFmpeg's filter graphs as contenders, and tune its own denoisers."""

import functools
import re
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders import raw
from rtfilter.comparison.contenders.base import START_UP_RUNS, ContenderError, Result, run_program
from rtfilter.comparison.trial import Trial
from rtfilter.frames.yuv import MATRIX_CODES

TUNING_STEPS = (2, 2**0.5, 2**0.25)  # factors by which each strength is changed, for as long as that helps
LEAST_GAIN = 0.002  # dB
SLOW_TUNING_FRAMES = 8  # the slow filters remember at most one frame, so a few tell as much as all
MISSING = "there is no ffmpeg on the PATH; install it, or `pip install imageio-ffmpeg`"


@functools.cache
def find_ffmpeg() -> str | None:
    """Return the FFmpeg on the PATH, or else that of imageio-ffmpeg if it is installed."""
    if not (found := shutil.which("ffmpeg")):
        with suppress(ImportError, RuntimeError):
            import imageio_ffmpeg

            return str(imageio_ffmpeg.get_ffmpeg_exe())
    return found


class Graph(NamedTuple):
    """A filter graph, which gets and gives raw frames in the clip's own format."""

    text: str
    program: str | None = None  # by default, `find_ffmpeg()`

    def run(self, trial: Trial, timeout: float) -> Result:
        """Run the graph. The time that FFmpeg takes to pass the frames through no filter is left out."""
        idle = min(self._replace(text="null").apply(trial.noisy, timeout).seconds for _ in range(START_UP_RUNS))
        result = self.apply(trial.noisy, timeout)
        return result._replace(seconds=max(result.seconds - idle, 0))

    def apply(self, clip: Clip, timeout: float) -> Result:
        if not (program := self.program or find_ffmpeg()):
            raise ContenderError(MISSING)
        if not raw.fits(clip):
            return raw.through_16_bits(clip, lambda stand_in: self.apply(stand_in, timeout))
        size = f"{clip.shape[2]}x{clip.shape[1]}"
        layout = ["-f", "rawvideo", "-pix_fmt", raw.pixel_format(clip)]
        if clip.is_yuv:  # or a graph that goes through RGB would clip full range
            layout += ["-color_range", "pc" if clip.tags.full_range else "tv"]
            layout += ["-colorspace", str(MATRIX_CODES[clip.tags.matrix][0])]
        with tempfile.TemporaryDirectory() as folder:
            given, returned = Path(folder, "input"), Path(folder, "output")
            with given.open("wb") as file:
                file.writelines(plane.tobytes() for frame in clip.frames for plane in raw.planes(frame))
            options = ["-nostdin", "-hide_banner", "-nostats", "-benchmark", "-loglevel", "level+info"]
            words = [program, *options, *layout, "-s", size, "-i", given, "-vf", self.text, *layout, returned]
            log = run_program(words, timeout, folder, mark="[error] ").output
            sizes = re.findall(r"Video: rawvideo.*?, (\d+x\d+)", log)
            if sizes and sizes[-1] != size:
                raise ContenderError(f"it returned frames of {sizes[-1]}, but was given {size}")
            result = raw.from_bytes(np.fromfile(returned, clip.dtype), clip)
        return Result(result, float(re.findall(r"rtime=([0-9.]+)s", log)[-1]))


class TunedDenoiser(NamedTuple):
    """One of FFmpeg's denoisers, tuned against the truth. `describe(*strengths)` returns its graph."""

    describe: Callable[..., str]
    strengths: tuple[float, ...]  # from which the tuning starts
    tuning_frames: int | None = None  # by default, all
    steps: tuple[float, ...] = TUNING_STEPS
    program: str | None = None

    def run(self, trial: Trial, timeout: float) -> Result:
        text = self.tune(trial, timeout)
        return Graph(text, self.program).run(trial, timeout)._replace(tuned=f"ffmpeg:{text}")

    def tune(self, trial: Trial, timeout: float) -> str:
        """Return the graph with the best PSNR, found by changing one strength at a time."""
        short = trial.first(self.tuning_frames)

        @functools.cache
        def score(text: str) -> float:
            return short.psnr(Graph(text, self.program).apply(short.noisy, timeout).clip)

        best = self.strengths
        for step in self.steps:
            while True:
                moves = ((index, factor) for index in range(len(best)) for factor in (step, 1 / step))
                nearby = [(*best[:i], round(best[i] * factor, 4), *best[i + 1 :]) for i, factor in moves]
                better = max(nearby, key=lambda strengths: score(self.describe(*strengths)))
                if score(self.describe(*better)) < score(self.describe(*best)) + LEAST_GAIN:
                    break
                best = better
        return self.describe(*best)


def _atadenoise(a: float, b: float) -> str:
    """Return the atadenoise filter with thresholds `a` and `b` on every plane, kept within their ranges."""
    return "atadenoise=" + ":".join(f"{plane}a={min(a, 0.3)}:{plane}b={min(b, 5)}" for plane in range(3))


DENOISERS = {
    "hqdn3d": TunedDenoiser(lambda *strengths: "hqdn3d=" + ":".join(map(str, strengths)), (16, 16, 20, 20)),
    "atadenoise": TunedDenoiser(_atadenoise, (0.16, 0.2)),
    "nlmeans": TunedDenoiser(lambda s: f"nlmeans=s={min(max(s, 1), 30)}:p=5:r=11", (6,), SLOW_TUNING_FRAMES),
    "fftdnoiz": TunedDenoiser(lambda s: f"fftdnoiz=sigma={min(s, 100)}:prev=1:next=1", (32,), SLOW_TUNING_FRAMES),
}
