"""The Denoiser of a live run, whose method and strength change while frames flow."""

from collections.abc import Callable, Iterable
from threading import Event, Lock, Thread

import numpy as np

from rtfilter import Denoiser
from rtfilter.denoiser import METHODS
from rtfilter.frames.brightening import Brighten
from rtfilter.live.frames import BgrImage
from rtfilter.live.pipeline import THREAD_PREFIX

# OpenCV delivers 8-bit BGR whatever the source holds. The noise makes every kernel run.
SAMPLE_PICTURE = np.random.default_rng(0).integers(100, 140, (64, 64, 3), np.uint8)


class LiveFilter:
    """`build(method)` makes a Denoiser. One thread filters while another changes the settings."""

    def __init__(self, denoiser: Denoiser, build: Callable[[str], Denoiser]) -> None:
        self.strength, self.brighten = denoiser.strength, denoiser.brighten
        self.stops = 0.0  # added to the last frame
        self.ready = Event()  # until then, pictures pass unfiltered
        self.ready.set()
        self._can_brighten = bool(self.brighten)
        self.chosen_method = denoiser.method  # ahead of `method` while its kernels compile
        self.sigma: float | None = None  # of the last frame, whichever Denoiser filtered it
        self._denoiser = denoiser
        self._build = build
        self._switching = Lock()

    @property
    def method(self) -> str:
        return self._denoiser.method

    def warm_up(self) -> None:
        self._denoiser.warm_up(SAMPLE_PICTURE)

    def warm_up_meanwhile(self) -> None:
        self.ready.clear()
        Thread(target=self._prepare, name=THREAD_PREFIX + "compile", daemon=True).start()

    def __call__(self, picture: BgrImage) -> BgrImage:
        if not self.ready.is_set():
            return picture
        return self._apply(self._denoiser, picture)

    def replay(self, pictures: Iterable[BgrImage]) -> BgrImage:
        """The last of `pictures` as the present settings would filter it. The running stream is not disturbed."""
        denoiser = self._build(self.method)
        return [self._apply(denoiser, picture) for picture in pictures][-1]

    def choose_next_method(self) -> None:
        """The old method keeps filtering until the new one is compiled."""
        self.chosen_method = METHODS[(METHODS.index(self.chosen_method) + 1) % len(METHODS)]
        Thread(target=self._switch, name=THREAD_PREFIX + "compile", daemon=True).start()

    def set_brighten(self, brighten: Brighten) -> None:
        """The first time, that needs more kernels, and takes effect once they are compiled."""
        self.brighten = brighten
        if not self._can_brighten:
            Thread(target=self._switch, name=THREAD_PREFIX + "compile", daemon=True).start()

    @property
    def is_preparing(self) -> bool:
        return self.chosen_method != self.method or bool(self.brighten and not self._can_brighten)

    def _prepare(self) -> None:
        try:
            self.warm_up()
        finally:  # a failure then shows with the next frame
            self.ready.set()

    def _switch(self) -> None:
        with self._switching:
            if self.is_preparing:
                denoiser = self._build(self.chosen_method)
                denoiser.brighten = self.brighten
                denoiser.warm_up(SAMPLE_PICTURE)
                self._denoiser, self._can_brighten = denoiser, bool(denoiser.brighten)

    def _apply(self, denoiser: Denoiser, picture: BgrImage) -> BgrImage:
        denoiser.strength, denoiser.brighten = self.strength, self.brighten if self._can_brighten else 0
        filtered = denoiser(picture)
        self.sigma, self.stops = denoiser.sigma, denoiser.stops_added if denoiser.brighten else 0.0
        return filtered
