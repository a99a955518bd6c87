"""The settings for training each network: its footage, its length and its loss. Errors are in squared 8-bit levels."""

import math
from typing import NamedTuple

from training.footage import ClipMix


class Phase(NamedTuple):
    """How one pair of networks, for luma and chroma, is trained."""

    name: str  # as in `PlaneWeights`
    mix: ClipMix
    rounds: int
    clips: int  # simulated in each round
    steps: dict  # of the optimisers in each round, by the kind of plane; chroma has less to learn
    validation_clips: int
    error_floor: float  # in squared quantisation steps; a smaller error does not show
    clean_error_floor: float  # a clean frame with less error looks the same
    clean_power: int  # of the differences from a clean frame; above 2, a lost dot counts for more than a faint haze
    harm_weight: float  # the extra weight of making a frame worse; it doubles where one frame is all there is
    clean_margin: float  # the logarithm of the multiple of `clean_error_floor` from which a clean frame is harmed
    method: str = "temporal"  # that is recorded and validated


# Any harm to clean video is needless, since time tells what is noise.
VIDEO = Phase(
    "video",
    ClipMix(
        lengths={4: 0.2, 10: 0.35, 22: 0.33, 44: 0.12},
        magnified=0.12,
        cored=0.35,
        jpeg=0.4,
        screens=0.07,
        textures=0,
        soft_colour=0,
        still_views=0.14,
        fixed_cameras=0.06,
        downpours=0.04,
        photon_counts=0.025,
        grey=0.25,  # without the chroma to go by, rain is hard to tell from noise
        halved=0.9,
        white=0,
    ),
    rounds=24,
    clips=1080,
    steps={"luma": 1750, "chroma": 560},
    validation_clips=240,
    error_floor=0.07,
    clean_error_floor=0.6,
    clean_power=2,
    harm_weight=1.5,
    clean_margin=math.inf,
)
# Most stills are JPEGs of many megapixels. Faint texture looks just like faint noise in them, and a network that must
# never touch the one leaves the other. So a clean picture may change by a level or two, but by no more.
STILL = Phase(
    "still",
    ClipMix(
        lengths={1: 1},
        magnified=0.45,
        cored=0.6,
        jpeg=0.55,
        screens=0.08,
        textures=0.06,
        soft_colour=0.05,
        still_views=0,
        fixed_cameras=0,
        downpours=0,
        photon_counts=0,
        grey=0.2,
        halved=0.7,
        white=0.12,
    ),
    rounds=9,
    clips=2400,
    steps={"luma": 1600, "chroma": 700},
    validation_clips=400,
    error_floor=0.25,
    clean_error_floor=4,
    clean_power=4,
    harm_weight=0.5,
    clean_margin=math.log(2),
)
# Where motion is not followed, a texture that moves changes as noise does. So this network must be shown more of them.
FAST = VIDEO._replace(
    name="fast",
    mix=VIDEO.mix._replace(textures=0.1),
    rounds=6,
    clips=900,
    steps={"luma": 1400, "chroma": 450},
    validation_clips=90,
    method="fast",
)
