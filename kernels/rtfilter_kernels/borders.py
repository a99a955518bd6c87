"""Kernels extend an image past its borders by mirroring it without repeating the edge, as `np.pad(mode="reflect")`
does.
"""

from rtfilter_kernels.engine.jit import inline, routine
from rtfilter_kernels.engine.rows import Row


@inline
def mirror(index: int, size: int) -> int:
    """Return the index from 0 to `size - 1` that `index` reflects to."""
    if size == 1:
        return 0
    while index < 0 or index >= size:
        index = -index if index < 0 else 2 * size - 2 - index
    return index


@routine
def mirror_margins(row: Row, samples: int, channels: int, radius: int) -> None:
    """Fill `radius` pixels past each end of a scratch row with the mirror image of the row."""
    last = samples - channels
    # Growing both ends together lets a row shorter than the reach mirror its own margins.
    for step in range(channels, (radius + 1) * channels, channels):
        inward = step if last > 0 else 0
        for channel in range(channels):
            row[channel - step] = row[channel + inward]
            row[last + channel + step] = row[last + channel - inward]
