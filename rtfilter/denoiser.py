"""The Denoiser, which filters the frames of one video, and the table of its methods."""

import copy
import dataclasses
import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from rtfilter.core.checks import (
    WindowSize,
    check_choice,
    check_count,
    check_flag,
    check_number,
    check_threads,
    check_window,
)
from rtfilter.core.images import Image
from rtfilter.core.rasters import ArrayFormat, Axis
from rtfilter.filters import kuan, lee, meer
from rtfilter.frames import fields, layouts
from rtfilter.frames.brightening import Brighten, check_brighten
from rtfilter.frames.unpacking import Images, Unpacked, Unpacker
from rtfilter.noise.models import Noise, parse_noise
from rtfilter.temporal.best import BestFilter
from rtfilter.temporal.config import LARGE_FRAME
from rtfilter.temporal.filter import TemporalFilter
from rtfilter.video.context import FilterContext, QueuedFrame
from rtfilter.video.filter import Settings, VideoFilter
from rtfilter.video.spatial import SpatialFilter, ZedFilter

Frame = TypeVar("Frame")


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


class Denoiser:
    """Denoise the frames of one video, in order: `clean = denoiser(frame)`.

    A frame is an image, a tuple of planes (Y, U, V at any subsampling) or an `av.VideoFrame`, and a new one of the
    same kind comes back. The overall noise level is measured on the first frames, every `estimate_every` frames, and
    whenever it changes sharply. A change of frame size or type starts afresh.

    method         one of METHODS
    strength       scales the noise level; 0 returns the input
    noise          a sigma, a model, one of these a channel, or the name of a model to estimate
    window         for `lee` and `kuan`; for `meer`, its largest window
    channel_order  "bgr" or "rgb"
    bit_depth      how many bits of a uint16 frame are in use
    brighten       stops of light to add, or "auto" to bring a dark scene to a normal level
    deflicker      whether to remove a lamp's flicker and its rolling bands
    layout         "i420", "nv12" or "yuyv", for Y, U and V in one array, shaped as OpenCV shapes them
    channel_axis   of an image; by default the last
    alpha          whether an image's last channel passes through; by default, a smooth last of two or four
    nodata         a value that marks missing samples, which stay as they are and affect no others
    interlaced     whether each field is filtered on its own; by default, once an `av.VideoFrame` is flagged so

    >>> import numpy as np
    >>> denoiser = Denoiser()
    >>> for frame in np.random.default_rng(0).normal(100, 8, (5, 120, 160)).astype(np.uint8):
    ...     clean = denoiser(frame)
    >>> round(denoiser.sigma), bool(clean.std() < 2)
    (8, True)
    """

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
        self.strength = strength
        self.brighten = brighten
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
    def strength(self) -> float:
        """The factor of the noise's sigma. It may be changed between frames."""
        return self._strength

    @strength.setter
    def strength(self, value: float) -> None:
        self._strength = check_number("strength", value, at_least=0)

    @property
    def brighten(self) -> Brighten:
        """The stops of light to add, or "auto". It may be changed between frames.

        A change to or from 0 starts the filter afresh.
        """
        return self._brighten

    @brighten.setter
    def brighten(self, value: Brighten) -> None:
        self._brighten = check_brighten(value)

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
        return (context and context.brightener.stops) or 0.0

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
            for _ in range(2 if self.delay else 1):  # alone, a frame is filtered as a still
                fresh._submit(unpacked._replace(images=images), lambda _: None, wait=False)

    def __getstate__(self) -> dict[str, Any]:
        """Return the settings, by which a Denoiser pickles and copies. The copy therefore starts afresh."""
        left_out = "full_range", "unrounded", "deflicker"
        settings = {name: value for name, value in vars(self._settings).items() if name not in left_out}
        optional = {"brighten": self.brighten or None, "deflicker": self.deflicker or None, "layout": self._layout}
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
        strength, brighten = self.strength, self.brighten
        queued = [QueuedFrame(frame.images, lambda images: deliver(frame.pack(images)), strength, brighten, frame.outs)]
        with self._lock:
            # Mixed material stays in fields from its first interlaced frame on: each switch would lose the history.
            self._by_field |= frame.is_interlaced and self._interlaced is None
            if self._by_field:
                halves = fields.split(frame.images)
                pairs = zip(halves, fields.receivers(len(halves), queued[0].deliver), strict=True)
                queued = [QueuedFrame(half, receive, strength, brighten) for half, receive in pairs]
            contexts = {
                parity: self._context_for(frame, parity, each.images, unrounded=bool(brighten))
                for parity, each in enumerate(queued)
            }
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

    def _context_for(self, frame: Unpacked, parity: int, images: Images, *, unrounded: bool) -> FilterContext:
        """Return the present context if it suits the field. Otherwise finish its frames, and return a new one."""
        settings = self._settings
        if frame.bit_depth or frame.channel_order or frame.full_range is not None or unrounded:
            settings = dataclasses.replace(
                settings,
                bit_depth=frame.bit_depth or settings.bit_depth,
                channel_order=frame.channel_order or settings.channel_order,
                full_range=frame.full_range,
                unrounded=unrounded,
            )
        earlier = self._contexts.get(parity)
        if earlier and earlier.accepts(images, settings):
            return earlier
        context = FilterContext(images, settings, METHOD_TABLE[self.method].filter_class)
        if earlier:
            self._drain()
            context.brightener.take_over_from(earlier.brightener)
        return context


def may_dither(denoiser: Denoiser) -> bool:
    """Return whether low counts are to be dithered. Brightening lifts them before it rounds, and needs their dtype."""
    return bool(denoiser.strength and not denoiser.brighten)


def step_to(denoiser: Denoiser, method: str) -> None:
    """Have a Denoiser go on as its own method or a lighter one of the temporal filter's STEPS, with its history."""
    denoiser._running = method


def has_memory(denoiser: Denoiser) -> bool:
    """Return whether earlier frames go into a Denoiser's results."""
    return denoiser.deflicker or METHOD_TABLE[denoiser.method].filter_class.has_memory
