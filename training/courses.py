"""What each model learns from, for how long, and what counts against it. Errors are in squared 8-bit levels."""

import math
from typing import NamedTuple

from training.footage import Mix


class Course(NamedTuple):
    mix: Mix
    rounds: int
    clips: int  # for each worker, in each round
    steps: int  # for luma's model, in each round
    invisible: float  # of a squared step: a smaller error does not show
    unharmed: float  # a clean frame with less error looks the same
    clean_power: int  # of the differences from a clean frame; above 2, a lost dot counts for more than a faint haze
    harm_weight: float  # extra, for a result that is worse than its input; twice that where one frame is all there is
    leeway: float  # the logarithm of the multiple of `unharmed` from which that holds for a clean frame too


# Rounding the result hides less than this error. Any harm to clean video is needless, since time tells what is noise.
VIDEO = Course(
    Mix({1: 0.58, 5: 0.13, 12: 0.16, 30: 0.13}, magnified=(0.25, 0.12), cored=0, jpeg=0.4, textures=0, folds=0),
    rounds=24,
    clips=450,
    steps=700,
    invisible=0.07,
    unharmed=0.4,
    clean_power=2,
    harm_weight=2.5,
    leeway=math.inf,
)
# Most stills are JPEGs of many megapixels. Faint texture looks just like faint noise in them, and a model that must
# never touch the one leaves the other. So a clean picture may change by a level or two, but by no more.
STILL = Course(
    Mix({1: 1}, magnified=(0.45,), cored=0.6, jpeg=0.55, textures=0.06, folds=0.05),
    rounds=10,
    clips=1100,
    steps=900,
    invisible=0.25,
    unharmed=4,
    clean_power=4,
    harm_weight=0.5,
    leeway=math.log(2),
)
