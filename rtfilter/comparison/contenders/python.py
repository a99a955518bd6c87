"""Run contenders that are written in Python: our own methods, and users' functions."""

import argparse
import ast
import re
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders import worker
from rtfilter.comparison.contenders.base import ContenderError, Result, run_program
from rtfilter.comparison.trial import Trial
from rtfilter.core.images import Image
from rtfilter.denoiser import Denoiser
from rtfilter.errors import UsageError
from rtfilter.frames.unpacking import as_frame
from rtfilter.options.common import add_filter_options, denoiser_keywords, make_denoiser
from rtfilter.options.values import word

_FUNCTION = re.compile(r"(.+?):([\w.]+)((?::\w+=[^:]*)*)")  # a Windows path has a colon of its own
WRONG_SCALE = 50  # a result that is so many times brighter or darker is in other units, as 0 to 1 for 0 to 255


class Method(NamedTuple):
    """One of our methods, with keywords for its Denoiser."""

    name: str
    keywords: dict[str, Any]

    @classmethod
    def parse(cls, name: str, text: str) -> Self:
        """Read a text such as `strength=150%:window=5`, whose keys are the filter's flags, with their own parser."""
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
        add_filter_options(parser)
        pairs = (pair.partition("=") for pair in text.split(":") if pair)
        flags = [f"--{word(key)}{equals}{value}" for key, equals, value in pairs]
        try:
            options, unknown = parser.parse_known_args([*flags, f"--method={name}"])
            if unknown:
                keys = ", ".join(key.replace("_", "-") for key in vars(options) if key != "method")
                raise UsageError(f"{unknown[0].removeprefix('--')!r} is not a setting; they are {keys}")
            make_denoiser(options)
        except (argparse.ArgumentError, UsageError, ValueError) as error:
            raise UsageError(f"{name}:{text}: {error}") from error
        return cls(name, denoiser_keywords(options))

    def run(self, trial: Trial, timeout: float) -> Result:
        clip = trial.noisy
        frames: list[Any] = list(map(as_frame, clip.frames))
        keywords: dict[str, Any] = {"channel_order": "rgb", "bit_depth": clip.bit_depth}
        denoiser = Denoiser(self.name, **keywords | self.keywords)
        try:
            denoiser.warm_up(frames[0])
            if len(frames) == 1:  # a still has kernels of its own
                list(denoiser.map(frames))
                denoiser.reset()
            start = time.perf_counter()
            results = list(denoiser.map(frames))
        except ValueError as error:
            raise ContenderError(str(error)) from error
        seconds = time.perf_counter() - start
        return Result(replace(clip, frames=[each if clip.is_yuv else (each,) for each in results]), seconds)


class Function(NamedTuple):
    """A function of this process. Nothing can stop it if it hangs."""

    function: Callable[[Image], Any]

    def run(self, trial: Trial, timeout: float) -> Result:
        rgb = trial.noisy.as_rgb()
        try:
            array, seconds = worker.timed(self.function, _as_array(rgb))
        except (Exception, SystemExit) as error:
            raise ContenderError(worker.describe(error)) from error
        return Result(_as_clip(array, rgb), seconds)


class FunctionInFile(NamedTuple):
    """A function in a file or a module, which runs in a process of its own."""

    place: str
    name: str
    keywords: dict[str, Any]

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := _FUNCTION.fullmatch(text)):
            raise UsageError(f"python:{text} must be python:FILE_OR_MODULE:FUNCTION")
        return cls(match[1], match[2], _parse_keywords(match[3]))

    def run(self, trial: Trial, timeout: float) -> Result:
        rgb = trial.noisy.as_rgb()
        with tempfile.TemporaryDirectory() as folder:
            given, returned = Path(folder, "input.npy"), Path(folder, "output.npz")
            np.save(given, _as_array(rgb))
            arguments = self.place, self.name, repr(self.keywords), given, returned
            run_program([sys.executable, "-P", worker.__file__, *arguments], timeout, folder, worker.ERROR_MARK)
            if not returned.exists():
                raise ContenderError("it exited instead of returning")
            with np.load(returned) as saved:
                return Result(_as_clip(saved["clip"], rgb), float(saved["seconds"]))


def _parse_keywords(text: str) -> dict[str, Any]:
    """Return the keywords of a text such as `:sigma=1.2:mode=fast`. A value that is no Python literal stays text."""
    keywords: dict[str, Any] = dict(pair.split("=", 1) for pair in text.split(":") if pair)
    for key, value in keywords.items():
        with suppress(ValueError, SyntaxError):
            keywords[key] = ast.literal_eval(value)
    return keywords


def _as_array(clip: Clip) -> Image:
    return np.stack([image for (image,) in clip.frames])


def _as_clip(array: Image, like: Clip) -> Clip:
    if array.shape != like.shape:
        raise ContenderError(f"it returned the shape {array.shape}, but was given {like.shape}")
    if not np.isfinite(array).all():
        raise ContenderError("it returned NaN or infinity")
    shown = like.shown[0]
    mean, given = (float(np.abs(image, dtype=float).mean()) for image in (array[shown], like.frames[shown][0]))
    if mean and given > like.level and not 1 / WRONG_SCALE < mean / given < WRONG_SCALE:
        raise ContenderError(f"it returned values around {mean:.3g}, but was given around {given:.3g}; keep the scale")
    return like.with_values([(image,) for image in array])
