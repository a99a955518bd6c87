"""The Denoiser of a live run, whose method and strength change while frames flow."""

from collections.abc import Callable, Iterable
from threading import Lock, Thread

import numpy as np

from rtfilter import Denoiser
from rtfilter.denoiser import METHODS
from rtfilter.live.frames import BgrImage
from rtfilter.live.pipeline import THREAD_PREFIX

# OpenCV delivers 8-bit BGR whatever the source holds. The noise makes every kernel run.
SAMPLE_PICTURE = np.random.default_rng(0).integers(100, 140, (64, 64, 3), np.uint8)


class LiveFilter:
    """`build(method)` makes a Denoiser. One thread filters while another changes the settings."""

    def __init__(self, denoiser: Denoiser, build: Callable[[str], Denoiser]) -> None:
        self.strength = denoiser.strength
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

    def __call__(self, picture: BgrImage) -> BgrImage:
        return self._apply(self._denoiser, picture)

    def replay(self, pictures: Iterable[BgrImage]) -> BgrImage:
        """The last of `pictures` as the present settings would filter it. The running stream is not disturbed."""
        denoiser = self._build(self.method)
        return [self._apply(denoiser, picture) for picture in pictures][-1]

    def choose_next_method(self) -> None:
        """The old method keeps filtering until the new one is compiled."""
        self.chosen_method = METHODS[(METHODS.index(self.chosen_method) + 1) % len(METHODS)]
        Thread(target=self._switch, name=THREAD_PREFIX + "compile", daemon=True).start()

    def _switch(self) -> None:
        with self._switching:
            if self.chosen_method != self.method:
                denoiser = self._build(self.chosen_method)
                denoiser.warm_up(SAMPLE_PICTURE)
                self._denoiser = denoiser

    def _apply(self, denoiser: Denoiser, picture: BgrImage) -> BgrImage:
        denoiser.strength = self.strength
        filtered = denoiser(picture)
        self.sigma = denoiser.sigma
        return filtered
