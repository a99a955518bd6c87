"""Every setting of the temporal filter that depends on the method or on the frame's size."""

from typing import NamedTuple

from rtfilter_kernels.threads.pool import MIN_SAMPLES_PER_THREAD

LARGE_FRAME = 500_000  # pixels
# These methods keep the same state, and each does less than the one before. So a running filter can step between them.
STEPS = ("motion", "temporal", "fast")


class Config(NamedTuple):
    """The settings for one method at one frame size."""

    update_period: int  # The most frames from one update of the noise map to the next; a power of two.
    compensates: bool  # Whether motion is followed. If not, hot pixels cannot be told from things that move.
    least_detail: float  # Motion is refined at full size only in tiles with this much detail, against their noise.
    subsample_chroma: bool  # Whether 8-bit BGR and RGB are filtered as 4:2:0.
    dct: bool  # Whether DCT shrinkage follows Lee's gain in the finest bands.
    takes_uint8: bool  # Whether 8-bit planes are filtered as they are. A second pass needs finer results.
    pixels_per_thread: int  # `temporal` does so little for each pixel that waking a thread pays off late.


# fmt: off
CONFIGS = {
    #                             period motion detail 4:2:0  dct    uint8  pixels per thread
    ("fast", "small"):     Config(64,    False, 0.5,   False, False, True,  2 * LARGE_FRAME),
    ("fast", "large"):     Config(64,    False, 0.5,   True,  False, True,  2 * LARGE_FRAME),
    ("temporal", "small"): Config(32,    True,  0.5,   False, False, True,  LARGE_FRAME),
    ("temporal", "large"): Config(32,    True,  0.5,   True,  False, True,  LARGE_FRAME),
    ("motion", "small"):   Config(8,     True,  0.0,   False, True,  True,  MIN_SAMPLES_PER_THREAD),
    ("motion", "large"):   Config(8,     True,  0.0,   False, True,  True,  MIN_SAMPLES_PER_THREAD),
    ("best", "small"):     Config(4,     True,  0.0,   False, True,  False, MIN_SAMPLES_PER_THREAD),
    ("best", "large"):     Config(4,     True,  0.0,   False, True,  False, MIN_SAMPLES_PER_THREAD),
}
# fmt: on


def steps_from(method: str) -> tuple[str, ...]:
    """Return a method, and the lighter ones that it can step down to."""
    return STEPS[STEPS.index(method) :] if method in STEPS else (method,)


def config_for(method: str, shape: tuple[int, ...]) -> Config:
    """Return the settings for frames whose first plane, or whose image, has this shape."""
    return CONFIGS[method, "large" if shape[0] * shape[1] > LARGE_FRAME else "small"]
