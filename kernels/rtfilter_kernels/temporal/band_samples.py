"""Local energies of a band and of its changes from frame to frame, from which the noise is estimated."""

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.pyramid import Quad, band_at, cell_rows, energy, enlarge_row, low_rows

SIDE = 3  # cells each way in a window
KEPT_ROWS = 8 * SIDE  # for each row of windows: the band and its first difference, a row for each corner of a cell
ORDERS = 3
NOISE_GAINS = (1.0, 2.0, 6.0)  # of the band, its first difference and its second
GRIDS = ORDERS + 2
SCRATCH_ROWS = 2 + ORDERS


@inline
def _swap(kept: Row, x: int, value: Vector) -> Vector:
    change = value - cast(load(kept, x), value)
    store(kept, x, value)
    return change


@inline
def _difference(kept: Rows, first: int, x: int, quad: Quad) -> Quad:
    """Keep the quad, and return how it differs from the one kept before."""
    a, b = _swap(kept[first], x, quad[0]), _swap(kept[first + 1], x, quad[1])
    return a, b, _swap(kept[first + 2], x, quad[2]), _swap(kept[first + 3], x, quad[3])


@Kernel
def sample_band(
    source: Rows, coarser: Rows, brightness: Rows, gain: float, kept: Rows, out: Rows, rows: Rows, start: int, stop: int
) -> None:
    """Measure an even grid of windows. `out` stacks five grids: the mean squares of the band and of its first and
    second differences in time, scaled to agree on noise; the brightness; and the middle cell's diagonal detail."""
    cells, down, across = coarser.samples, out.height // GRIDS, out.samples
    side = min(SIDE, cells)
    for i in range(start, stop):
        top = max(coarser.height - SIDE, 0) * (2 * i + 1) // (2 * down)
        for line in range(SIDE):
            y, first = mirror(top + line, coarser.height), KEPT_ROWS * i + 8 * line
            pixels, low = cell_rows(source, y), low_rows(rows, ORDERS, source, y)
            enlarge_row(coarser, y, low)
            for x in range(0, cells, LANES):
                band = band_at(pixels, source.samples, gain, low, x)
                change = _difference(kept, first, x, band)
                store(rows[0], x, load(rows[0], x) + energy(band))
                store(rows[1], x, load(rows[1], x) + energy(change))
                store(rows[2], x, load(rows[2], x) + energy(_difference(kept, first + 4, x, change)))
        luma = brightness[mirror(top + 1, coarser.height) * brightness.height // coarser.height]
        upper, lower = cell_rows(source, mirror(top + 1, coarser.height))
        for j in range(across):
            x = int((j + 0.5) * ((cells - side) / across))
            for order in range(ORDERS):
                total = rows[order][x] + rows[order][x + side // 2] + rows[order][x + side - 1]
                out[order * down + i][j] = total * (1 / (4 * SIDE * SIDE * NOISE_GAINS[order]))
            out[ORDERS * down + i][j] = luma[x + side // 2]
            left = 2 * (x + side // 2)
            right = min(left + 1, source.samples - 1)
            diagonal = (float(upper[left]) - float(upper[right])) - (float(lower[left]) - float(lower[right]))
            out[(ORDERS + 1) * down + i][j] = abs(diagonal) * gain / 2
        for order in range(ORDERS):
            for x in range(0, cells, LANES):
                store(rows[order], x, 0)
