"""Decide from each frame's survey how much of the residual is noise, and how far the background follows the light."""

import math

from rtfilter.temporal.stage import Event, FrameInfo
from rtfilter_kernels.temporal.background import Update
from rtfilter_kernels.temporal.foreground import HYSTERESIS, NEVER, Allowance
from rtfilter_kernels.temporal.kalman import MAX_LAG
from rtfilter_kernels.temporal.survey import Survey

GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples spread most evenly.
FLOOR = 0.05  # in squared quantisation steps; a smaller variance does not show
# The survey takes a change all over the view for noise. So it is believed only within this range of the map's variance,
# and up to a multiple of its own running mean: enough for chance, or in a coded stream for a key frame.
RATIO_RANGE, MOST_RISES, SURVEY_RATE = (0.3, 4.0), (1.1, 1.7), 0.1
# Gaussian noise has a spread of 1.1 if it is white, and 1.2 if it is as coarse as a camera's. A codec renews the noise
# in some blocks and not in others, which spreads it further.
SPREAD_RANGE, CODED_SPREADS = (1.1, 1.8), (1.25, 1.45)
FROZEN_DRIFT = 8.0  # Noise that drifts more stands still between key frames, so only those can show its spread.
CODED_DRIFT = 2.5  # A codec's noise lasts so much longer in some places than the survey finds in most.
ENERGY_LIMITS = (4, 6)  # in powers of the spread: where the energy's evidence begins, and where it is certain
UNEVEN_JITTER = 3.0  # A lamp's flicker is uneven, and at its height adds up to so many times the means' variance.
LASTING_RATE = 1 / 128  # An offset that lasts for seconds is no jitter, and is left to each tile to follow.
MOST_GAIN = 0.5  # A greater change of light is no longer the same picture.
AHEAD_WEIGHT = 2  # A later frame counts twice against the background's, since the filter also smooths it.


class SurveyTracker:
    """Follow one plane's surveys through time, and turn each into the numbers that the kernels work by."""

    def __init__(self, step: float, *, is_rounded: bool) -> None:
        """`step` is the frames' quantisation step, and `is_rounded` says whether the background is in integers."""
        self._floor = FLOOR * step**2
        self._is_rounded = is_rounded
        self.reset()

    def reset(self) -> None:
        """Forget the surveys so far."""
        self._age, self._lasting_offset = 0, 0.0
        self._usual_ratios, self._spread = [1.0] * 3, CODED_SPREADS[0]

    def __call__(
        self, found: Survey, frame: FrameInfo, strength: float, settled: int, ahead: int, may_sleep: bool
    ) -> tuple[Allowance, Update]:
        """`settled` is the count of a tile in which nothing has happened lately. The result has seen `ahead` frames."""
        self._age += 1
        coded = _within((self._spread - CODED_SPREADS[0]) / (CODED_SPREADS[1] - CODED_SPREADS[0]), 0, 1)
        rise = MOST_RISES[0] + coded * (MOST_RISES[1] - MOST_RISES[0])
        near, wide, energy = self._believed(found, rise, has_jumped=frame.event is Event.NOISE_JUMP)
        uneven = 1 + UNEVEN_JITTER * min(abs(found.offset) / MAX_LAG, 1) ** 2
        near, wide = (max(own, min(each, own * uneven)) for own, each in zip((near, wide), found, strict=False))
        least, most = (self._spread**power for power in ENERGY_LIMITS)
        is_new = frame.event is not Event.REPEAT
        allowance = Allowance(
            near=near,
            wide=wide,
            energy=energy,
            drift=found.drift * CODED_DRIFT**coded,
            coded=coded,
            floor=self._floor,
            least_energy=least,
            most_energy=most,
            hysteresis=least ** (1 - 1 / HYSTERESIS),
            per_octave=1 / math.log2(self._spread),
            offset=found.offset,
            settled=settled,
            is_new=is_new,
            sleeps_from=settled if may_sleep and strength >= 1 else NEVER,
        )
        # As in the Kalman stage, a jitter in the brightness is steadied, and only a greater change is followed.
        change = math.sqrt(found.offset**2 + found.gain**2 * found.contrast)
        followed = is_new * (1 - MAX_LAG / max(change, MAX_LAG))
        gain = _within(followed * found.gain, -MOST_GAIN, MOST_GAIN)
        self._lasting_offset += is_new * LASTING_RATE * ((1 - followed) * found.offset - self._lasting_offset)
        return allowance, Update(
            is_new=is_new,
            strength=min(strength, 1) ** 2,
            ahead=AHEAD_WEIGHT * ahead,
            settled=settled,
            noise=energy,
            jitter=found.offset - self._lasting_offset,
            shift=followed * found.offset - gain * found.level,
            gain=gain,
            dither=self._is_rounded * (self._age * GOLDEN % 1 - 0.5),
        )

    def _believed(self, found: Survey, rise: float, *, has_jumped: bool) -> list[float]:
        """Return the first three variances as far as they can be noise, and add the survey to the running means."""
        ratios = [_within(ratio, *RATIO_RANGE) for ratio in found[:3]]
        usual = ratios if has_jumped else self._usual_ratios
        ratios = [min(new, rise * max(old, 1)) for new, old in zip(ratios, usual, strict=True)]
        rate = max(1 / (self._age + 1), SURVEY_RATE)
        self._usual_ratios = [old + rate * (new - old) for new, old in zip(ratios, usual, strict=True)]
        spread = SPREAD_RANGE[1] if found.drift > FROZEN_DRIFT else _within(found.spread, *SPREAD_RANGE)
        self._spread += rate * (spread - self._spread)
        return ratios


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
