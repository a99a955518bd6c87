"""The papers' filters on video: each frame is filtered on its own, and only the noise is followed through time."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.images import Image, approximate_median
from rtfilter.filters.kuan import kuan
from rtfilter.filters.lee import lee
from rtfilter.filters.local import ESTIMATION_WINDOW
from rtfilter.filters.meer import meer
from rtfilter.filters.zed import Passes, tune_plane, zed
from rtfilter.noise.estimate import no_noise, try_estimate
from rtfilter.noise.models import Model, scaled, sigma_at
from rtfilter.noise.tracker import NoiseTracker, has_jumped
from rtfilter.video.filter import Settings, VideoFilter

# Each filter that takes a noise model, and its name for the Denoiser's `window`.
WINDOWED_FILTERS: dict[str, tuple[Callable[..., Image], str]] = {
    "lee": (lee, "window"),
    "kuan": (kuan, "window"),
    "meer": (meer, "max_window"),
}
QUICK_GRID = (8, 64)  # enough windows to notice a jump in the noise between estimates, at a tenth of the cost
P_PER_SIGMA = 2.0  # where one pass of zed has its least error on photographs
# This share of the first pass's p stands for no second pass, since the tracker needs positive levels.
LEAST_P_SHARE = 0.02
TUNING_PIXELS = 100_000  # Russo tuned on 256x256; more would only make the tuning frames late
TUNING_BAND = 16  # rows


class SpatialFilter(VideoFilter):
    """Run `lee`, `kuan` or `meer` on each plane, with a noise model that is estimated every few frames."""

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        self._models: tuple[Model, ...] = () if isinstance(settings.noise, str) else settings.noise
        self._estimates: dict[int, tuple[Model, NoiseTracker]] = {}  # by plane, with the factor that eases it in
        self._brightness = 0.0
        self._age = 0  # frames since the last estimate
        self._quick_sigma = 0.0  # at the last estimate

    @property
    def noise(self) -> tuple[Model, ...]:
        return self._models

    @property
    def sigma(self) -> float:
        return sigma_at(self._models[0], self._brightness)

    def __call__(self, planes: Sequence[Image], outs: Sequence[Image], strengths: Sequence[float]) -> None:
        self._brightness = approximate_median(planes[0])
        if isinstance(kind := self.settings.noise, str):
            if self._estimate_is_due(planes[0]):
                for index, plane in enumerate(planes):
                    self._estimate(index, plane, kind)
            for _, tracker in self._estimates.values():
                tracker.advance()
            self._models = tuple(self._model_in_use(index, kind) for index in range(len(planes)))
        with ambiguity.ignored():  # The Denoiser has judged the frame as a whole.
            for index, (plane, out, strength) in enumerate(zip(planes, outs, strengths, strict=True)):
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
            level = approximate_median(plane)
            in_use = sigma_at(self._model_in_use(index, kind), level)
            self._estimates[index] = model, _easing(in_use, sigma_at(model, level))

    def _model_in_use(self, index: int, kind: str) -> Model:
        if index not in self._estimates:
            return no_noise(kind)
        model, tracker = self._estimates[index]
        return scaled(model, math.exp(tracker.logs[0]))

    def _filter(self, index: int, plane: Image, out: Image, strength: float) -> None:
        function, window_name = WINDOWED_FILTERS[self.settings.method]
        options = {} if self.settings.window is None else {window_name: self.settings.window}
        function(plane, scaled(self._models[index], strength), out=out, threads=self.settings.threads, **options)


class ZedFilter(SpatialFilter):
    """Run `zed` on each plane, tuned whenever the noise is estimated. Given a sigma, it makes one pass to match."""

    def __init__(self, settings: Settings, first: Image) -> None:
        super().__init__(settings, first)
        self._trackers: dict[int, NoiseTracker] = {}  # by plane, of the p of both passes

    def _estimate(self, index: int, plane: Image, kind: str) -> None:
        super()._estimate(index, plane, kind)
        tuned = tune_plane(_sample_rows(plane), self.settings.threads, self.settings.bit_depth)
        if not any(tuned):  # a blank frame has nothing to tune on
            return
        levels = [max(p, LEAST_P_SHARE * tuned[0]) for p in (*tuned, 0)[:2]]
        if index not in self._trackers or has_jumped(self._passes(index)[0], tuned[0]):
            self._trackers[index] = NoiseTracker(levels)
        self._trackers[index].measure(levels)

    def _filter(self, index: int, plane: Image, out: Image, strength: float) -> None:
        if index in self._trackers:
            self._trackers[index].advance()
        p = np.multiply(self._passes(index), strength)
        if plane.dtype.kind == "u":
            p = np.minimum(p.round(), np.iinfo(plane.dtype).max).astype(int)
        zed(plane, p[p > 0].tolist() or 0, method="direct", out=out, threads=self.settings.threads)

    def _passes(self, index: int) -> Passes:
        """Return the p of each pass for this frame."""
        if not isinstance(self.settings.noise, str):
            return (P_PER_SIGMA * sigma_at(self._models[index], 0),)
        if index not in self._trackers:
            return (0,)
        first, second = np.exp(self._trackers[index].logs)
        return (first, second) if second > 2 * LEAST_P_SHARE * first else (first,)


def _easing(in_use: float, measured: float) -> NoiseTracker:
    """Return a tracker of the factor that takes a new measurement from the level in use to its own."""
    tracker = NoiseTracker([1.0 if has_jumped(measured, in_use) else in_use / measured])
    tracker.measure([1.0])
    return tracker


def _sample_rows(plane: Image) -> Image:
    """Return bands of rows from all over a large plane, stacked."""
    period = TUNING_BAND * max(1, plane.size // TUNING_PIXELS)
    return plane[np.arange(len(plane)) % period < TUNING_BAND]
