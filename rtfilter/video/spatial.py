"""The papers' filters on video: each frame is filtered on its own, and only the noise is followed through time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rtfilter.core.images import Image, typical_level
from rtfilter.filters.kuan import kuan
from rtfilter.filters.lee import lee
from rtfilter.filters.local import ESTIMATION_WINDOW
from rtfilter.filters.meer import meer
from rtfilter.filters.zed import Passes, tune_plane, zed
from rtfilter.noise.estimate import no_noise, try_estimate
from rtfilter.noise.models import Model, scaled, sigma_at
from rtfilter.noise.tracker import SMOOTHING, has_jumped
from rtfilter.video.filter import Settings, VideoFilter

# Each filter that takes a noise model, and its name for the Denoiser's `window`.
WINDOWED_FILTERS: dict[str, tuple[Callable[..., Image], str]] = {
    "lee": (lee, "window"),
    "kuan": (kuan, "window"),
    "meer": (meer, "max_window"),
}
QUICK_GRID = (8, 64)  # enough windows to notice a jump in the noise between estimates, at a tenth of the cost
P_PER_SIGMA = 2.0  # where one pass of zed has its least error on photographs
TUNING_PIXELS = 100_000  # Russo tuned on 256x256; more would only make the tuning frames late
TUNING_BAND = 16  # rows


class SpatialFilter(VideoFilter):
    """Run `lee`, `kuan` or `meer` on each plane, with a noise model that is estimated every few frames."""

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        self._models: tuple[Model, ...] = () if isinstance(settings.noise, str) else settings.noise
        self._estimates: dict[int, tuple[Model, float]] = {}  # by plane, with the log factor that eases it in
        self._brightness = 0.0
        self._age = 0  # frames since the last estimate
        self._quick_sigma = 0.0  # at the last estimate

    @property
    def noise(self) -> tuple[Model, ...]:
        return self._models

    @property
    def sigma(self) -> float:
        return sigma_at(self._models[0], self._brightness)

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strength: float) -> None:
        self._brightness = typical_level(planes[0])
        if isinstance(kind := self.settings.noise, str):
            if self._estimate_is_due(planes[0]):
                for index, plane in enumerate(planes):
                    self._estimate(index, plane, kind)
            self._estimates = {i: (model, lag * (1 - SMOOTHING)) for i, (model, lag) in self._estimates.items()}
            self._models = tuple(self._model_in_use(index, kind) for index in range(len(planes)))
        for index, (plane, out) in enumerate(zip(planes, outs, strict=True)):
            self._filter(index, plane, out, strength)

    def _estimate_is_due(self, luma: Image) -> bool:
        """Count a frame, and return whether its turn has come or a quick estimate shows that the noise has jumped."""
        (model,) = try_estimate(luma, "additive", ESTIMATION_WINDOW, 1, QUICK_GRID)
        sigma = sigma_at(model, 0) if model else 0.0
        is_due = self._age % self.settings.estimate_every == 0 or (sigma > 0 and has_jumped(self._quick_sigma, sigma))
        if is_due:
            self._age = 0
            self._quick_sigma = sigma or self._quick_sigma
        self._age += 1
        return is_due

    def _estimate(self, index: int, plane: Image, kind: str) -> None:
        """Estimate one plane's noise. If nothing in the plane shows it, the last estimate stays."""
        (model,) = try_estimate(plane, kind, ESTIMATION_WINDOW, self.settings.threads)
        if model is not None:
            level = typical_level(plane)
            in_use = sigma_at(self._model_in_use(index, kind), level)
            self._estimates[index] = model, _easing(in_use, sigma_at(model, level))

    def _model_in_use(self, index: int, kind: str) -> Model:
        if index not in self._estimates:
            return no_noise(kind)
        model, lag = self._estimates[index]
        return scaled(model, math.exp(lag))

    def _filter(self, index: int, plane: Image, out: Image, strength: float) -> None:
        function, window_name = WINDOWED_FILTERS[self.settings.method]
        options = {} if self.settings.window is None else {window_name: self.settings.window}
        function(plane, scaled(self._models[index], strength), out=out, threads=self.settings.threads, **options)


class ZedFilter(SpatialFilter):
    """Run `zed` on each plane, tuned whenever the noise is estimated. Given a sigma, it makes one pass to match."""

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        self._tuned: dict[int, Image] = {}
        self._in_use: dict[int, Image] = {}

    def _estimate(self, index: int, plane: Image, kind: str) -> None:
        super()._estimate(index, plane, kind)
        tuned = tune_plane(_sample_rows(plane), self.settings.threads, self.settings.bit_depth)
        if any(tuned) or index not in self._tuned:  # a blank frame has nothing to tune on
            self._tuned[index] = np.array((*tuned, 0)[:2], float)

    def _filter(self, index: int, plane: Image, out: Image, strength: float) -> None:
        p = np.multiply(self._passes(index), strength)
        if plane.dtype.kind == "u":
            p = np.minimum(p.round(), np.iinfo(plane.dtype).max).astype(int)
        zed(plane, p[p > 0].tolist() or 0, method="direct", out=out, threads=self.settings.threads)

    def _passes(self, index: int) -> Passes:
        """Return the p of each pass for this frame."""
        if index not in self._tuned:
            return (P_PER_SIGMA * sigma_at(self._models[index], 0),)
        before = self._in_use.get(index, np.zeros(2))
        share = 1 if has_jumped(before[0], self._tuned[index][0]) else SMOOTHING
        self._in_use[index] = before + share * (self._tuned[index] - before)
        return tuple(self._in_use[index])


def _easing(in_use: float, measured: float) -> float:
    """Return the logarithm of the factor that takes a new measurement from the level in use to its own."""
    return 0.0 if has_jumped(measured, in_use) else math.log(in_use / measured)


def _sample_rows(plane: Image) -> Image:
    """Return bands of rows from all over a large plane, stacked."""
    period = TUNING_BAND * max(1, plane.size // TUNING_PIXELS)
    return plane[np.arange(len(plane)) % period < TUNING_BAND]
