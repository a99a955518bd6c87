"""The papers' filters on video: each frame on its own, with the noise followed through time."""

from collections.abc import Callable, Sequence

import numpy as np

from rtfilter.core.images import Image, typical_level
from rtfilter.filters.kuan import kuan
from rtfilter.filters.lee import lee
from rtfilter.filters.local import ESTIMATION_WINDOW
from rtfilter.filters.meer import DEFAULT_MAX_WINDOW, meer
from rtfilter.filters.zed import Passes, tune_plane, zed
from rtfilter.noise.models import Model, scaled, sigma_at
from rtfilter.noise.tracker import GLIDE, JUMP, NoiseTracker
from rtfilter.video.stream import Settings, Stream

WINDOWED_FILTERS: dict[str, Callable[..., Image]] = {"lee": lee, "kuan": kuan}
P_PER_SIGMA = 2.0  # where one pass of zed has its least error on photographs
TUNING_PIXELS = 100_000  # Russo tuned on 256x256; more would only make the tuning frames late
TUNING_BAND = 16  # rows


class SpatialStream(Stream):
    """`lee`, `kuan` and `meer`."""

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        self._level = 0.0
        self._tracker = None
        self._models: tuple[Model, ...] = ()
        if isinstance(settings.noise, str):
            self._tracker = NoiseTracker(settings.noise, ESTIMATION_WINDOW, settings.estimate_every, settings.threads)
        else:
            self._models = settings.noise

    @property
    def noise(self) -> tuple[Model, ...]:
        return self._models

    @property
    def sigma(self) -> float:
        return sigma_at(self._models[0], self._level)

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strength: float) -> None:
        self._level = typical_level(planes[0])
        if self._tracker:
            self._models = tuple(self._tracker.update(planes))
        for index, (plane, out) in enumerate(zip(planes, outs, strict=True)):
            self._filter(index, plane, out, strength)

    def _filter(self, index: int, plane: Image, out: Image, strength: float) -> None:
        model, window, threads = scaled(self._models[index], strength), self.settings.window, self.settings.threads
        if self.settings.method == "meer":
            meer(
                plane,
                model,
                max_window=window if isinstance(window, int) else DEFAULT_MAX_WINDOW,
                out=out,
                threads=threads,
            )
        else:
            options = {} if window is None else {"window": window}
            WINDOWED_FILTERS[self.settings.method](plane, model, out=out, threads=threads, **options)


class ZedStream(SpatialStream):
    """`zed`, retuned whenever the noise is estimated. Given a sigma, it makes one pass with a p to match."""

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        self._tuned: dict[int, Image] = {}
        self._in_use: dict[int, Image] = {}

    def _filter(self, index: int, plane: Image, out: Image, strength: float) -> None:
        p = np.multiply(self._passes(index, plane), strength)
        if plane.dtype.kind == "u":
            p = np.minimum(p.round(), np.iinfo(plane.dtype).max).astype(int)
        zed(plane, p[p > 0].tolist() or 0, method="direct", out=out, threads=self.settings.threads)

    def _passes(self, index: int, plane: Image) -> Passes:
        if self._tracker is None:
            return (P_PER_SIGMA * sigma_at(self._models[index], 0),)
        if self._tracker.fresh:
            tuned = tune_plane(_bands(plane), self.settings.threads, self.settings.bit_depth)
            if any(tuned) or index not in self._tuned:  # a blank frame has nothing to tune on
                self._tuned[index] = np.array((*tuned, 0)[:2], float)
        before = self._in_use.get(index, np.zeros(2))
        share = GLIDE if before[0] / JUMP < self._tuned[index][0] < before[0] * JUMP else 1
        self._in_use[index] = before + share * (self._tuned[index] - before)
        return tuple(self._in_use[index])


def _bands(plane: Image) -> Image:
    """Bands of rows from all over a large plane, stacked."""
    period = TUNING_BAND * max(1, plane.size // TUNING_PIXELS)
    return plane[np.arange(len(plane)) % period < TUNING_BAND]
