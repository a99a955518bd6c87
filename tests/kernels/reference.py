"""The brightening curve, in plain NumPy."""

import numpy as np


def lift_factor(level, gain):
    return gain / (1 + np.clip(level, 0, 1) ** 4 * (gain**4 - 1)) ** 0.25
