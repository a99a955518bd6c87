"""Run every contender on every clip and noise, and score the results."""

import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rtfilter.comparison import metrics, trial
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.contenders import default_contenders, parse_contender
from rtfilter.comparison.contenders.base import Contender, ContenderError, Result
from rtfilter.comparison.likeness import Agreement, agreement
from rtfilter.comparison.noises import parse_noise
from rtfilter.comparison.sources import find_sources, match_references
from rtfilter.comparison.trial import Trial
from rtfilter.core.checks import check_count, check_number
from rtfilter.core.images import Image
from rtfilter.errors import RtfilterError, UsageError
from rtfilter.media.request import Warn
from rtfilter.options.values import word

COLUMNS = ("clip", "noise", "contender", "psnr", "ssim", "flicker", "ms_per_frame", "error")
INPUT, MEAN, REAL_NOISE = "input", "mean", "real"
DEFAULT_NOISE, DEFAULT_TIMEOUT = "white:15", 600.0
CROP = (90, 120)  # pixels down and across
DARKEST_SHOWN = 1 / 8  # of white; a crop of a darker frame is brightened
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
    blank_frames: list[int] | None = None  # which count in no figure, unless all are blank
    crop: Image | None = None  # 8-bit, from the middle frame
    true_crop: Image | None = None  # in the input's row

    @property
    def is_telling(self) -> bool:
        """Whether the input, whose row this is, has both a picture and noise."""
        return self.psnr != metrics.PERFECT_PSNR and len(self.blank_frames or ()) < len(self.psnr_by_frame or ())


class _Unchanged:
    def run(self, trial: Trial, timeout: float) -> Result:
        return Result(trial.noisy, 0)


class Comparison:
    """A comparison whose arguments have been checked. Iterating runs it, a row at a time.

    `note` is told what was done about the input, and `warn` of damage and of reasons to doubt the figures.
    """

    def __init__(
        self,
        clips: Any,
        contenders: Any,
        warn: Warn,
        note: Warn,
        *,
        noise: Any = None,
        reference: Any = None,
        stills: bool = False,
        frames: int | None = None,
        yuv: bool = False,
        align: bool = True,
        seed: int = 0,
        timeout: float = DEFAULT_TIMEOUT,
    ) -> None:
        if _listed(noise) and reference is not None:
            raise UsageError("--noise is for clean clips, and --reference for noisy ones; give one of them")
        self.yuv, self.seed, self._align = yuv, check_count("seed", seed, at_least=0), align
        self.notes: list[str] = []  # These and the cautions belong beside the figures.
        self.cautions: list[str] = []
        self._note, self._warn, self._caution = _once(note, self.notes), _once(warn, []), _once(warn, self.cautions)
        self._frames = None if frames is None else check_count("frames", frames)
        self._timeout = check_number("timeout", timeout, at_least=0)
        self._noises = {text: parse_noise(text) for text in map(str, _listed(noise) or [DEFAULT_NOISE])}
        named = _named(contenders) or _named(default_contenders(self._note))
        self._contenders: dict[str, Contender] = {INPUT: _Unchanged()} | named
        self._sources = find_sources(clips, stills, self._note)
        self.uses_mean = isinstance(reference, str) and word(reference) == MEAN
        self._references = None
        if reference is not None and not self.uses_mean:
            references = find_sources(reference, stills, self._note, once=False)
            self._references = match_references(self._sources, references, self._frames, self._note)
        trials = len(self._sources) * (len(self._noises) if reference is None else 1)
        self.expected_rows = trials * len(self._contenders)
        self.on_step: Callable[[str], object] = lambda _: None  # is told what is about to be done

    @property
    def method(self) -> str:
        """What the figures are, in words."""
        space = "in RGB"
        if self.yuv:
            space = "on a video's own YUV planes (SSIM and flicker on luma), and in RGB for other clips"
        truth = f"Noise is added with seed {self.seed}, and rounded and clipped to the clip's type."
        if self.uses_mean or self._references:
            truth = NO_GHOSTING if self.uses_mean else "The truth is a clean reference."
        return f"Scored {space}, over all frames together. {truth} Times leave out start-up and compiling."

    def __iter__(self) -> Iterator[Row]:
        # A clip that is too large, damaged or unlike its reference must not show only after hours of work.
        for index, source in enumerate(self._sources):
            if index and not (source.is_pipe or (self._references and self._references[index].is_pipe)):
                self._trials(index)
        for index in range(len(self._sources)):
            yield from self._rows_of_source(index)

    def _trials(self, index: int) -> list[tuple[str, Clip | Trial]]:
        """Return the name of each clip of a source, with its trial or, if noise is still to be added, with itself."""
        source = self._sources[index]
        self.on_step(f"reading {source.name}")
        clips = source.read(self._frames, self._warn)
        cleans = self._references[index].read(self._frames, self._warn) if self._references else clips
        if len(cleans) != len(clips):
            raise RtfilterError(f"{source.name} and its reference differ in their bands or channels")
        names = [source.name + f", channel {number + 1}" * (len(clips) > 1) for number in range(len(clips))]
        return list(zip(names, map(self._trial, names, clips, cleans), strict=True))

    def _trial(self, name: str, clip: Clip, clean: Clip) -> Clip | Trial:
        def note(message: str) -> None:
            self._note(f"{name}: {message}")

        if self.uses_mean:
            return trial.with_mean(name, clip, self.yuv, note)
        if not self._references:
            return clip
        paired = trial.with_reference(name, clip, clean, self.yuv, self._align, note)
        found = agreement(paired.noisy, paired.truth)
        if found is Agreement.UNRELATED and self._align:
            raise RtfilterError(
                f"{name} and its reference show other pictures, or cannot be aligned; to score them as they are, "
                "pass --no-align"
            )
        if found is not Agreement.SAME:
            self._caution(f"{name} differs from its reference by more than noise: in its view, exposure or colours")
        return paired

    def _rows_of_source(self, index: int) -> Iterator[Row]:
        for name, each in self._trials(index):
            if isinstance(each, Trial):
                yield from self._rows(name, REAL_NOISE, each)
            else:
                for noise, add_noise in self._noises.items():
                    yield from self._rows(name, noise, trial.with_added_noise(each, add_noise, self.seed, self.yuv))

    def _rows(self, clip: str, noise: str, each: Trial) -> Iterator[Row]:
        if len(each.truth.shown) < len(each.truth.frames):
            self._note(
                f"{clip}: {len(each.truth.blank)} of its {len(each.truth.frames)} frames are blank, and are not scored"
            )
        crop = _Crop(each)
        for name, contender in self._contenders.items():
            self.on_step(f"{clip}, {noise}: {name}")
            row = self._row(Row(clip, noise, name), contender, each, crop)
            if name == INPUT and not row.is_telling and self.expected_rows > len(self._contenders):
                self._note(f"{clip}, {noise}: it is blank or has no noise, so the means over all clips leave it out")
            yield row

    def _row(self, row: Row, contender: Contender, each: Trial, crop: Callable[[Clip], Image]) -> Row:
        try:
            result = contender.run(each, self._timeout)
        except ContenderError as error:
            return row._replace(error=str(error))
        except OSError as error:
            return row._replace(error=f"cannot write its frames in {tempfile.gettempdir()}: {error.strerror or error}")
        scored, is_input = each.scored(result.clip), row.contender == INPUT
        counted, by_frame = each.counted(scored), each.psnr_by_frame(scored)
        return row._replace(
            psnr=metrics.psnr(*counted),
            ssim=metrics.ssim(*counted),
            flicker=metrics.flicker(*counted),
            ms_per_frame=None if is_input else 1000 * result.seconds / len(by_frame),
            tuned=result.tuned,
            psnr_by_frame=by_frame,
            blank_frames=each.truth.blank,
            crop=crop(scored),
            true_crop=crop(each.truth) if is_input else None,
        )


def _once(tell: Warn, told: list[str]) -> Warn:
    """Return a function that tells each message once, and lists it. A clip is read twice."""

    def tell_once(message: str) -> None:
        if message not in told:
            told.append(message)
            tell(message)

    return tell_once


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not (isinstance(given, str) or callable(given)) else [given]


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


def _picture(clip: Clip, number: int) -> Image:
    (image,) = clip.taken([number]).as_rgb().frames[0]
    return image.clip(0, clip.peak) if clip.is_yuv else image


class _Crop:
    """Cuts the same place from each result's middle frame: that with the truth's strongest edges."""

    def __init__(self, trial: Trial) -> None:
        truth = trial.truth
        self._number = truth.shown[len(truth.shown) // 2]
        image = _picture(truth, self._number).astype(float)
        edges = np.abs(image[1:, 1:] - image[:-1, :-1])
        if trial.area is not None:
            edges[~trial.area[1:, 1:]] = 0
        tops, lefts = (range(0, max(n - side, 0) + 1, side // 2) for n, side in zip(image.shape, CROP, strict=False))
        places = [np.s_[top : top + CROP[0], left : left + CROP[1]] for top in tops for left in lefts]
        self._place = max(places, key=lambda place: float(edges[place].mean()))
        low, high = float(image.min()), float(image.max())
        is_visible = low >= 0 and DARKEST_SHOWN < high / truth.peak <= 1
        self._black: float = 0 if is_visible or low == high else low
        self._white: float = truth.peak if is_visible or low == high else high

    def __call__(self, clip: Clip) -> Image:
        """Return the crop in 8 bits. Counts that fill little of their type's range, or leave it, are stretched."""
        share = (_picture(clip, self._number)[self._place].astype(float) - self._black) / (self._white - self._black)
        return np.rint(255 * share).clip(0, 255).astype(np.uint8)
