"""A quick look at every frame, for events that cannot wait for the next noise estimate."""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from rtfilter.core.images import Image
from rtfilter.noise.tracker import JUMP
from rtfilter.video.temporal.plane import PlaneState
from rtfilter.video.temporal.profile import white_shares
from rtfilter.video.temporal.sampler import Sampler
from rtfilter_kernels.engine.pool import run
from rtfilter_kernels.temporal.survey import share_changed, share_quiet

GRID = (6, 48)
SCENE_BAND = 3  # coarse enough that ordinary motion leaves it alike from frame to frame
REPEAT_LEVEL = 3  # fresh noise, however faint, changes some sample even at this size
BEYOND_NOISE = 4.0  # times the noise's energy: a window that changed so much did not by chance
UNRELATED = 0.5  # of a window's energy is new
QUIET_SHARE, MIN_VARIED_SHARE = 0.25, 0.125  # the quantile that stands for the noise; the windows it takes to tell
# A cut changes most windows at once. A pan may change as many, but builds up to it.
CUT_SHARE, CALM_SHARE = 0.6, 0.3


class Event(Enum):
    NOTHING = auto()
    REPEAT = auto()
    NEW_NOISE = auto()
    CUT = auto()


class Watch:
    def __init__(self, planes: Sequence[PlaneState], flat: float) -> None:
        self._planes, self._flat = planes, float(flat * white_shares()[0])
        self._fine, self._coarse = Sampler(planes[0], 0, GRID), Sampler(planes[0], SCENE_BAND, GRID)
        self._last: list[bytes] = []
        self._changed_share = self._quiet_energy = 0.0

    def look(self, noise: Image) -> Event:
        """`noise` is luma's profile so far. The first frame counts as a cut."""
        last, self._last = self._last, [plane.levels[REPEAT_LEVEL].tobytes() for plane in self._planes]
        if last == self._last:
            return Event.REPEAT
        run([self._fine.job(), self._coarse.job()], 1)
        cut, new_noise = self._is_cut(noise), self._noise_changed()
        if not last:
            self._changed_share = 0.0  # there was nothing to change from
        return Event.CUT if cut or not last else Event.NEW_NOISE if new_noise else Event.NOTHING

    def _is_cut(self, noise: Image) -> bool:
        least = float(BEYOND_NOISE * white_shares()[SCENE_BAND] * max(noise[SCENE_BAND].tolist()))
        before, self._changed_share = self._changed_share, share_changed(self._coarse.stacked, least, UNRELATED)
        return self._changed_share > CUT_SHARE and before < CALM_SHARE

    def _noise_changed(self) -> bool:
        """Whether the quiet windows' level has moved far from where it was when this last said so."""
        low, high = self._quiet_energy / JUMP**2, self._quiet_energy * JUMP**2
        varied, below_low, below_high = share_quiet(self._fine.stacked, self._flat, low, high)
        if varied < MIN_VARIED_SHARE or below_low < QUIET_SHARE < below_high:
            return False
        spatial, change, *_ = self._fine.windows
        noises = np.where(change > self._flat, np.minimum(spatial, change), spatial)[spatial > self._flat]
        self._quiet_energy = float(np.sort(noises)[int(QUIET_SHARE * len(noises))])
        return True
