"""Build the Laplacian pyramid, and work on its bands. A band is a level minus the next coarser level, enlarged.

Bands are never stored: each kernel computes them from two levels as it goes. It works on cells, the 2x2 samples that
become one sample of the coarser level. A `Quad` holds LANES cells side by side.
"""

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import holds_bytes, weigh
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import (
    FRACTION_BITS,
    WIDE,
    complete_pair,
    interleave,
    load_wide,
    mix_pairs,
    pair_products,
    pair_weights,
    read_wide,
    store_wide,
    swap_pairs,
    write_wide,
)

BANDS = 5  # the coarsest spans blotches of 32 pixels
SCALES = BANDS + 1  # the bands, and the low-pass residue below them
MARGIN = WIDE  # samples beside each row of an estimate, which repeat its ends for motion compensation to read
WHITE = 255 << FRACTION_BITS  # white in working units: finer than 8-bit pixels, with headroom for a band in int16
SPAN_ROWS = LANES  # rows that share one span of changed columns
WINDOW = 36  # samples in 3x3 cells
NEGLIGIBLE = 1e-6  # keeps divisions defined, and decaying floats from turning denormal and slow

Quad = tuple[Vector, Vector]  # wide vectors: the cells' upper and lower halves
RowPair = tuple[Row, Row]


@inline
def unit_gain(plane: Rows) -> float:
    """Return the factor from a plane's samples to working units. Only 8-bit planes are not in those units already."""
    return WHITE / 255 if holds_bytes(plane) else 1.0


@inline
def cell_rows(plane: Rows, y: int) -> RowPair:
    """Return the two rows of samples in a row of cells. At an odd height, the last row serves as both."""
    return plane[2 * y], plane[min(2 * y + 1, plane.height - 1)]


@inline
def low_rows(rows: Rows, first: int, plane: Rows, y: int) -> RowPair:
    """Return the two scratch rows for an enlarged row of cells. They are one row where `cell_rows` gives one."""
    return rows[first], rows[first + (2 * y + 1 < plane.height)]


@inline
def mirror_cells(row: Row, cells: int) -> None:
    """Mirror a scratch row by one cell past each end."""
    inward = min(1, cells - 1)
    row[-1], row[cells] = row[inward], row[cells - 1 - inward]


@inline
def extend_row(row: Row, samples: int) -> None:
    """Fill a row's margins with copies of its first and last samples."""
    for x in range(0, MARGIN, LANES):
        store(row, x - MARGIN, row[0])
        store(row, samples + x, row[samples - 1])


@inline
def plus(a: Quad, b: Quad) -> Quad:
    return a[0] + b[0], a[1] + b[1]


@inline
def minus(a: Quad, b: Quad) -> Quad:
    return a[0] - b[0], a[1] - b[1]


@inline
def scale_cells(quad: Quad, shares: Vector) -> Quad:
    """Multiply each cell by its own factor, from 0 to 1."""
    weights = pair_weights(shares, quad[0])
    return weigh(quad[0], weights), weigh(quad[1], weights)


@inline
def load_quad(row: Row, x: int) -> Quad:
    return load_wide(row, 4 * x), load_wide(row, 4 * x + WIDE)


@inline
def store_quad(row: Row, x: int, quad: Quad) -> None:
    store_wide(row, 4 * x, quad[0])
    store_wide(row, 4 * x + WIDE, quad[1])


@inline
def read_quad(rows: RowPair, x: int, width: int) -> Quad:
    """Return the cells at `x` in a pair of rows, with zeros past their ends."""
    return read_wide(rows[0], 2 * x, width), read_wide(rows[1], 2 * x, width)


@inline
def write_quad(rows: RowPair, x: int, width: int, quad: Quad) -> None:
    write_wide(rows[0], 2 * x, width, quad[0])
    write_wide(rows[1], 2 * x, width, quad[1])


@inline
def slope_energy(quad: Quad) -> Vector:
    """Return the sum of the squared differences along each cell's two diagonals."""
    diagonals = quad[0] - swap_pairs(quad[1])
    return pair_products(diagonals, diagonals)


@inline
def energy(quad: Quad) -> Vector:
    """Return the sum of the squares of each cell's four samples."""
    return pair_products(quad[0], quad[0]) + pair_products(quad[1], quad[1])


@inline
def push_cells(rows: Rows, first: int, step: int, x: int, value: Vector) -> None:
    """Add a row of values to a sliding sum over three rows.

    The sum is left in `rows[first]`, and the next two rows keep the values that it still needs.
    """
    older, newer = rows[first + 1 + (step & 1)], rows[first + 2 - (step & 1)]
    store(rows[first], x, load(older, x) + load(newer, x) + value)
    store(older, x, value)


@inline
def window_sum(rows: Rows, first: int, y: int, x: int, centre_weight: float) -> Vector:
    """Return the sum over the 3x3 cells around each cell of row `y`, once row `y + 1` has been pushed.

    The centre cell is added `centre_weight` times more.
    """
    sums = rows[first]
    return load(sums, x - 1) + load(sums, x) + load(sums, x + 1) + load(rows[first + 1 + (y & 1)], x) * centre_weight


@routine
def enlarge_row(coarser: Rows, y: int, out: RowPair) -> None:
    """Enlarge one row of a level vertically, into two rows. `enlarged` then does so horizontally.

    Both extrapolate a quarter of a sample along the local slope, which blurs less than bilinear weights do.
    """
    above, here, below = coarser[mirror(y - 1, coarser.height)], coarser[y], coarser[mirror(y + 1, coarser.height)]
    for x in range(0, coarser.samples, WIDE):
        prefetch((coarser[y + 2],), x)
        middle, rise = load_wide(here, x), weigh(load_wide(below, x) - load_wide(above, x), 0.125)
        store_wide(out[1], x, middle + rise)
        store_wide(out[0], x, middle - rise)  # last, for when the rows are one
    mirror_cells(out[0], coarser.samples)
    mirror_cells(out[1], coarser.samples)


@inline
def _widened(row: Row, x: int) -> Vector:
    middle, rise = load(row, x), weigh(load(row, x + 1) - load(row, x - 1), 0.125)
    return interleave(middle - rise, middle + rise)


@inline
def enlarged(rows: RowPair, x: int) -> Quad:
    """Enlarge the rows from `enlarge_row` horizontally, into cells."""
    return _widened(rows[0], x), _widened(rows[1], x)


@inline
def pad_odd_cells(quad: Quad, x: int, width: int) -> Quad:
    """Complete the last cell of a row of odd width, by repeating its first column."""
    if 2 * x + WIDE <= width:
        return quad
    return complete_pair(quad[0], width - 2 * x), complete_pair(quad[1], width - 2 * x)


@inline
def band_at(source: RowPair, width: int, low: RowPair, x: int) -> Quad:
    """Return the band's cells at `x`: the level's samples minus the enlarged coarser level."""
    return pad_odd_cells(minus(read_quad(source, x, width), enlarged(low, x)), x, width)


@inline
def _span(spans: Rows, level: int, y: int, samples: int) -> tuple[int, int]:
    """Return the range of a level's row that changes in the finest level can reach, starting at a whole vector."""
    reach, left, right = 1 << level, samples << level, 0
    first, last = max((y << level) - reach, 0) // SPAN_ROWS, ((y + 1 << level) + reach) // SPAN_ROWS
    for index in range(min(first, spans.height - 1), min(last + 1, spans.height)):
        left, right = min(left, spans[index][0] - reach), max(right, spans[index][1] + reach)
    return (max(left, 0) >> level) // LANES * LANES, min((right >> level) + 1, samples) if right > reach else 0


@Kernel
def reduce(source: Rows, out: Rows, spans: Rows, level: int, rows: Rows, start: int, stop: int) -> None:
    """Compute a level from the next finer one: filter with (1, 3, 3, 1) / 8 each way, and keep one sample a cell.

    Only the part that `spans` reaches is computed. It has the first and last changed columns of the finest level for
    each SPAN_ROWS rows, and its last row holds for all rows below. `rows` is one scratch row as wide as the source.
    """
    smooth, width, height = rows[0], source.samples, source.height
    for y in range(start, stop):
        left, right = _span(spans, level, y, out.samples)
        a, b = source[mirror(2 * y - 1, height)], source[2 * y]
        c, d = source[mirror(2 * y + 1, height)], source[mirror(2 * y + 2, height)]
        for x in range(max(2 * left - WIDE, 0), min(2 * right + 2 * WIDE, width) if right else 0, WIDE):
            prefetch((source[2 * y + 3], source[2 * y + 4]), x)
            base = read_wide(a, x, width)  # differences from it cannot overflow, and keep a flat area exact
            inner = weigh(read_wide(b, x, width) - base, 0.375) + weigh(read_wide(c, x, width) - base, 0.375)
            store_wide(smooth, x, base + inner + weigh(read_wide(d, x, width) - base, 0.125))
        for column in (-1, width, width + 1):
            smooth[column] = smooth[mirror(column, width)]
        for x in range(left, right, LANES):
            prefetch((out[y + 1],), x)
            store(out[y], x, mix_pairs(load_wide(smooth, 2 * x - 1), load_wide(smooth, 2 * x + 1), 0.125, 0.375))
