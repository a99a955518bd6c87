"""Scale the light in each row of an image by a factor of its own."""

from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.memory import load, read, write
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast, is_finite, where
from rtfilter_kernels.engine.vector import LANES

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
