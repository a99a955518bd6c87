"""Local energies of a band and of its change since the last frame, from which the noise is estimated."""

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.pyramid import band_at, cell_rows, energy, enlarge_row, low_rows

SIDE = 3  # cells each way in a window
SCRATCH_ROWS = 4


@Kernel
def sample_band(
    source: Rows,
    coarser: Rows,
    brightness: Rows,
    gain: float,
    kept: Rows,
    out: tuple[Rows, Rows, Rows],
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """For an even grid of windows, write the band's mean square, half that of its change, and the brightness.

    `kept` holds the band under the windows from one call to the next, in four rows for each row of cells.
    """
    spatial, temporal = rows[2], rows[3]
    cells, across = coarser.samples, out[0].samples
    for i in range(start, stop):
        top = max(coarser.height - SIDE, 0) * (2 * i + 1) // (2 * out[0].height)
        for x in range(0, cells, LANES):
            store(spatial, x, 0)
            store(temporal, x, 0)
        for line in range(SIDE):
            y, first = mirror(top + line, coarser.height), 4 * (SIDE * i + line)
            pixels, low = cell_rows(source, y), low_rows(rows, 0, source, y)
            enlarge_row(coarser, y, low)
            for x in range(0, cells, LANES):
                band = band_at(pixels, source.samples, gain, low, x)
                change = (
                    _swap(kept[first], x, band[0]),
                    _swap(kept[first + 1], x, band[1]),
                    _swap(kept[first + 2], x, band[2]),
                    _swap(kept[first + 3], x, band[3]),
                )
                store(spatial, x, load(spatial, x) + energy(band))
                store(temporal, x, load(temporal, x) + energy(change))
        luma = brightness[mirror(top + 1, coarser.height) * brightness.height // coarser.height]
        side = min(SIDE, cells)
        spacing = (cells - side) / across
        for j in range(across):
            x = int((j + 0.5) * spacing)
            middle, right = x + side // 2, x + side - 1
            out[0][i][j] = (spatial[x] + spatial[middle] + spatial[right]) * (1 / (4 * SIDE * SIDE))
            out[1][i][j] = (temporal[x] + temporal[middle] + temporal[right]) * (1 / (8 * SIDE * SIDE))
            out[2][i][j] = luma[middle]


@inline
def _swap(kept: Row, x: int, band: Vector) -> Vector:
    """Keep the band, and return how it differs from the one kept before."""
    change = band - cast(load(kept, x), band)
    store(kept, x, band)
    return change
