"""The Laplacian pyramid. A level's band is the level less the next coarser one, enlarged.

Work goes by cells: the 2x2 samples that become one sample of the coarser level. A vector of cells is a `Quad`.
"""

import numpy as np

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, load_pairs, prefetch, read_pairs, store, write_pairs
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, holds_bytes, where
from rtfilter_kernels.engine.vector import LANES, Vector

REDUCE_ROWS = 4
MARGIN = 2 * LANES  # samples beside each row of an estimate, which repeat its ends for motion compensation to read
WHITE = 255 * 64  # the pyramid's unit: six bits finer than 8-bit pixels, with room for a band in int16
NEGLIGIBLE = 1e-6  # keeps divisions defined, and decaying floats from turning denormal and slow

Quad = tuple[Vector, Vector, Vector, Vector]  # top left, top right, bottom left, bottom right


@inline
def unit_gain(plane: Rows) -> float:
    """8-bit planes are read and written as they are; all others are in the pyramid's unit."""
    return WHITE / 255 if holds_bytes(plane) else 1.0


@inline
def cell_rows(plane: Rows, y: int) -> tuple[Row, Row]:
    """Where the size is odd, the last cells lack a half; the other stands in for it."""
    return plane[2 * y], plane[min(2 * y + 1, plane.height - 1)]


@inline
def low_rows(rows: Rows, first: int, plane: Rows, y: int) -> tuple[Row, Row]:
    """The two scratch rows that hold an enlarged level, under that rule too."""
    return rows[first], rows[first + (2 * y + 1 < plane.height)]


@inline
def mirror_cells(row: Row, cells: int) -> None:
    inward = min(1, cells - 1)
    row[-1], row[cells] = row[inward], row[cells - 1 - inward]


@inline
def repeat_ends(row: Row, samples: int) -> None:
    for x in range(0, MARGIN, LANES):
        store(row, x - MARGIN, row[0])
        store(row, samples + x, row[samples - 1])


@inline
def minus(a: Quad, b: Quad) -> Quad:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]


@inline
def blend(base: Quad, share: Vector, added: Quad) -> Quad:
    return (
        base[0] + share * added[0],
        base[1] + share * added[1],
        base[2] + share * added[2],
        base[3] + share * added[3],
    )


@inline
def load_quad(row: Row, x: int) -> Quad:
    at = 4 * x
    a, b, c, d = load(row, at), load(row, at + LANES), load(row, at + 2 * LANES), load(row, at + 3 * LANES)
    return cast(a, np.float32), cast(b, np.float32), cast(c, np.float32), cast(d, np.float32)


@inline
def store_quad(row: Row, x: int, quad: Quad) -> None:
    for corner in range(4):
        store(row, 4 * x + corner * LANES, quad[corner])


@inline
def write_quad(rows: tuple[Row, Row], x: int, width: int, quad: Quad) -> None:
    scale = 1 / unit_gain(rows[0])
    write_pairs(rows[0], 2 * x, width, quad[0] * scale, quad[1] * scale)
    write_pairs(rows[1], 2 * x, width, quad[2] * scale, quad[3] * scale)


@inline
def slope_energy(quad: Quad) -> Vector:
    falling, rising = quad[0] - quad[3], quad[1] - quad[2]
    return falling * falling + rising * rising


@inline
def energy(quad: Quad) -> Vector:
    return (quad[0] * quad[0] + quad[1] * quad[1]) + (quad[2] * quad[2] + quad[3] * quad[3])


@inline
def _halves(before: Vector, here: Vector, after: Vector) -> tuple[Vector, Vector]:
    """The values a quarter of a sample either side of `here`. Following the slope blurs less than bilinear weights."""
    return here - (after - before) * 0.125, here + (after - before) * 0.125


@routine
def enlarge_row(coarser: Rows, y: int, out: tuple[Row, Row]) -> None:
    """The vertical half of enlargement; `enlarged` does the other."""
    above, here, below = coarser[mirror(y - 1, coarser.height)], coarser[y], coarser[mirror(y + 1, coarser.height)]
    for x in range(0, coarser.samples, LANES):
        prefetch((coarser[y + 2],), x)
        middle = cast(load(here, x), np.float32)
        top, bottom = _halves(cast(load(above, x), middle), middle, cast(load(below, x), middle))
        store(out[1], x, bottom)
        store(out[0], x, top)  # last, for when the rows are one
    mirror_cells(out[0], coarser.samples)
    mirror_cells(out[1], coarser.samples)


@inline
def enlarged(rows: tuple[Row, Row], x: int) -> Quad:
    a, b = _halves(load(rows[0], x - 1), load(rows[0], x), load(rows[0], x + 1))
    c, d = _halves(load(rows[1], x - 1), load(rows[1], x), load(rows[1], x + 1))
    return a, b, c, d


@inline
def band_at(source: tuple[Row, Row], width: int, low: tuple[Row, Row], x: int) -> Quad:
    a, b = read_pairs(source[0], 2 * x, width)
    c, d = read_pairs(source[1], 2 * x, width)
    smooth, gain = enlarged(low, x), unit_gain(source[0])
    a, b, c, d = a * gain - smooth[0], b * gain - smooth[1], c * gain - smooth[2], d * gain - smooth[3]
    if 2 * (x + LANES) <= width:
        return a, b, c, d
    whole = first_lanes(width // 2 - x)
    return a, where(whole, b, a), c, where(whole, d, c)


@Kernel
def reduce(source: Rows, out: Rows, rows: Rows, start: int, stop: int) -> None:
    """Smooth with (1, 3, 3, 1) / 8 each way, and keep one sample a cell."""
    evens, odds, width = rows[0], rows[1], source.samples
    for y in range(start - 1, stop):
        # Two rows finish this row of cells and begin the next.
        inner, outer = source[mirror(2 * y + 1, source.height)], source[mirror(2 * y + 2, source.height)]
        for x in range(0, out.samples, LANES):
            near, far = read_pairs(inner, 2 * x, width), read_pairs(outer, 2 * x, width)
            prefetch((source[2 * y + 3], source[2 * y + 4]), 2 * x)
            prefetch((out[y + 1],), x)
            store(evens, x, near[0] * 3 + far[0] + load(rows[2], x))
            store(odds, x, near[1] * 3 + far[1] + load(rows[3], x))
            store(rows[2], x, far[0] * 3 + near[0])
            store(rows[3], x, far[1] * 3 + near[1])
        if y < start:
            continue
        for column in (-1, width, width + 1):
            inside = mirror(column, width)
            rows[column & 1][column >> 1] = rows[inside & 1][inside >> 1]
        for x in range(0, out.samples, LANES):
            total = (load(evens, x) + load(odds, x)) * 3 + (load(odds, x - 1) + load(evens, x + 1))
            store(out[y], x, total * (unit_gain(source) / 64))
