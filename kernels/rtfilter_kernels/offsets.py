"""Take a sensor's own offsets away from an image."""

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, routine
from rtfilter_kernels.engine.memory import prefetch, read, write
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats, lane_bits
from rtfilter_kernels.engine.vector import LANES


@routine
def _mend_clipped(image: Rows, y: int, out: Row, most: float) -> None:
    """Correct a row's clipped samples, which hide a part of their offset and so give only a bound.

    One between two others stays as it was. Any other goes as far toward its end of the range as a neighbour does.
    """
    row, step = image[y], image.channels
    for first in range(0, image.samples, LANES):
        samples = cast(read(row, first, image.samples), np.float32)
        if not (lane_bits(samples <= 0) or lane_bits(samples >= most)):
            continue
        for x in range(first, min(first + LANES, image.samples)):
            if not 0 < row[x] < most:
                left, right = x - step * (x >= step), x + step * (x + step < image.samples)
                if row[left] == row[x] == row[right]:
                    out[x] = row[x]
                elif row[x]:
                    out[x] = max(out[x], max(out[left], out[right]))
                else:
                    out[x] = min(out[x], min(out[left], out[right]))


@Kernel
def subtract_offsets(image: Rows, out: Rows, pattern: Rows, by_row: Rows, most: float, start: int, stop: int) -> None:
    """Subtract the `pattern`, whose rows repeat, and the vector in each row of `by_row`, whose lanes repeat.

    Integers are clipped at 0 and at `most`.
    """
    for y in range(start, stop):
        offsets = pattern[y % pattern.height]
        for x in range(0, image.samples, LANES):
            prefetch((image[y + 1], out[y + 1]), x)
            sample = cast(read(image[y], x, image.samples), pattern)
            offset = read(offsets, x, image.samples) + read(by_row[y], x % image.channels, by_row.samples)
            write(out[y], x, image.samples, min(most, sample - offset))
        if not holds_floats(image):
            _mend_clipped(image, y, out[y], most)
