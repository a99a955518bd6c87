"""Turn what users name as contenders into things that can be run on a trial."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rtfilter.comparison.contenders import ffmpeg
from rtfilter.comparison.contenders.base import Contender, ContenderError, Result
from rtfilter.comparison.contenders.command import Command
from rtfilter.comparison.contenders.python import Function, FunctionInFile, Method
from rtfilter.comparison.trial import Trial
from rtfilter.denoiser import METHODS
from rtfilter.errors import UsageError
from rtfilter.media.request import Warn

VIDEO_METHODS = ("fast", "temporal", "motion", "best")
MOST_SETTINGS = 256  # of one sweep
_PARSERS: dict[str, Callable[[str], Contender]] = {
    "ffmpeg": ffmpeg.Graph,
    "python": FunctionInFile.parse,
    "command": Command.parse,
}
_VALUES = re.compile(r"\{([^{}]*,[^{}]*)\}")


class Sweep(NamedTuple):
    """Several settings of one contender, by their text. Its result is the one with the highest PSNR."""

    settings: dict[str, Contender]

    def run(self, trial: Trial, timeout: float) -> Result:
        def attempt(text: str) -> Result:
            try:
                return self.settings[text].run(trial, timeout)._replace(tuned=text)
            except ContenderError as error:
                raise ContenderError(f"as {text}: {error}") from error

        return max(map(attempt, self.settings), key=lambda result: trial.psnr(result.clip))


def default_contenders(note: Warn) -> list[str]:
    """Return our video methods, and FFmpeg's denoisers if it is found."""
    if ffmpeg.find_ffmpeg():
        return [*VIDEO_METHODS, *ffmpeg.DENOISERS]
    note(f"FFmpeg's denoisers are left out: {ffmpeg.MISSING}")
    return list(VIDEO_METHODS)


def parse_contender(given: Any) -> Contender:
    """Return the contender for a text or a function, or raise UsageError."""
    if not isinstance(given, str):
        if not (hasattr(given, "run") or callable(given)):
            raise UsageError(f"a contender must be text or a function, not {given!r}")
        return Function(given) if callable(given) else given
    parts = _VALUES.split(given)
    choices: Sequence[list[str]] = [
        [value.strip() for value in part.split(",")] if index % 2 else [part] for index, part in enumerate(parts)
    ]
    if math.prod(map(len, choices)) > MOST_SETTINGS:
        raise UsageError(f"{given!r} has over {MOST_SETTINGS} settings to try")
    settings = {text: _parse_one(text) for text in map("".join, itertools.product(*choices))}
    return Sweep(settings) if len(parts) > 1 else settings[given]


def _parse_one(text: str) -> Contender:
    kind, _, rest = text.strip().partition(":")
    kind = kind.lower()
    if kind in METHODS:
        return Method.parse(kind, rest)
    if kind in ffmpeg.DENOISERS and not rest:
        return ffmpeg.DENOISERS[kind]
    if kind in _PARSERS and rest.strip():
        return _PARSERS[kind](rest)
    names = ", ".join([*METHODS, *ffmpeg.DENOISERS])
    raise UsageError(f"{text!r} is not a contender; give ffmpeg:GRAPH, python:FILE:FUNCTION, command:WORDS or {names}")
