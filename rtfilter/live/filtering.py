"""Filter the frames of a live run while its settings change."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from rtfilter.denoiser import Denoiser
from rtfilter.frames.flicker import FlickerMeter
from rtfilter.frames.yuv import Yuv
from rtfilter.live.failures import explained
from rtfilter.live.frames import Frame
from rtfilter.live.threads import start_thread
from rtfilter.options import taken_from
from rtfilter.options.common import FilterConfig, make_denoiser

_NOISE = np.random.default_rng(0).integers(100, 140, (3, 64, 64), np.uint8)  # which makes every kernel run
SAMPLE = Yuv((_NOISE[0], *_NOISE[1:, :32, :32]))
# Flicker is looked for in the first of every so many frames. It lasts, and looking costs a tenth as much as filtering.
FLICKER_FRAMES, FLICKER_PERIOD = 45, 180


def prepared(config: FilterConfig) -> Denoiser:
    """Return a Denoiser whose kernels have been compiled, or loaded from the cache."""
    denoiser = make_denoiser(config)
    denoiser.warm_up(SAMPLE)
    FlickerMeter(SAMPLE.planes)  # making one compiles its kernel
    return denoiser


def applied(denoiser: Denoiser, frame: Frame) -> Frame:
    """Return the frame with its filtered picture."""
    return replace(frame, filtered=denoiser(frame.original), stops=denoiser.stops_added if denoiser.brighten else 0.0)


class LiveFilter:
    """A Denoiser that goes on filtering while another thread compiles one for new settings, and then gives way."""

    def __init__(self, log: logging.Logger, on_prepared: Callable[[], None]) -> None:
        self.config: FilterConfig | None = None  # that is in use, once the first compile is over
        self.denoiser: Denoiser | None = None
        self.flicker = 0.0  # the depth of any flicker that is being left in the picture
        self._log, self._on_prepared = log, on_prepared
        self._failed: FilterConfig | None = None
        self._coming: tuple[FilterConfig, Future[Denoiser]] | None = None
        self._flicker_meter: FlickerMeter | None = None
        self._count = 0  # of the frames filtered

    @property
    def is_preparing(self) -> bool:
        return self._coming is not None

    def follow(self, config: FilterConfig) -> None:
        """Take the next step toward these settings. If a compile fails the old ones stay; a first one raises."""
        if self._coming and self._coming[1].done():
            (coming, compiled), self._coming = self._coming, None
            if (error := compiled.exception()) and self.denoiser:
                self._failed = coming
                self._log.warning("the filter stays as it was, since the change cannot be made: %s", explained(error))
            else:
                self.denoiser, self.config, self.flicker, self._count = compiled.result(), coming, 0.0, 0
        if (wanted := taken_from(config, FilterConfig)) == self.config:
            return
        if self.config and self.denoiser:
            brighten = wanted.brighten if bool(wanted.brighten) == bool(self.config.brighten) else self.config.brighten
            self.config = replace(self.config, strength=wanted.strength, brighten=brighten)  # needs no other kernels
            self.denoiser.strength, self.denoiser.brighten = wanted.strength, brighten
        if wanted not in (self.config, self._failed) and not self._coming:
            self._coming = wanted, (future := Future[Denoiser]())
            start_thread("compile", lambda: self._prepare(wanted, future))

    def __call__(self, frame: Frame) -> Frame:
        """Return the next frame with its filtered picture, or as it is until the first compile is over."""
        if self.denoiser is None:
            return frame
        if self._count % FLICKER_PERIOD < FLICKER_FRAMES and not (self.denoiser.deflicker or self.flicker):
            planes, tags, _ = frame.original
            if self._flicker_meter is None or self._flicker_meter.shape != planes[0].shape:
                self._flicker_meter = FlickerMeter(planes, full_range=tags.full_range)
            self._flicker_meter.add(planes[0])
            self.flicker = self._flicker_meter.lasting_depth
        self._count += 1
        return applied(self.denoiser, frame)

    def reset(self) -> None:
        """Forget the frames so far, and free their memory."""
        self.flicker, self._flicker_meter, self._count = 0.0, None, 0
        if self.denoiser:
            self.denoiser.reset()

    def _prepare(self, config: FilterConfig, future: Future[Denoiser]) -> None:
        try:
            future.set_result(prepared(config))
        except Exception as error:
            future.set_exception(error)
        self._on_prepared()
