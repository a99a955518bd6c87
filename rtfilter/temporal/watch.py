"""A quick look at every frame, for events that cannot wait for the next noise estimate."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from rtfilter.images import Image
from rtfilter.streams.tracker import JUMP
from rtfilter.temporal.plane import PlaneState
from rtfilter.temporal.profile import LIVE_SHARE, white_shares
from rtfilter.temporal.sampler import Sampler
from rtfilter_kernels.engine.pool import run

GRID = (6, 48)
SCENE_BAND = 3  # coarse enough that ordinary motion leaves it alike from frame to frame
REPEAT_LEVEL = 3  # fresh noise, however faint, changes some sample even at this size
BEYOND_NOISE = 4.0  # times the noise's energy: a window that changed so much did not by chance
UNRELATED = 0.5  # of a window's energy is new
# A cut changes most windows at once. A pan may change as many, but builds up to it.
CUT_SHARE, CALM_SHARE = 0.6, 0.3


class Event(Enum):
    NOTHING = auto()
    REPEAT = auto()
    NEW_NOISE = auto()
    CUT = auto()


class Watch:
    def __init__(self, planes: Sequence[PlaneState], flat: float) -> None:
        self._planes, self._flat = planes, flat * white_shares()[0]
        self._fine, self._coarse = Sampler(planes[0], 0, GRID), Sampler(planes[0], SCENE_BAND, GRID)
        self._last: list[Image] = []
        self._changed_share = self._quiet_energy = 0.0

    def look(self, noise: Image) -> Event:
        """`noise` is luma's profile so far. The first frame counts as a cut."""
        levels, last = [plane.levels[REPEAT_LEVEL] for plane in self._planes], self._last
        if last and all(map(np.array_equal, levels, last)):
            return Event.REPEAT
        self._last = [level.copy() for level in levels]
        run([self._fine.job(), self._coarse.job()], 1)
        if not last or self._is_cut(noise):
            return Event.CUT
        return Event.NEW_NOISE if self._noise_changed() else Event.NOTHING

    def _is_cut(self, noise: Image) -> bool:
        spatial, change, *_ = self._coarse.windows
        least = BEYOND_NOISE * white_shares()[SCENE_BAND] * noise[SCENE_BAND].max()
        before = self._changed_share
        self._changed_share = np.count_nonzero(change > np.maximum(UNRELATED * spatial, least)) / spatial.size
        return bool(self._changed_share > CUT_SHARE and before < CALM_SHARE)

    def _noise_changed(self) -> bool:
        spatial, change, *_ = self._fine.windows
        energies = np.minimum(spatial, change)[spatial > self._flat]
        if energies.size <= spatial.size // 8:
            return False
        if np.count_nonzero(energies > self._flat) < LIVE_SHARE * energies.size:
            energies = spatial[spatial > self._flat]
        quartile = float(np.partition(energies, energies.size // 4)[energies.size // 4])
        changed = not self._quiet_energy / JUMP**2 < quartile < self._quiet_energy * JUMP**2
        if changed:
            self._quiet_energy = quartile
        return changed
