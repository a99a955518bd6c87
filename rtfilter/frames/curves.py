"""The transfer curves by which a signal stands for light, and the curves that scale that light in the signal."""

from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image
from rtfilter_kernels.look import FIXED_ONE, Lift

KNEE = 0.75  # Above this share of white, a lifted signal rolls off. Skin lies mostly below it.
SHOULDER_POWER = 8  # as in the kernel
# With this gain, a cubic that is as wide as the curve's toe fits best. Its best width falls by this power of the gain.
FITTING_GAIN, NARROWING = 8, 0.2


class Curve(NamedTuple):
    """Light is ((signal + offset) / (1 + offset)) ** exponent, but up to the `toe` in proportion to the signal."""

    exponent: float
    offset: float = 0.0
    toe: float = 0.04

    def light(self, signal: Image | float) -> Image:
        upper = np.maximum(signal, self.toe)
        return ((upper + self.offset) / (1 + self.offset)) ** self.exponent * (signal / upper)

    def lift(self, gain: float, black: float, white: float, *, is_fixed_point: bool) -> Lift:
        """Return the curve that multiplies the light by a `gain` of 1 or more. Above the toe, that is a line."""
        slope, span, one = gain ** (1 / self.exponent), white - black, FIXED_ONE if is_fixed_point else 1
        rise, width = (slope - 1) * self.offset, self.toe * (FITTING_GAIN / gain) ** NARROWING
        knee = max((KNEE - rise) / slope, KNEE / gain)
        toe_end, knee = (black + each * span for each in (width, knee))
        if is_fixed_point:
            black, white, toe_end, knee = map(round, (black, white, toe_end, knee))
        rise *= span
        room = span - slope * (knee - black) - rise * (1 - max((toe_end - knee) / (toe_end - black), 0) ** 3)
        # The shoulder leaves the line at the line's own slope, as far as it can do so and still rise all the way.
        curved = min((slope * (white - knee) - room) / (SHOULDER_POWER - 1), room)
        return Lift(
            slope=slope,
            black=black,
            white=white,
            toe_end=toe_end,
            toe_steepness=one / (toe_end - black),
            toe_weight=rise / one,
            knee=knee,
            shoulder_steepness=one / (white - knee),
            straight_weight=(room - curved) / one,
            curved_weight=curved / one,
            offset=black + rise,
        )


SRGB, BT709 = Curve(2.4, 0.055, 0.04045), Curve(1 / 0.45, 0.099, 0.081)
LINEAR_CODE = 8
# By their numbers in ITU-T H.273. PQ and HLG are no such curves, but these follow them from shadows to mid-tones.
_CURVES = dict.fromkeys((1, 6, 7, 11, 12, 14, 15), BT709) | {
    4: Curve(2.2),
    5: Curve(2.8),
    LINEAR_CODE: Curve(1.0),
    16: Curve(6.5, 0.2, 0.1),
    18: Curve(2.0),
}


def curve_for(code: int) -> Curve:
    """Return the curve with this number in ITU-T H.273, or sRGB's for any that names none."""
    return _CURVES.get(code, SRGB)
