"""Filter the frames of a live run while its method, strength and brightening change."""

from collections.abc import Callable, Iterable
from threading import Event, Lock, Thread

import numpy as np

from rtfilter import Denoiser
from rtfilter.denoiser import METHODS
from rtfilter.frames.brightening import Brighten
from rtfilter.frames.flicker import FlickerMeter
from rtfilter.frames.yuv import Yuv
from rtfilter.live.frames import LiveImage, planes_of, tags_of
from rtfilter.live.pipeline import THREAD_PREFIX

# Small pictures of each form, to compile on. The noise makes every kernel run.
_NOISE = np.random.default_rng(0).integers(100, 140, (64, 64, 3), np.uint8)
SAMPLE_BGR, SAMPLE_YUV = _NOISE, Yuv((_NOISE[..., 0], _NOISE[:32, :32, 1], _NOISE[:32, :32, 2]))
# Flicker is looked for in the first of every so many frames. It lasts, and looking costs a tenth as much as filtering.
FLICKER_FRAMES, FLICKER_PERIOD = 45, 180


class LiveFilter:
    """A wrapper around a Denoiser that lets one thread change the settings while another filters.

    A change that needs other kernels is compiled in the background, on a new Denoiser from `build(method)`. The old
    Denoiser keeps filtering until the new one is ready.
    """

    def __init__(self, denoiser: Denoiser, build: Callable[[str], Denoiser]) -> None:
        self.chosen_method = denoiser.method  # ahead of `method` while its kernels compile
        self.strength = denoiser.strength
        self.brighten = denoiser.brighten
        self.sigma: float | None = None  # of the last frame, whichever Denoiser filtered it
        self.stops = 0.0  # of light added to the last frame
        self.flicker = 0.0  # the depth of any flicker that is being left in the picture
        self.ready = Event()  # while it is clear, pictures pass unfiltered
        self.ready.set()
        self._denoiser = denoiser
        self._build = build
        self._can_brighten = bool(self.brighten)  # whether the brightening kernels are part of the warm-up
        self._built_by = build  # differs from `_build` while a Denoiser with other options compiles
        self._switching = Lock()
        self._samples: list[LiveImage] = [SAMPLE_YUV, SAMPLE_BGR]
        self._flicker_meter: FlickerMeter | None = None
        self._count = 0  # of the frames filtered

    @property
    def method(self) -> str:
        return self._denoiser.method

    @property
    def is_preparing(self) -> bool:
        """Whether a new method, other options or brightening have been chosen, but are not yet compiled."""
        return (
            self.chosen_method != self.method
            or self._built_by is not self._build
            or bool(self.brighten and not self._can_brighten)
        )

    def __call__(self, picture: LiveImage) -> LiveImage:
        """Return the next picture filtered, or the picture itself until the filter is ready."""
        if not self.ready.is_set():
            return picture
        if self._count % FLICKER_PERIOD < FLICKER_FRAMES and not (self._denoiser.deflicker or self.flicker):
            self._look_for_flicker(picture)
        self._count += 1
        return self._apply(self._denoiser, picture)

    def replay(self, pictures: Iterable[LiveImage]) -> LiveImage:
        """Filter `pictures` with the present settings on a new Denoiser, and return the last result."""
        denoiser = self._build(self.method)
        return [self._apply(denoiser, picture) for picture in pictures][-1]

    def warm_up(self, like: LiveImage | None = None) -> None:
        """Compile the kernels, or load them from the cache: for pictures of this form, or by default for both forms."""
        if like is not None:
            self._samples = [SAMPLE_YUV if isinstance(like, Yuv) else SAMPLE_BGR]
        for sample in self._samples:
            self._denoiser.warm_up(sample)
        FlickerMeter(SAMPLE_YUV.planes)  # making one compiles its kernel

    def warm_up_in_background(self, like: LiveImage) -> None:
        """Start `warm_up` on another thread, and keep `ready` clear until it ends."""
        self.ready.clear()
        _start_compiling(lambda: self._warm_up_and_set_ready(like))

    def choose_next_method(self) -> None:
        """Switch to the next of METHODS, once its kernels are compiled."""
        self.chosen_method = METHODS[(METHODS.index(self.chosen_method) + 1) % len(METHODS)]
        _start_compiling(self._switch)

    def rebuild(self, method: str, build: Callable[[str], Denoiser]) -> None:
        """Switch to a Denoiser from another `build`, once its kernels are compiled."""
        self.chosen_method, self._build = method, build
        _start_compiling(self._switch)

    def set_brighten(self, brighten: Brighten) -> None:
        """Change the brightening. The first time, that takes effect once its kernels are compiled."""
        self.brighten = brighten
        if not self._can_brighten:
            _start_compiling(self._switch)

    def _warm_up_and_set_ready(self, like: LiveImage) -> None:
        try:
            self.warm_up(like)
        finally:  # a failure then shows with the next frame
            self.ready.set()

    def _switch(self) -> None:
        """Compile a Denoiser for the chosen settings, and put it in place of the running one."""
        with self._switching:
            if self.is_preparing:
                denoiser = (build := self._build)(self.chosen_method)
                denoiser.brighten = self.brighten
                for sample in self._samples:
                    denoiser.warm_up(sample)
                can_brighten = bool(denoiser.brighten)  # read before the filter's thread can change it
                self._denoiser, self._built_by, self.flicker, self._count = denoiser, build, 0.0, 0
                self._can_brighten = can_brighten

    def _look_for_flicker(self, picture: LiveImage) -> None:
        images = planes_of(picture)
        if self._flicker_meter is None or self._flicker_meter.shape != images[0].shape:
            self._flicker_meter = FlickerMeter(images, full_range=tags_of(picture).full_range)
        self._flicker_meter.add(images[0])
        self.flicker = self._flicker_meter.lasting_depth

    def _apply(self, denoiser: Denoiser, picture: LiveImage) -> LiveImage:
        """Filter one picture with the present settings, and note its noise and the light added."""
        denoiser.strength = self.strength
        denoiser.brighten = self.brighten if self._can_brighten else 0
        filtered = denoiser(picture)
        self.sigma = denoiser.sigma
        self.stops = denoiser.stops_added if denoiser.brighten else 0.0
        return filtered


def _start_compiling(work: Callable[[], None]) -> None:
    Thread(target=work, name=THREAD_PREFIX + "compile", daemon=True).start()
