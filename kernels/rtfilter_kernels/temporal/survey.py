"""Counts over a few hundred sampled windows. They are taken on every frame, where NumPy's overhead would show."""

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.temporal.band_samples import GRIDS


@Kernel
def share_changed(windows: Rows, least: float, of_energy: float) -> float:
    """The share of windows whose change exceeds `least`, and so much of their own energy."""
    down, count = windows.height // GRIDS, 0
    for i in range(down):
        for j in range(windows.samples):
            count += windows[down + i][j] > max(least, of_energy * windows[i][j])
    return count / (down * windows.samples)


@Kernel
def share_quiet(windows: Rows, flat: float, low: float, high: float) -> tuple[float, float, float]:
    """The share of windows that are not flat; and of those, the shares whose noise is at most `low` and `high`.

    A window's noise is at most its energy and, unless it stood still, its change.
    """
    down = windows.height // GRIDS
    varied = below_low = below_high = 0
    for i in range(down):
        for j in range(windows.samples):
            energy, change = windows[i][j], windows[down + i][j]
            if energy > flat:
                noise = min(energy, change) if change > flat else energy
                varied += 1
                below_low += noise <= low
                below_high += noise <= high
    return varied / (down * windows.samples), below_low / max(varied, 1), below_high / max(varied, 1)
