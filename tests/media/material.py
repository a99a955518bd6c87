"""Make small test files with FFmpeg, read them back, and run jobs with a stand-in for the Denoiser."""

import subprocess
from functools import partial
from pathlib import Path

import av
import imageio_ffmpeg
import numpy as np

from rtfilter.frames.av_frames import components
from rtfilter.media.files import Observer, denoise_file

FFMPEG = imageio_ffmpeg.get_ffmpeg_exe()
PICTURE = "-f lavfi -i testsrc2=size=96x64:rate=25:duration=0.48"  # 12 frames
NOISY = "-f lavfi -i color=gray:size=160x120:rate=25:duration=0.48,noise=alls=20:allf=t"
SOUND = "-f lavfi -i sine=duration=0.48"


def ffmpeg(arguments, path, *inputs):
    """Run FFmpeg to write `path`, and return it. Each {} among the arguments stands for the next of `inputs`."""
    names = iter(inputs)
    words = [f"file:{next(names)}" if word == "{}" else word for word in arguments.split()]
    subprocess.run([FFMPEG, "-nostdin", "-v", "error", *words, f"file:{path}"], check=True)
    return Path(path)


def summary(path):
    """Return what `ffmpeg -i` prints about a file."""
    return subprocess.run([FFMPEG, "-i", f"file:{path}"], capture_output=True).stderr.decode(errors="replace")


def frames_of(path):
    with av.open(f"file:{path}", metadata_errors="ignore") as container:
        return list(container.decode(video=0))


def lumas(path):
    """Return the first component of every frame, as floats."""
    return np.array([components(frame)[0] for frame in frames_of(path)], float)


def colours(path):
    """Return every frame as RGB floats from 0 to 255."""
    return np.array([frame.to_ndarray(format="gbrp16le", threads=1) / 257 for frame in frames_of(path)])


def times(path):
    return np.array([frame.time for frame in frames_of(path)])


class Spy:
    """A stand-in for a Denoiser that applies `change` to each picture, and records in `calls` what it was given."""

    sigma = None

    def __init__(self, change=np.copy, calls=None, **settings):
        self.change, self.calls, self.settings = change, [] if calls is None else calls, settings

    def __call__(self, picture):
        self.calls.append((self, np.array(picture[0] if isinstance(picture, tuple) else picture)))
        return tuple(map(self.change, picture)) if isinstance(picture, tuple) else self.change(picture)


class Listener(Observer):
    """An observer that takes the warnings itself, so that none is issued."""

    def warn(self, message):
        super().warn(message)


def observe(source, destination, change=np.copy, calls=None, **options):
    """Run `denoise_file` with a Spy as the denoiser, and return the observer."""
    return denoise_file(source, destination, partial(Spy, change, calls), **{"observer": Listener()} | options)


def convert(*arguments, **options):
    """Return the warnings of `observe` as one text."""
    return "\n".join(observe(*arguments, **options).warnings)
