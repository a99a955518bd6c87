"""Follow a noise level through time: smoothly, unless it jumps."""

from collections.abc import Sequence

import numpy as np

SMOOTHING = 0.15  # the share of the way to a new measurement that each frame covers: quick, but no visible pulse
RESET_RATIO = 1.5  # a change in sigma by more than this factor is a change of light, and is taken at once


def has_jumped(before: float, now: float, ratio: float = RESET_RATIO) -> bool:
    """Return whether two sigmas differ too much to be measurements of the same noise."""
    return not before / ratio < now < before * ratio


class NoiseTracker:
    """Smooth positive levels that are measured now and then, by moving their `logs` toward the last measurement."""

    def __init__(self, levels: Sequence[float]) -> None:
        self.measure(levels)
        self.logs = self._targets

    def measure(self, levels: Sequence[float]) -> None:
        """Set the levels to move toward."""
        self._targets: list[float] = np.log(levels).tolist()

    def advance(self, share: float = SMOOTHING) -> None:
        """Move this share of the way that is left."""
        self.logs = [old + share * (new - old) for old, new in zip(self.logs, self._targets, strict=True)]
