"""Every setting of the temporal filter that depends on the method or on the frame's size."""

import math
from typing import NamedTuple

from rtfilter_kernels.threads.pool import MIN_SAMPLES_PER_THREAD

LARGE_FRAME = 500_000  # pixels; in a larger frame, detail is softer and objects are larger, which allows short cuts
PIXELS_PER_PERIOD, LONGEST_PERIOD = 130_000, 8  # the noise map is updated less often in larger frames, to save time


class Config(NamedTuple):
    """The settings for one method at one frame size."""

    region: int  # samples along a side of a region of the noise map
    match_level: int  # the finest pyramid level at which motion is estimated
    skip_threshold: float  # times the mean mismatch that noise gives; a tile with less is not searched
    cell_height: int  # in the finest band; 2 saves a fifteenth of a frame's time, for about 0.1 dB
    subsample_chroma: bool  # whether 8-bit BGR and RGB are filtered as 4:2:0
    dct: bool  # whether DCT shrinkage follows Lee's gain in the finest bands
    reads_bytes: bool  # whether 8-bit planes are filtered as they are; a second pass needs finer results
    pixels_per_thread: int  # `temporal` does so little for each pixel that waking a thread pays off late
    update_period: int = 1  # frames from one update of the noise map to the next; `config_for` sets it


_QUICK, _SLOW = LARGE_FRAME, MIN_SAMPLES_PER_THREAD

# fmt: off
CONFIGS = {
    #                            region  match  skip  cell  4:2:0  dct    bytes  thread
    ("temporal", "small"): Config(16,    0,     1.2,  1,    False, False, True,  _QUICK),
    ("temporal", "large"): Config(32,    1,     1.6,  2,    True,  False, True,  _QUICK),
    ("motion", "small"):   Config(16,    0,     1.2,  1,    False, True,  True,  _SLOW),
    ("motion", "large"):   Config(32,    1,     1.6,  1,    False, True,  True,  _SLOW),
    ("best", "small"):     Config(16,    0,     1.2,  1,    False, True,  False, _SLOW),
    ("best", "large"):     Config(32,    1,     1.6,  1,    False, True,  False, _SLOW),
}
# fmt: on


def config_for(method: str, shape: tuple[int, ...]) -> Config:
    """Return the settings for frames whose first plane, or whose image, has this shape."""
    pixels = shape[0] * shape[1]
    config = CONFIGS[method, "large" if pixels > LARGE_FRAME else "small"]
    return config._replace(update_period=min(math.ceil(pixels / PIXELS_PER_PERIOD), LONGEST_PERIOD))
