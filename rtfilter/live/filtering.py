"""Filter the frames of a live run while its settings change."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from rtfilter.denoiser import Denoiser, step_to
from rtfilter.frames.adjustments import Adjustments
from rtfilter.frames.flicker import FlickerMeter
from rtfilter.frames.yuv import Yuv
from rtfilter.live import clock
from rtfilter.live.failures import explained
from rtfilter.live.frames import Frame
from rtfilter.live.stepping import Stepper
from rtfilter.live.threads import start_thread
from rtfilter.options import taken_from
from rtfilter.options.common import ADJUSTABLE, FilterConfig, adjust, make_denoiser, needs_new_denoiser
from rtfilter.temporal.config import steps_from
from rtfilter.video.brightened import brightened
from rtfilter_kernels.engine.jit import finish_compiling

_NOISE = np.random.default_rng(0).integers(100, 140, (3, 64, 64), np.uint8)  # which makes every kernel run
SAMPLE = Yuv((_NOISE[0], *_NOISE[1:, :32, :32]))
# Flicker is looked for in the first of every so many frames. It lasts, and looking costs a tenth as much as filtering.
FLICKER_FRAMES, FLICKER_PERIOD = 45, 180


def prepared(config: FilterConfig) -> Denoiser:
    """Return a Denoiser whose kernels, and those of the methods that it may step down to, are ready."""
    FlickerMeter(SAMPLE.planes)  # making one binds its kernel
    denoiser = make_denoiser(config)
    for method in steps_from(config.method):
        make_denoiser(config, method=method).warm_up(SAMPLE)
    if config.brighten:
        brightened(SAMPLE, 1)  # as the original is, for viewers
    finish_compiling()
    return denoiser


def _kernels_for(config: FilterConfig) -> object:
    """Return what decides the kernels and the files that the adjustable options need."""
    return (
        Adjustments(*(getattr(config, name) for name in Adjustments._fields)).has_look,
        config.destripe,
        config.dark,
        bool(config.brighten),
    )


def applied(denoiser: Denoiser, frame: Frame) -> Frame:
    """Return the frame with its filtered picture."""
    return replace(frame, filtered=denoiser(frame.original), stops=denoiser.stops_added)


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
        self._stepper = Stepper("")

    @property
    def is_preparing(self) -> bool:
        return self._coming is not None

    @property
    def method(self) -> str:
        """The method that is running, which for a live source may be a lighter one than the config's."""
        return self._stepper.method

    def follow(self, config: FilterConfig) -> None:
        """Take the next step toward these settings. If a compile fails the old ones stay; a first one raises."""
        if self._coming and self._coming[1].done():
            (coming, compiled), self._coming = self._coming, None
            if (error := compiled.exception()) and self.denoiser:
                self._failed = coming
                self._log.warning("the filter stays as it was, since the change cannot be made: %s", explained(error))
            elif self.config and not needs_new_denoiser(coming, self.config):
                self._adjust(coming)
            else:
                self.denoiser, self.config = compiled.result(), coming
                self.reset()
        if (wanted := taken_from(config, FilterConfig)) == self.config:
            return
        if self.config:
            adjusted = replace(self.config, **{name: getattr(wanted, name) for name in ADJUSTABLE})
            is_ready = _kernels_for(adjusted) == _kernels_for(self.config)
            self._adjust(adjusted if is_ready else replace(self.config, strength=wanted.strength))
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
        started_at = clock.now()
        step_to(self.denoiser, self.method)
        frame = applied(self.denoiser, frame)
        self.count(frame, clock.now() - started_at)
        return frame

    def count(self, frame: Frame, seconds: float | None = None) -> None:
        """Note how long a frame took, or that it was dropped. The next may then get another method."""
        before = self.method
        if frame.signal.is_live:  # a file can wait
            self._stepper.add(frame.time, seconds)
        if self.method != before:
            self._log.info("Filtering with %s now, in place of %s, to suit this machine's speed.", self.method, before)

    def reset(self) -> None:
        """Forget the frames so far, and free their memory."""
        self.flicker, self._flicker_meter, self._count = 0.0, None, 0
        if self.denoiser and self.config:
            self.denoiser.reset()
            self._stepper = Stepper(self.config.method)

    def _adjust(self, config: FilterConfig) -> None:
        assert self.denoiser
        assert self.config
        adjust(self.denoiser, config, self.config)
        self.config = config

    def _prepare(self, config: FilterConfig, future: Future[Denoiser]) -> None:
        try:
            future.set_result(prepared(config))
        except Exception as error:
            future.set_exception(error)
        self._on_prepared()
