"""The settings for training each network: its footage, its length and its loss. Errors are in squared 8-bit levels."""

import math
from typing import NamedTuple

from rtfilter.temporal.config import config_for
from training.footage import ClipMix
from training.scenes import SHAPE

REGION = config_for("temporal", SHAPE).region


class TrainingConfig(NamedTuple):
    """How one pair of networks, for luma and chroma, is trained."""

    mix: ClipMix
    rounds: int
    clips: int  # for each worker, in each round
    steps: int  # for luma's model, in each round
    error_floor: float  # of a squared step: a smaller error does not show
    clean_error_floor: float  # a clean frame with less error looks the same
    clean_power: int  # of the differences from a clean frame; above 2, a lost dot counts for more than a faint haze
    harm_weight: float  # extra, for a result that is worse than its input; twice that where one frame is all there is
    clean_margin: (
        float  # the logarithm of the multiple of `clean_error_floor` from which that holds for a clean frame too
    )


# Rounding the result hides less than this error. Any harm to clean video is needless, since time tells what is noise.
VIDEO = TrainingConfig(
    ClipMix(
        {1: 0.58, 5: 0.13, 12: 0.16, 30: 0.13}, magnified=(0.25, 0.12), cored=0, jpeg=0.4, textures=0, soft_colour=0
    ),
    rounds=24,
    clips=450,
    steps=700,
    error_floor=0.07,
    clean_error_floor=0.4,
    clean_power=2,
    harm_weight=2.5,
    clean_margin=math.inf,
)
# Most stills are JPEGs of many megapixels. Faint texture looks just like faint noise in them, and a model that must
# never touch the one leaves the other. So a clean picture may change by a level or two, but by no more.
STILL = TrainingConfig(
    ClipMix({1: 1}, magnified=(0.45,), cored=0.6, jpeg=0.55, textures=0.06, soft_colour=0.05),
    rounds=10,
    clips=1100,
    steps=900,
    error_floor=0.25,
    clean_error_floor=4,
    clean_power=4,
    harm_weight=0.5,
    clean_margin=math.log(2),
)
