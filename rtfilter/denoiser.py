"""The Denoiser, which filters the frames of one video, and the table of its methods."""

import copy
import dataclasses
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rtfilter.core.checks import (
    WindowSize,
    check_choice,
    check_count,
    check_flag,
    check_threads,
    check_window,
)
from rtfilter.core.images import Image
from rtfilter.core.rasters import ArrayFormat, Axis
from rtfilter.filters import kuan, lee, meer
from rtfilter.frames import fields, layouts
from rtfilter.frames.adjustments import CHECKS, Adjustments, Brighten
from rtfilter.frames.dark import Dark, DarkCorrector
from rtfilter.frames.unpacking import Images, Unpacked, Unpacker, unpack
from rtfilter.noise.models import Noise, parse_noise
from rtfilter.temporal.best import BestFilter
from rtfilter.temporal.config import LARGE_FRAME
from rtfilter.temporal.filter import TemporalFilter
from rtfilter.video.context import FilterContext, QueuedFrame
from rtfilter.video.filter import Settings, VideoFilter
from rtfilter.video.spatial import SpatialFilter, ZedFilter

Frame = TypeVar("Frame")
Value = TypeVar("Value")


class Method(NamedTuple):
    """What a Denoiser needs to know of one of its methods."""

    filter_class: type[VideoFilter]
    summary: str
    models: Sequence[str] = ("additive",)  # the kinds of noise that it can be told
    check_window: Callable[[Any], WindowSize] | None = None  # None if it takes no window


METHOD_TABLE = {
    "temporal": Method(TemporalFilter, "follows motion; the usual choice"),
    "motion": Method(TemporalFilter, "sharper edges, for more processor time"),
    "best": Method(BestFilter, "the cleanest, but slow; meant for files"),
    "fast": Method(TemporalFilter, "quicker where much moves, and grainier there; for small machines"),
    "lee": Method(SpatialFilter, "Lee's filter, on each frame alone", lee.MODELS, check_window),
    "kuan": Method(SpatialFilter, "Kuan's filter, on each frame alone", kuan.MODELS, check_window),
    "meer": Method(SpatialFilter, "averages the largest flat window", meer.MODELS, meer.check_max_window),
    "zed": Method(ZedFilter, "a light 3x3 filter, on each frame alone"),
}
SUMMARIES = {name: method.summary for name, method in METHOD_TABLE.items()}
METHODS = tuple(METHOD_TABLE)
DEFAULT_METHOD, STILL_METHOD = "temporal", "best"


class _Adjustable(Generic[Value]):
    """One of a Denoiser's `Adjustments`, as an attribute. A new value is checked, and holds from the next frame."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, denoiser: "Denoiser", owner: type | None = None) -> Value:
        return self if denoiser is None else getattr(denoiser._adjustments, self._name)

    def __set__(self, denoiser: "Denoiser", value: Value) -> None:
        denoiser._adjustments = denoiser._adjustments._replace(**{self._name: CHECKS[self._name](self._name, value)})


class Denoiser:
    """Denoise the frames of one video, in order: `clean = denoiser(frame)`.

    A frame is an image, a tuple of planes (Y, U, V at any subsampling) or an `av.VideoFrame`, and a new one of the
    same kind comes back. The overall noise level is measured on the first frames, every `estimate_every` frames, and
    whenever it changes sharply. A change of frame size or type starts afresh.

    method           one of METHODS
    noise            a sigma, a model, one of these a channel, or the name of a model to estimate
    window           for `lee` and `kuan`; for `meer`, its largest window
    channel_order    "bgr" or "rgb"
    bit_depth        how many bits of a uint16 frame are in use
    deflicker        whether to remove a lamp's flicker and its rolling bands
    layout           "i420", "nv12" or "yuyv", for Y, U and V in one array, shaped as OpenCV shapes them
    channel_axis     of an image; by default the last
    alpha            whether an image's last channel passes through; by default, a smooth last of two or four
    nodata           a value that marks missing samples, which stay as they are and affect no others
    interlaced       whether each field is filtered on its own; by default, once an `av.VideoFrame` is flagged so

    These are attributes too, and may be set between frames:

    strength         scales the noise level; 0 removes none
    chroma_strength  the same for the colour; by default `strength`
    grain            the share of the luma's noise that is left in, evenly
    sharpen          Lee's contrast gain less 1, for detail above the noise that is left
    brighten         stops of light to add, or "auto" to bring a dark scene to a normal level
    white_balance    whether to take out a lamp's cast
    destripe         whether to remove the offsets of columns and of rows
    dark             the mean of frames taken with the lens covered, whose pattern and hot pixels are removed

    >>> import numpy as np
    >>> denoiser = Denoiser()
    >>> for frame in np.random.default_rng(0).normal(100, 8, (5, 120, 160)).astype(np.uint8):
    ...     clean = denoiser(frame)
    >>> round(denoiser.sigma), bool(clean.std() < 2)
    (8, True)
    """

    strength, chroma_strength = _Adjustable[float](), _Adjustable[float | None]()
    grain, sharpen, brighten = _Adjustable[float](), _Adjustable[float](), _Adjustable[Brighten]()
    white_balance, destripe = _Adjustable[bool](), _Adjustable[bool]()

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        *,
        strength: float = 1.0,
        noise: Noise | None = None,
        window: WindowSize | None = None,
        estimate_every: int = 30,
        channel_order: str = "bgr",
        bit_depth: int | None = None,
        threads: int | None = None,
        brighten: Brighten = 0,
        deflicker: bool = False,
        layout: str | None = None,
        channel_axis: Axis | None = None,
        alpha: bool | None = None,
        nodata: float | None = None,
        interlaced: bool | None = None,
        chroma_strength: float | None = None,
        grain: float = 0,
        sharpen: float = 0,
        white_balance: bool = False,
        destripe: bool = False,
        dark: Any = None,
    ) -> None:
        check_choice("method", method, METHODS)
        check_choice("channel_order", channel_order, ("bgr", "rgb"))
        chosen = METHOD_TABLE[method]
        if window is not None:
            if chosen.check_window is None:
                windowed = ", ".join(name for name, other in METHOD_TABLE.items() if other.check_window)
                raise ValueError(f"{method} takes no window, but got {window!r}; windows are for {windowed}")
            window = chosen.check_window(window)
        self._settings = Settings(
            method=method,
            noise=parse_noise("additive" if noise is None else noise, method, chosen.models),
            window=window,
            estimate_every=check_count("estimate_every", estimate_every),
            channel_order=channel_order,
            bit_depth=None if bit_depth is None else check_count("bit_depth", bit_depth, at_most=16),
            threads=check_threads(threads),
            deflicker=check_flag("deflicker", deflicker),
        )
        if layout is not None:
            check_choice("layout", layout, layouts.SHAPES)
        self._layout = layout
        self._array_format = ArrayFormat(channel_axis, alpha, nodata, self._settings.bit_depth)
        self._unpacker = Unpacker(self._array_format, layout, self._settings.noise)
        self._interlaced = None if interlaced is None else check_flag("interlaced", interlaced)
        self._by_field = bool(interlaced)
        self._adjustments = Adjustments()
        self.strength, self.chroma_strength, self.grain, self.sharpen = strength, chroma_strength, grain, sharpen
        self.brighten, self.white_balance, self.destripe, self.dark = brighten, white_balance, destripe, dark
        self._lock = threading.RLock()
        self._contexts: dict[int, FilterContext] = {}  # by field; a progressive frame is the first
        self._running = method  # which a live run may step down
        self._finished: list[Any] = []  # results of pushed frames that have not been handed out yet

    @property
    def _context(self) -> FilterContext | None:
        return self._contexts.get(0)

    @property
    def method(self) -> str:
        return self._settings.method

    @property
    def dark(self) -> Any:
        return self._dark

    @dark.setter
    def dark(self, frame: Any) -> None:
        dark = frame
        if not (frame is None or isinstance(frame, Dark)):
            try:
                dark = Dark(tuple(image.copy() for image in unpack(frame, self._array_format, self._layout).images))
            except (TypeError, ValueError) as error:
                raise type(error)(f"dark must be like one frame: {error}") from None
        self._dark, self._dark_corrector = frame, dark and DarkCorrector(dark)

    @property
    def deflicker(self) -> bool:
        return self._settings.deflicker

    @property
    def noise(self) -> Any:
        """The noise in the last frame, before `strength`: one description for grey, or a tuple for Y, U and V."""
        context = self._context
        planes = context.filter.noise if context else ()
        return planes[0] if len(planes) == 1 else planes or None

    @property
    def sigma(self) -> float | None:
        """The standard deviation of the luma's noise: over the noise map, or at the picture's typical brightness."""
        context = self._context
        return context.filter.sigma if context else None

    @property
    def sigma_maps(self) -> tuple[Image, ...]:
        """Each plane's sigma in each region of the last frame. It is empty unless the method maps its noise."""
        context = self._context
        return context.filter.sigma_maps if context else ()

    @property
    def stops_added(self) -> float:
        """The stops of light that were added to the last frame."""
        context = self._context
        return (context and context.meters.stops) or 0.0

    @property
    def delay(self) -> int:
        """How many later frames `push` and `map` wait for before they give a frame's result."""
        return METHOD_TABLE[self.method].filter_class.delay

    def __call__(self, frame: Frame, out: Frame | None = None) -> Frame:
        """Return a frame's result at once, without waiting for later frames.

        `out` is a frame of the same kind, shape and type, to be filled and returned. It may be `frame` itself.
        """
        unpacked, results = self._unpack(frame, out), list[Frame]()
        self._submit(unpacked, results.append, wait=False)
        return results[0]

    def push(self, frame: Frame) -> list[Frame]:
        """Take the next frame, and return the results that are now final, oldest first. `flush` returns the rest.

        >>> import numpy as np
        >>> denoiser = Denoiser("best")
        >>> [len(denoiser.push(frame)) for frame in np.zeros((8, 60, 80), np.uint8)], len(denoiser.flush())
        ([0, 0, 0, 0, 0, 0, 1, 1], 6)
        """
        with self._lock:
            self._push(frame, self._finished.append)
            return self._take_finished()

    def flush(self) -> list[Any]:
        """Return the results of all pushed frames that still wait for later ones, oldest first."""
        with self._lock:
            self._drain()
            return self._take_finished()

    def map(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Yield each frame's result, in order. If `frames` raises, those already read come out first.

        >>> import numpy as np
        >>> frames = np.random.default_rng(0).normal(100, 8, (5, 60, 80)).astype(np.uint8)
        >>> [bool(clean.std() < 2) for clean in Denoiser("best").map(frames)]
        [True, True, True, True, True]
        """
        finished: deque[Frame] = deque()  # its own, so that a map which is abandoned leaves no results to the next
        source = iter(frames)
        while True:
            try:
                self._push(next(source), finished.append)
            except Exception as error:
                self._drain()
                yield from finished
                if isinstance(error, StopIteration):
                    return
                raise
            while finished:
                yield finished.popleft()

    def reset(self) -> None:
        """Forget all earlier frames, and drop the results of pushed frames that have not been returned."""
        with self._lock:
            self._drain()  # a `map` that is under way must still get its frames
            self._contexts = {}
            self._unpacker = Unpacker(self._array_format, self._layout, self._settings.noise)
            self._by_field = bool(self._interlaced)
            self._finished.clear()

    def warm_up(self, frame: Any) -> None:
        """Compile now, or load from the cache, all that frames of this kind will need. The state is not touched."""
        unpacked = copy.copy(self)._unpack(frame)._replace(pack=lambda _: None, outs=())
        first = unpacked.images[0]
        samples = [unpacked.images]
        if first.ndim == 3:  # small and large colour images may need different kernels
            small, large = (
                np.resize(first, (side, side, first.shape[2])) for side in (16, math.isqrt(LARGE_FRAME) + 1)
            )
            if METHOD_TABLE[self.method].filter_class.subsamples_chroma(self.method, large):
                samples = [(small,), (large,)]
        for images in samples:
            fresh = copy.copy(self)
            fresh.destripe, fresh.dark = self.destripe or self.dark is not None, None  # the same kernel, at any size
            for _ in range(2 if self.delay else 1):  # alone, a frame is filtered as a still
                fresh._submit(unpacked._replace(images=images), lambda _: None, wait=False)

    def __getstate__(self) -> dict[str, Any]:
        """Return the settings, by which a Denoiser pickles and copies. The copy therefore starts afresh."""
        settings = {
            name: value for name, value in vars(self._settings).items() if name not in ("encoding", "deflicker")
        }
        optional = {
            name: value for name, value in self._adjustments._asdict().items() if value != getattr(Adjustments(), name)
        }
        optional |= {"dark": self.dark, "deflicker": self.deflicker or None, "layout": self._layout}
        optional["interlaced"] = self._interlaced
        optional |= {name: getattr(self._array_format, name) for name in ("channel_axis", "alpha", "nodata")}
        return settings | {"strength": self.strength} | {k: value for k, value in optional.items() if value is not None}

    def __setstate__(self, settings: dict[str, Any]) -> None:
        Denoiser.__init__(self, **settings)

    def __repr__(self) -> str:
        return f"Denoiser({', '.join(f'{name}={value!r}' for name, value in self.__getstate__().items())})"

    def _unpack(self, frame: Any, out: Any = None) -> Unpacked:
        return self._unpacker(frame, out, may_dither=may_dither(self))

    def _push(self, frame: Frame, deliver: Callable[[Frame], None]) -> None:
        if self.delay:
            self._submit(self._unpack(frame), deliver)
        else:
            deliver(self(frame))

    def _take_finished(self) -> list[Any]:
        results = self._finished.copy()
        self._finished.clear()
        return results

    def _submit(self, frame: Unpacked, deliver: Callable[[Any], None], *, wait: bool = True) -> None:
        """Give a frame to the filter. `deliver` gets its result: with `wait`, only once the later frames have come."""
        adjustments, images = self._adjustments, frame.images
        with self._lock:
            settings = self._settings_for(frame)
            if correct := self._dark_corrector:
                images = correct(images, settings.bit_depth, settings.encoding.full_range, settings.channel_order)
            queued = [QueuedFrame(images, lambda results: deliver(frame.pack(results)), adjustments, frame.outs)]
            # Mixed material stays in fields from its first interlaced frame on: each switch would lose the history.
            self._by_field |= frame.is_interlaced and self._interlaced is None
            if self._by_field:
                halves = fields.split(images)
                pairs = zip(halves, fields.receivers(len(halves), queued[0].deliver), strict=True)
                queued = [QueuedFrame(half, receive, adjustments) for half, receive in pairs]
            contexts = {parity: self._context_for(parity, each.images, settings) for parity, each in enumerate(queued)}
            if self.delay:  # or the fault would show only when the frame's turn comes
                contexts[0].check_depth(frame.images)
            try:
                for parity, each in enumerate(queued):
                    contexts[parity].filter.step_to(self._running)
                    contexts[parity].submit(each, wait=wait)
            except BaseException:  # an interrupted frame must not leave half a state behind
                self._contexts = {}
                raise
            self._contexts = contexts

    def _drain(self) -> None:
        """Filter the frames that wait for later ones."""
        with self._lock:
            try:
                for context in self._contexts.values():
                    context.drain()
            except BaseException:
                self._contexts = {}
                raise

    def _settings_for(self, frame: Unpacked) -> Settings:
        """Return the settings, with what a frame says of itself."""
        own = self._settings
        if not (frame.bit_depth or frame.channel_order or frame.encoding != own.encoding):
            return own
        bit_depth, channel_order = frame.bit_depth or own.bit_depth, frame.channel_order or own.channel_order
        return dataclasses.replace(own, bit_depth=bit_depth, channel_order=channel_order, encoding=frame.encoding)

    def _context_for(self, parity: int, images: Images, settings: Settings) -> FilterContext:
        """Return the present context if it suits the field. Otherwise finish its frames, and return a new one."""
        earlier = self._contexts.get(parity)
        if earlier and earlier.accepts(images, settings):
            return earlier
        context = FilterContext(
            images, settings, METHOD_TABLE[self.method].filter_class, earlier.meters if earlier else None
        )
        if earlier:
            self._drain()
        return context


def may_dither(denoiser: Denoiser) -> bool:
    """Return whether low counts are to be dithered. Scaling their light needs their dtype, to know white."""
    return bool(denoiser.strength and not denoiser._adjustments.scales_light)


def dark_of(denoiser: Denoiser) -> Dark | None:
    """Return a Denoiser's dark frame, taken apart as its frames are."""
    return denoiser._dark_corrector.dark if denoiser._dark_corrector else None


def step_to(denoiser: Denoiser, method: str) -> None:
    """Have a Denoiser go on as its own method or a lighter one of the temporal filter's STEPS, with its history."""
    denoiser._running = method


def has_memory(denoiser: Denoiser) -> bool:
    """Return whether earlier frames go into a Denoiser's results."""
    return (
        denoiser.deflicker or denoiser._adjustments.is_metered or METHOD_TABLE[denoiser.method].filter_class.has_memory
    )


def needs_whole_frames(denoiser: Denoiser) -> bool:
    """Return whether a Denoiser's controls would go wrong on tiles of a frame."""
    return denoiser._adjustments.is_metered or dark_of(denoiser) is not None
