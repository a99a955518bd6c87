"""Following a plane's noise profile through a video.

`noise.tracker` follows a model that one frame gives. A profile takes several frames, and has a level for each band.
"""

import numpy as np

from rtfilter.core.images import Image, glance
from rtfilter.noise.profile import NoiseProfile
from rtfilter.noise.tracker import GLIDE
from rtfilter.video.temporal import spectra
from rtfilter.video.temporal.plane import BANDS, PlaneState
from rtfilter.video.temporal.profile import KNOT_BRIGHTNESS, MEASURED_BANDS, measure, white_shares
from rtfilter.video.temporal.sampler import Sampler
from rtfilter_kernels.engine.pool import Job
from rtfilter_kernels.temporal.band_samples import ORDERS
from rtfilter_kernels.temporal.kalman import KNOTS

GRID = (24, 96)  # windows sampled down and across each band
SETTLING = (0, 1, 2, 3, 5, 8)  # frames after a start or an upset on which to measure, whatever the period
PLAIN_RISE = 6.0  # from the first band to the third, in variance: what a camera's noise seldom exceeds
GLIDE_FRAMES = 12  # what is then left of the way waits for the next measurement


class NoiseFollower:
    """`variances` holds, for each band and knot, that of equally strong white noise, in the pyramid's unit."""

    def __init__(self, plane: PlaneState, flat: float, every: int, turn: int, given: float | None) -> None:
        """Planes with different `turn`s measure on different frames, which keeps every frame on time."""
        self._plane, self._flat, self._every, self._turn = plane, flat, every, turn
        self._given = given is not None
        self._samplers: list[Sampler] = []
        self.variances = self._target = np.full((BANDS, KNOTS), given or 0.0)
        self.silent = not given  # whether there is no noise at all
        self._age = self._gliding = self._sampled = 0
        self._spectra: Image | None = None
        self._patches: spectra.Patches | None = None
        self._cut = False
        self._confirmed = False  # by more than a single frame
        self._strength: float | None = None

    def upset(self, *, cut: bool) -> None:
        """The noise may have changed. Across a cut, a frame's change says nothing of it."""
        self._age = 0
        self._sampled, self._cut = 0 if cut else self._sampled, cut

    def jobs(self) -> list[Job]:
        """Sample this frame if a measurement will need it."""
        if self._given or not any(self._due(self._age + ahead) for ahead in range(ORDERS)):
            self._samplers, self._sampled = [], 0
            return []
        self._samplers = self._samplers or [Sampler(self._plane, band, GRID) for band in range(MEASURED_BANDS)]
        self._sampled += 1
        return [sampler.job() for sampler in self._samplers]

    def update(self, luma: "NoiseFollower | None" = None) -> None:
        """Once the jobs have run, move on by a frame. Chroma is told of its luma."""
        due = bool(self._samplers) and self._due(self._age)
        # The spectra are taken one and two frames ahead of a periodic measurement, which spreads their cost.
        if self._samplers and (self._age <= SETTLING[-1] or not due or self._every < ORDERS):
            self._compare_spectra()
        if due:
            self._measure(luma)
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

    def _compare_spectra(self) -> None:
        before, self._spectra = self._spectra, spectra.magnitudes(self._plane.levels[0])
        self._patches = None
        if self._sampled > 1 and before is not None and self._spectra is not None:
            self._patches = spectra.compare(before, self._spectra)

    def _measure(self, luma: "NoiseFollower | None") -> None:
        windows = [sampler.windows for sampler in self._samplers]
        found = measure(
            windows, frames=self._sampled, flat=self._flat, patches=self._patches, luma=luma._target if luma else None
        )
        paired = self._sampled > 1
        if found is None and paired and not self._confirmed:  # what never changes is texture, not noise
            found = np.zeros_like(self._target)
        elif found is None:  # nothing usable: keep the last estimate
            return
        else:
            self._confirmed |= paired
        known = not self.silent
        # One frame may show texture, so it raises the level only in a new scene, and only if it looks like noise.
        if known and not paired and not (self._cut and found[2].mean() < PLAIN_RISE * found[0].mean()):
            found = np.minimum(found, self._target)
        sudden = not (known and found.any()) or self._age < ORDERS
        self._target = found if sudden else np.sqrt(found * self._target)
        self.variances = found if sudden else self.variances
        self.silent = not self._target.any()
        self._gliding = GLIDE_FRAMES
