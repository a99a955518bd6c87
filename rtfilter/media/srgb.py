"""The sRGB transfer curve of IEC 61966-2-1, by which integer pictures are shown. White is 1 on both sides."""

import numpy as np

from rtfilter.core.images import Image

KNEE, SLOPE, OFFSET, GAMMA = 0.0031308, 12.92, 0.055, 2.4  # It is a line up to the knee, and then a power.
NOTE = "linear light is written with the sRGB curve; --transfer linear applies none"


def from_linear(light: Image) -> Image:
    return np.where(light > KNEE, (1 + OFFSET) * np.maximum(light, KNEE) ** (1 / GAMMA) - OFFSET, SLOPE * light)


def to_linear(values: Image) -> Image:
    return np.where(values > SLOPE * KNEE, ((values + OFFSET) / (1 + OFFSET)) ** GAMMA, values / SLOPE)
