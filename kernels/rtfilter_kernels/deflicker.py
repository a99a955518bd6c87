"""Scale the light in each row of an image by a factor of its own."""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.memory import load, load_pairs, prefetch, read, write
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast, is_finite, weigh, where
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.engine.wide import FRACTION_BITS, WIDE, interleave, read_wide, write_wide

# A blown highlight shows no flicker, and the correction would give it bands. So that fades out below the ceiling.
FADE = 0.04  # of the range


class RowScaling(NamedTuple):
    """The two values that scaling leaves as they are."""

    neutral: float
    ceiling: float


@Kernel
def scale_rows(image: Rows, out: Rows, changes: Rows, lanes: Rows, scaling: RowScaling, start: int, stop: int) -> None:
    """Add to each sample its row's share, in `changes`, of its distance from neutral. `lanes` is 0 where alpha lies."""
    neutral, ceiling = cast(scaling.neutral, changes), cast(scaling.ceiling, changes)
    steepness = 1 / (FADE * (ceiling - neutral))
    for y in range(start, stop):
        shares = load(lanes[0], 0) * changes[0][y]
        for x in range(0, image.samples, LANES):
            sample = cast(read(image[y], x, image.samples), changes)
            room = max(ceiling - sample, 0)
            added = min((sample - neutral) * shares * min(room * steepness, 1), room)
            write(out[y], x, image.samples, sample + where(is_finite(added), added, 0))


@Kernel
def scale_bytes(image: Rows, out: Rows, changes: Rows, lanes: Rows, scaling: RowScaling, start: int, stop: int) -> None:
    """Do as `scale_rows` does for 8-bit samples, in fixed point and twice as many lanes. A share saturates at 1."""
    neutral, ceiling = int(scaling.neutral * 2**FRACTION_BITS), int(scaling.ceiling * 2**FRACTION_BITS)
    fade_steps = max(int(FADE * (ceiling - neutral)), 1)
    steepness = (2**15 - 1) // fade_steps
    even, odd = load_pairs(lanes[0], 0)
    for y in range(start, stop):
        weight = changes[0][y] * 2**30 / (steepness * fade_steps)  # this makes up for `steepness` being whole
        shares = interleave(cast(even * weight, np.int16), cast(odd * weight, np.int16))
        for x in range(0, image.samples, WIDE):
            prefetch((image[y + 1], out[y + 1]), x)
            sample = read_wide(image[y], x, image.samples)
            room = max(ceiling - sample, 0)
            added = weigh(weigh(sample - neutral, min(room, fade_steps) * steepness), shares)
            write_wide(out[y], x, image.samples, sample + min(added, room))
