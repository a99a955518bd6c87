"""Find the colour of the lamp from the palest parts of a picture, and the gains that take its cast out."""

import numpy as np

from rtfilter.core.images import Image

LUMINANCE = np.array([0.2126, 0.7152, 0.0722])
CLIPPED = 0.94  # A channel with more light than this has lost its colour.
PALEST_SHARE = 0.03  # of the picture, by the weakest channel, stand for white
# They must be this share of it at least, and have this share of the light of the palest of any colour.
LEAST_SHARE, LEAST_LIGHT = 0.01, 0.4
# Lamps lie near one line in the logarithms of their colour: red / green is about (green / blue) ** LOCUS_SLOPE. Their
# warmth, log(red / blue), goes from an overcast sky's to a dimmed bulb's. Their tint, which is the distance from the
# line, goes from a fluorescent tube's green to well short of any skin's, at 0.3 and more.
LOCUS_SLOPE, WARMTHS, TINTS = 0.6, (-0.5, 2.4), (-0.4, 0.2)
SMOOTHING = 0.03  # of the way that a frame covers: someone in a cream shirt who passes by hardly shows


def lamp_colour(light: Image) -> Image | None:
    """Return the logarithms of the lamp's red, green and blue, from rows of those; None if nothing could be white."""
    light = light[(light.max(axis=1) < CLIPPED) & (light.min(axis=1) > 0)]
    if not (count := round(PALEST_SHARE * len(light))):
        return None
    weakest, (red, green, blue) = light.min(axis=1), np.log(light.T)
    warmth, tint = red - blue, red - green - LOCUS_SLOPE * (green - blue)
    could_be_white = (WARMTHS[0] < warmth) & (warmth < WARMTHS[1]) & (TINTS[0] < tint) & (tint < TINTS[1])
    candidates = np.flatnonzero(could_be_white & (weakest >= LEAST_LIGHT * np.partition(weakest, -count)[-count]))
    if len(candidates) < LEAST_SHARE * len(light):
        return None
    colour = light[candidates[np.argsort(weakest[candidates])[-count:]]].mean(axis=0)
    return np.log(colour / (colour @ LUMINANCE))


class AutoWhiteBalance:
    """Move gradually toward the lamp's colour as it was last seen."""

    def __init__(self) -> None:
        self._seen: Image | None = None
        self._lamp = np.zeros(3)
        self._has_begun = False

    def meter(self, light: Image) -> None:
        """Look at rows of red, green and blue from a frame."""
        if (colour := lamp_colour(light)) is not None:
            self._seen = colour

    def next_gains(self) -> list[float]:
        """Return the next frame's gains of red, green and blue, which keep the luminance of white."""
        if self._seen is not None:
            self._lamp += (self._seen - self._lamp) * (SMOOTHING if self._has_begun else 1)
        self._has_begun = True
        return np.exp(-self._lamp).tolist()
