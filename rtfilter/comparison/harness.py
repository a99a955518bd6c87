"""Run every contender on every clip and noise, and score the results."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtfilter.comparison import metrics, trial
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders import default_contenders, parse_contender
from rtfilter.comparison.contenders.base import Contender, ContenderError, Result
from rtfilter.comparison.noises import parse_noise
from rtfilter.comparison.sources import Source, find_sources
from rtfilter.comparison.trial import Trial
from rtfilter.core.checks import check_count, check_number
from rtfilter.core.images import Image
from rtfilter.errors import UsageError
from rtfilter.media.request import Warn

COLUMNS = ("clip", "noise", "contender", "psnr", "ssim", "flicker", "ms_per_frame", "error")
INPUT, MEAN, REAL_NOISE = "input", "mean", "real"
DEFAULT_NOISE, DEFAULT_TIMEOUT = "white:15", 600.0
CROP = (90, 120)  # pixels down and across
NO_GHOSTING = "The truth is the mean of a still scene's later frames, so these figures cannot show ghosting."


class Row(NamedTuple):
    """One contender's figures on one clip with one noise. The first fields are COLUMNS."""

    clip: str
    noise: str
    contender: str
    psnr: float | None = None
    ssim: float | None = None
    flicker: float | None = None
    ms_per_frame: float | None = None
    error: str | None = None
    tuned: str | None = None
    psnr_by_frame: list[float] | None = None
    crop: Image | None = None  # 8-bit, from the middle frame
    true_crop: Image | None = None  # in the input's row


class _Unchanged:
    def run(self, trial: Trial, timeout: float) -> Result:
        return Result(trial.noisy, 0)


class Comparison:
    """A comparison whose arguments have been checked. Iterating runs it, a row at a time."""

    def __init__(
        self,
        clips: Any,
        contenders: Any,
        warn: Warn,
        *,
        noise: Any = None,
        reference: Any = None,
        stills: bool = False,
        frames: int | None = None,
        yuv: bool = False,
        seed: int = 0,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        if noise and reference is not None:
            raise UsageError("--noise is for clean clips, and --reference for noisy ones; give one of them")
        self.yuv, self.seed, self._warn = yuv, check_count("seed", seed, at_least=0), warn
        self._frames = None if frames is None else check_count("frames", frames)
        self._timeout = check_number("timeout", timeout, at_least=0)
        self._noises = {text: parse_noise(text) for text in _listed(noise or DEFAULT_NOISE)}
        self._contenders: dict[str, Contender] = {INPUT: _Unchanged()} | _named(contenders or default_contenders())
        self._sources = find_sources(clips, stills, warn)
        self.uses_mean = isinstance(reference, str) and reference == MEAN
        self._references = None
        if reference is not None and not self.uses_mean:
            self._references = _matched(self._sources, find_sources(reference, stills, warn))
        trials = len(self._sources) * (len(self._noises) if reference is None else 1)
        self.expected_rows = trials * len(self._contenders)

    @property
    def method(self) -> str:
        """What the figures are, in words."""
        space = "in RGB"
        if self.yuv:
            space = "on a video's own YUV planes (SSIM and flicker on luma), and in RGB for other clips"
        truth = f"Noise is added with seed {self.seed}, and rounded and clipped to the clip's type."
        if self.uses_mean or self._references:
            truth = NO_GHOSTING if self.uses_mean else "The truth is a clean reference."
        return f"Scored {space}, as means over frames. {truth} Times leave out start-up and compiling."

    def __iter__(self) -> Iterator[Row]:
        for index in range(len(self._sources)):
            for clip, noise, each in self._trials(index):
                place = _most_detailed_place(each.truth)
                for name, contender in self._contenders.items():
                    yield self._row(Row(clip, noise, name), contender, each, place)

    def _trials(self, index: int) -> Iterator[tuple[str, str, Trial]]:
        source = self._sources[index]
        clips = source.read(self._frames, self._warn)
        cleans = self._references[index].read(self._frames, self._warn) if self._references else clips
        if len(cleans) != len(clips):
            raise UsageError(f"{source.name} and its reference differ in their bands or channels")
        for number, (clip, clean) in enumerate(zip(clips, cleans, strict=True), 1):
            name = source.name if len(clips) == 1 else f"{source.name}, channel {number}"
            if self._references:
                yield name, REAL_NOISE, trial.with_reference(name, clip, clean, self.yuv)
            elif self.uses_mean:
                still = trial.with_mean(name, clip, self.yuv)
                if trial.is_moving(clip):
                    self._warn(f"the scene of {name} moves or its light changes, so its mean is not the truth")
                yield name, REAL_NOISE, still
            else:
                for noise, add_noise in self._noises.items():
                    yield name, noise, trial.with_added_noise(clip, add_noise, self.seed, self.yuv)

    def _row(self, row: Row, contender: Contender, each: Trial, place: tuple[slice, ...]) -> Row:
        try:
            result = contender.run(each, self._timeout)
        except ContenderError as error:
            return row._replace(error=str(error))
        scored, is_input = each.scored(result.clip), row.contender == INPUT
        by_frame = metrics.psnr_by_frame(scored, each.truth)
        return row._replace(
            psnr=float(np.mean(by_frame)),
            ssim=metrics.ssim(scored, each.truth),
            flicker=metrics.flicker(scored, each.truth),
            ms_per_frame=None if is_input else 1000 * result.seconds / len(by_frame),
            tuned=result.tuned,
            psnr_by_frame=by_frame,
            crop=_middle_frame(scored)[place].copy(),
            true_crop=_middle_frame(each.truth)[place].copy() if is_input else None,
        )


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or callable(given) else list(given)


def _named(given: Any) -> dict[str, Contender]:
    """Return the contenders by name: a text as it was typed, and a function by its own, numbered if that is taken."""
    if isinstance(given, Mapping):
        named = dict(given)
    else:
        named = {}
        for each in _listed(given):
            name = each if isinstance(each, str) else getattr(each, "__name__", type(each).__name__)
            is_taken = not isinstance(each, str) and name in (INPUT, *named)
            named[f"{name} {len(named) + 1}" if is_taken else name] = each
    if INPUT in named:
        raise UsageError(f"{INPUT} is the name of the noisy clip itself, which is always scored")
    return {name: parse_contender(each) for name, each in named.items()}


def _matched(sources: list[Source], references: list[Source]) -> list[Source]:
    """Return each source's reference: the only one, or else the one of the same name, whatever its extension."""
    if len(references) == 1:
        return references * len(sources)
    by_stem = {Path(each.name).stem: each for each in references}
    if len(by_stem) < len(references):
        raise UsageError("several references have the same name, so clips cannot be matched with them")
    for source in sources:
        if Path(source.name).stem not in by_stem:
            raise UsageError(f"no reference has the name of {source.name}")
    return [by_stem[Path(source.name).stem] for source in sources]


def _middle_frame(clip: Clip) -> Image:
    middle = len(clip.frames) // 2
    (image,) = clip[middle : middle + 1].as_rgb().frames[0]
    return np.rint(image / clip.level).clip(0, 255).astype(np.uint8)


def _most_detailed_place(truth: Clip) -> tuple[slice, ...]:
    """Return the crop of the middle frame with the strongest edges."""
    image = _middle_frame(truth).astype(np.float32)
    edges = np.abs(image[1:, 1:] - image[:-1, :-1])
    starts = (range(0, max(length - side, 0) + 1, side // 2) for length, side in zip(image.shape, CROP, strict=False))
    tops, lefts = starts
    places = [np.s_[top : top + CROP[0], left : left + CROP[1]] for top in tops for left in lefts]
    return max(places, key=lambda place: float(edges[place].mean()))
