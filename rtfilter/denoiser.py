"""The Denoiser: one object for one video stream."""

import copy
import dataclasses
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from rtfilter.core.checks import WindowSize, check_choice, check_count, check_number, check_threads, check_window
from rtfilter.core.images import Image
from rtfilter.core.rasters import ArrayFormat, Axis
from rtfilter.filters import kuan, lee, meer
from rtfilter.frames import layouts
from rtfilter.frames.brightening import Brighten, check_brighten
from rtfilter.frames.unpacking import Images, Unpacked, unpack
from rtfilter.noise.models import Noise, parse_noise
from rtfilter.video.best.stream import BestStream
from rtfilter.video.feed import Feed
from rtfilter.video.later import Later, at_once, in_order
from rtfilter.video.spatial import SpatialStream, ZedStream
from rtfilter.video.stream import Settings, Stream
from rtfilter.video.temporal.halving import can_halve
from rtfilter.video.temporal.plane import LARGE_PICTURE
from rtfilter.video.temporal.stream import MotionStream, TemporalStream

Frame = TypeVar("Frame")


class Method(NamedTuple):
    stream: type[Stream]
    summary: str
    models: Sequence[str] = ("additive",)
    check_window: Callable[[Any], WindowSize] | None = None


_METHODS = {
    "temporal": Method(TemporalStream, "follows motion; the usual choice"),
    "motion": Method(MotionStream, "sharper edges, for more processor time"),
    "best": Method(BestStream, "the cleanest, but slow; meant for files"),
    "lee": Method(SpatialStream, "Lee's filter, on each frame alone", lee.MODELS, check_window),
    "kuan": Method(SpatialStream, "Kuan's filter, on each frame alone", kuan.MODELS, check_window),
    "meer": Method(SpatialStream, "averages the largest flat window", meer.MODELS, meer.check_max_window),
    "zed": Method(ZedStream, "a light 3x3 filter, on each frame alone"),
}
SUMMARIES = {name: method.summary for name, method in _METHODS.items()}
METHODS = tuple(_METHODS)
DEFAULT_METHOD, STILL_METHOD = "temporal", "best"


class Denoiser:
    """Denoise the frames of one video, in order: `clean = denoiser(frame)`.

    A frame is an image, a tuple of planes (Y, U, V at any subsampling) or an `av.VideoFrame`, and a new one of the
    same kind comes back. The noise is measured on the first frame, every `estimate_every` frames, and whenever it
    changes sharply. A change of frame size or type starts afresh.

    method         one of METHODS
    strength       scales the noise level; 0 returns the input
    noise          a sigma, a model, one of these a channel, or the name of a model to estimate
    window         for `lee` and `kuan`; for `meer`, its largest window
    channel_order  "bgr" or "rgb"
    bit_depth      how many bits of a uint16 frame are in use
    brighten       stops of light to add, or "auto" to bring a dark scene to a normal level
    layout         "i420", "nv12" or "yuyv", for Y, U and V in one array, shaped as OpenCV shapes them
    channel_axis   of an image; by default the last
    alpha          whether an image's last channel passes through; by default, if there are two or four
    nodata         a value that marks missing samples, which stay as they are and affect no others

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
        layout: str | None = None,
        channel_axis: Axis | None = None,
        alpha: bool | None = None,
        nodata: float | None = None,
    ) -> None:
        check_choice("method", method, METHODS)
        check_choice("channel_order", channel_order, ("bgr", "rgb"))
        chosen = _METHODS[method]
        if window is not None:
            if chosen.check_window is None:
                windowed = ", ".join(name for name, other in _METHODS.items() if other.check_window)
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
        )
        if layout is not None:
            check_choice("layout", layout, layouts.SHAPES)
        self._layout, self._array_format = layout, ArrayFormat(channel_axis, alpha, nodata, self._settings.bit_depth)
        self.strength, self.brighten = strength, brighten
        self._has_doubts = True
        self._pushed: list[Later[Any]] = []
        self._lock = threading.RLock()
        self._feed: Feed | None = None

    @property
    def method(self) -> str:
        return self._settings.method

    @property
    def strength(self) -> float:
        """May be changed between frames."""
        return self._strength

    @strength.setter
    def strength(self, value: float) -> None:
        self._strength = check_number("strength", value, at_least=0)

    @property
    def brighten(self) -> Brighten:
        """May be changed between frames. A change to or from 0 starts afresh."""
        return self._brighten

    @brighten.setter
    def brighten(self, value: Brighten) -> None:
        self._brighten = check_brighten(value)

    @property
    def noise(self) -> Any:
        """The noise in the last frame, before `strength`: one description for grey, or a tuple for Y, U and V."""
        feed = self._feed
        planes = feed.stream.noise if feed else ()
        return planes[0] if len(planes) == 1 else planes or None

    @property
    def sigma(self) -> float | None:
        """The standard deviation of the luma noise at the picture's typical brightness."""
        feed = self._feed
        return feed.stream.sigma if feed else None

    @property
    def delay(self) -> int:
        """How many frames `map` reads ahead."""
        return _METHODS[self.method].stream.delay

    def __call__(self, frame: Frame, out: Frame | None = None) -> Frame:
        """`out` is a frame of the same kind, shape and type, to be filled and returned. It may be `frame` itself."""
        unpacked = self._unpack(frame, out)
        with self._lock:
            return cast(Frame, unpacked.pack(self._denoise(unpacked)()))

    def map(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Yield each frame's result, in order. If `frames` raises, those already read come out first.

        >>> import numpy as np
        >>> frames = np.random.default_rng(0).normal(100, 8, (5, 60, 80)).astype(np.uint8)
        >>> [bool(clean.std() < 2) for clean in Denoiser("best").map(frames)]
        [True, True, True, True, True]
        """
        return in_order((begin(self, frame) for frame in frames), lambda: self.delay)

    def push(self, frame: Frame) -> list[Frame]:
        self._pushed.append(begin(self, frame))
        results = []
        while self._pushed and (self._pushed[0].is_ready or len(self._pushed) > self.delay):
            results.append(self._pushed.pop(0)())
        return results

    def flush(self) -> list[Any]:
        waiting, self._pushed = self._pushed, []
        return [result() for result in waiting]

    @property
    def stops_added(self) -> float:
        feed = self._feed
        return (feed and feed.brightener.stops) or 0.0

    @property
    def sigma_maps(self) -> tuple[Image, ...]:
        stream = self._feed and self._feed.stream
        return stream.sigma_maps if isinstance(stream, TemporalStream) else ()

    def reset(self) -> None:
        """Forget all earlier frames."""
        with self._lock:
            self._feed = None

    def warm_up(self, frame: Any) -> None:
        """Compile now, or load from the cache, all that frames of this kind will need. The state is not touched."""
        unpacked = self._unpack(frame)
        first, *others = unpacked.images
        shapes = [(side, side, *first.shape[2:]) for side in (16, math.isqrt(LARGE_PICTURE) + 1)]
        by_size = first.ndim == 3 and can_halve(_METHODS[self.method].stream, np.empty(shapes[1], first.dtype))
        for images in [(np.resize(first, shape),) for shape in shapes] if by_size else [(first, *others)]:
            copy.copy(self)._denoise(unpacked._replace(images=images, outs=()))()

    def __getstate__(self) -> dict[str, Any]:
        """A Denoiser pickles and copies by its settings, so the copy starts afresh."""
        settings = {name: value for name, value in vars(self._settings).items() if name != "fine"}
        array_format = {name: getattr(self._array_format, name) for name in ("channel_axis", "alpha", "nodata")}
        optional = {"brighten": self.brighten or None, "layout": self._layout} | array_format
        return settings | {"strength": self.strength} | {k: value for k, value in optional.items() if value is not None}

    def __setstate__(self, settings: dict[str, Any]) -> None:
        Denoiser.__init__(self, **settings)

    def __repr__(self) -> str:
        return f"Denoiser({', '.join(f'{name}={value!r}' for name, value in self.__getstate__().items())})"

    def _unpack(self, frame: Any, out: Any = None) -> Unpacked:
        return unpack(frame, self._array_format, self._layout, out)

    def _denoise(self, frame: Unpacked) -> Later[Images]:
        """A video frame knows its own depth and channel order, and overrides the settings with them."""
        settings, images, bit_depth, channel_order = self._settings, frame.images, frame.bit_depth, frame.channel_order
        strength, brighten = self.strength, self.brighten
        if bit_depth or channel_order or brighten:
            settings = dataclasses.replace(
                settings,
                bit_depth=bit_depth or settings.bit_depth,
                channel_order=channel_order or settings.channel_order,
                fine=bool(brighten),
            )
        with self._lock:
            feed = self._feed
            if feed is None or not feed.suits(images, settings):
                if self._has_doubts:
                    frame.warn_if_ambiguous()
                earlier, feed = feed, Feed(images, settings, _METHODS[self.method].stream)
                if earlier:
                    earlier.finish()
                    feed.brightener.take_over_from(earlier.brightener)
            try:
                result = feed(images, strength, brighten, frame.outs)
            except BaseException:  # an interrupted frame must not leave half a state behind
                self._feed = None
                raise
            self._feed = feed
        return result


def begin(denoiser: Denoiser, frame: Frame) -> Later[Frame]:
    """Give the denoiser a frame whose result can wait for those that it is given next."""
    if not getattr(denoiser, "delay", 0):  # `denoise_file` may be given any callable
        return at_once(denoiser(frame))
    unpacked = denoiser._unpack(frame)
    images = denoiser._denoise(unpacked)

    def result() -> Frame:
        with denoiser._lock:
            return cast(Frame, unpacked.pack(images()))

    return Later(result, [images])


def trusting(denoiser: Denoiser) -> Denoiser:
    """For frames from a file, which has said what they are."""
    if isinstance(denoiser, Denoiser):
        denoiser._has_doubts = False
    return denoiser


def has_memory(denoiser: Denoiser) -> bool:
    """Whether earlier frames go into its pictures."""
    return issubclass(_METHODS[denoiser.method].stream, TemporalStream)


def finish(denoiser: Denoiser) -> None:
    """No more frames will come for the results that wait."""
    if feed := getattr(denoiser, "_feed", None):
        feed.finish()
