"""Noise described by scale and by brightness, as the methods that work through time measure it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseProfile:
    """The noise of one plane, in the frame's own units.

    `bands[scale][i]` is the sigma that white noise would need to be as strong at that scale, finest first, where the
    luma is `brightness[i]`. `sigma` sums that over all scales and averages it over the plane.
    """

    sigma: float
    brightness: tuple[float, ...]
    bands: tuple[tuple[float, ...], ...]
