"""Following the noise of a video with an estimate every so many frames."""

import math
from collections.abc import Sequence

from rtfilter.core.images import Image, typical_level
from rtfilter.noise.estimate import no_noise, try_estimate
from rtfilter.noise.models import Model, scaled, sigma_at
from rtfilter_kernels.local.moments import Window

GLIDE = 0.15  # share of the way to a new estimate covered each frame: quick, but too smooth to see as a pulse
JUMP = 1.5  # a change in sigma by more than this factor is a change of light, and is taken at once
PROBE_GRID = (8, 64)  # enough windows to notice such a change between estimates, at a tenth of the cost


class NoiseTracker:
    """The noise model of each plane, for one window size."""

    def __init__(self, name: str, window: Window, every: int, threads: int | None) -> None:
        self._name, self._window, self._every, self._threads = name, window, every, threads
        self._targets: dict[int, Model] = {}
        self._lag: dict[int, float] = {}  # log of (sigma in use / the target's sigma)
        self._age = 0
        self._probed = 0.0
        self.fresh = False  # whether the last frame brought a new estimate

    def update(self, planes: Sequence[Image]) -> list[Model]:
        probed = self._probe(planes[0])
        changed = probed > 0 and not self._probed / JUMP < probed < self._probed * JUMP
        self.fresh = self._age % self._every == 0 or changed
        if self.fresh:
            self._age, self._probed = 0, probed or self._probed
            for index, plane in enumerate(planes):
                self._estimate(index, plane)
        self._age += 1
        self._lag = {index: lag * (1 - GLIDE) for index, lag in self._lag.items()}
        return [self._in_use(index) for index in range(len(planes))]

    def _probe(self, plane: Image) -> float:
        (model,) = try_estimate(plane, "additive", self._window, 1, PROBE_GRID)
        return sigma_at(model, 0) if model else 0.0

    def _estimate(self, index: int, plane: Image) -> None:
        (model,) = try_estimate(plane, self._name, self._window, self._threads)
        if model is None:  # nothing usable: keep the last estimate
            return
        level = typical_level(plane)
        before, now = sigma_at(self._in_use(index), level), sigma_at(model, level)
        self._targets[index] = model
        self._lag[index] = math.log(before / now) if now / JUMP < before < now * JUMP else 0.0

    def _in_use(self, index: int) -> Model:
        if index not in self._targets:
            return no_noise(self._name)
        return scaled(self._targets[index], math.exp(self._lag[index]))
