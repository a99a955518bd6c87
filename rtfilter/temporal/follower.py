"""Following a plane's noise profile through a video."""

import numpy as np

from rtfilter.images import glance
from rtfilter.streams.tracker import GLIDE, JUMP
from rtfilter.temporal.plane import BANDS, PlaneState
from rtfilter.temporal.profile import KNOT_BRIGHTNESS, MEASURED_BANDS, NoiseProfile, measure, white_shares
from rtfilter.temporal.sampler import Sampler
from rtfilter_kernels.engine.pool import Job
from rtfilter_kernels.temporal import KNOTS

GRID = (24, 96)  # windows sampled down and across each band
SETTLING = (0, 1, 2, 4, 8)  # frames after a start or an upset on which to measure, whatever the period
GLIDE_FRAMES = 24  # by then the rest of the way is too small to matter


class NoiseFollower:
    """`variances` holds, for each band and knot, that of equally strong white noise, in the pyramid's unit."""

    def __init__(self, plane: PlaneState, flat: float, every: int, turn: int, given: float | None) -> None:
        """Planes with different `turn`s measure on different frames, which keeps every frame on time."""
        self._plane, self._flat, self._every, self._turn = plane, flat, every, turn
        self._samplers = [Sampler(plane, band, GRID) for band in range(MEASURED_BANDS if given is None else 0)]
        self.variances = self._target = np.full((BANDS, KNOTS), given or 0.0)
        self._age = self._gliding = 0
        self._paired = self._sampling = False
        self._strength: float | None = None

    def upset(self, *, cut: bool) -> None:
        """The noise may have changed. Across a cut, a frame's change says nothing of it."""
        self._age = 0
        self._sampling &= not cut

    def jobs(self) -> list[Job]:
        """Sample this frame if it is to be measured, or the next one is."""
        self._paired, self._sampling = self._sampling, self._due(self._age) or self._due(self._age + 1)
        return [sampler.job() for sampler in self._samplers] if self._sampling else []

    def update(self) -> None:
        """Once the jobs have run, move on by a frame."""
        if self._samplers and self._due(self._age):
            self._measure()
        self._age += 1

    def hand_over(self, strength: float) -> None:
        """Give the plane its noise for this frame."""
        if self._gliding or strength != self._strength:
            self.variances = self.variances + GLIDE * (self._target - self.variances)
            self._gliding, self._strength = max(self._gliding - 1, 0), strength
            self._plane.set_noise(self.variances * (white_shares()[:, None] * strength**2))

    def profile(self, black: float, gain: float) -> NoiseProfile:
        """In the units of a frame whose (sample - black) * gain is the pyramid's."""
        variances = self.variances
        # Each band holds three quarters of the frequencies that the one before it left.
        by_knot = 0.75 * 0.25 ** np.arange(BANDS) @ variances + 0.25**BANDS * variances[-1]
        total = np.interp(glance(self._plane.brightness[2]), KNOT_BRIGHTNESS, by_knot).mean()
        return NoiseProfile(
            sigma=float(np.sqrt(total) / gain),
            brightness=tuple((KNOT_BRIGHTNESS / gain + black).tolist()),
            bands=tuple(map(tuple, (np.sqrt(variances) / gain).tolist())),
        )

    def _due(self, age: int) -> bool:
        return age in SETTLING or (age - self._turn) % self._every == 0

    def _measure(self) -> None:
        found = measure([sampler.windows for sampler in self._samplers], paired=self._paired, flat=self._flat)
        if found is None:  # nothing usable: keep the last estimate
            return
        known = self._target.any()
        if known and not self._paired:  # one frame alone cannot tell texture from noise, so it may only lower it
            found = np.minimum(found, self._target)
        sudden = not known or self._age <= 1 or abs(np.log(found[:2] / self._target[:2]).mean()) > 2 * np.log(JUMP)
        self._target = found if sudden else np.sqrt(found * self._target)
        self.variances = found if sudden else self.variances
        self._gliding = GLIDE_FRAMES
