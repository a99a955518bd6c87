"""Moving a picture along a field of motion, in tiles of 16x16 samples.

A field has a vector for each tile, in two planes (x, y). It points from the tile to where its content was. The
picture's rows have their ends repeated, and vectors stop short of leaving those margins.
"""

from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows, rows_from
from rtfilter_kernels.engine.simd import weigh
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.pyramid import MARGIN

TILE = LANES
TAPS = 6
PHASES = 32  # positions between two samples
SCRATCH_ROWS = TILE
SEAMLESS = 0.25  # samples: tiles whose vectors differ by less show no seam, and are not blended

Field = tuple[Rows, Rows]
Point = tuple[int, int]  # x and y
Shift = tuple[float, float]


class Weights(NamedTuple):
    """In the picture's dtype, as `weigh` takes them."""

    taps: Rows  # a row for each phase
    ramps: Rows  # the share of the tile before, and of the tile after, at each sample of a tile


@inline
def clamped_row(plane: Rows, y: int) -> Row:
    return plane[min(max(y, 0), plane.height - 1)]


@inline
def clamped_column(plane: Rows, x: int) -> int:
    return min(max(x, TAPS - MARGIN), plane.samples + MARGIN - TILE - TAPS)


@inline
def _six_taps(taps: tuple[Vector, ...], a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector) -> Vector:
    return (weigh(a, taps[0]) + weigh(b, taps[1]) + weigh(c, taps[2])) + (
        weigh(d, taps[3]) + weigh(e, taps[4]) + weigh(f, taps[5])
    )


@inline
def _taps(row: Row) -> tuple[Vector, ...]:
    return row[0], row[1], row[2], row[3], row[4], row[5]


@routine
def predict(past: Rows, corner: Point, shift: Shift, taps: Rows, out: Rows, at: int, lines: int) -> None:
    """Interpolate the first `lines` of the displaced tile into `out`, from column `at`."""
    fine_x, fine_y = round(shift[0] * PHASES), round(shift[1] * PHASES)
    x, y = clamped_column(past, corner[0] + fine_x // PHASES), corner[1] + fine_y // PHASES
    if fine_x % PHASES == 0 and fine_y % PHASES == 0:
        for line in range(lines):
            store(out[line], at, load(clamped_row(past, y + line), x))
        return
    across, down = _taps(taps[fine_x % PHASES]), _taps(taps[fine_y % PHASES])
    a = b = c = d = e = load(taps[0], 0)
    for line in range(1 - TAPS, lines):
        row = clamped_row(past, y + line + TAPS // 2)
        f = _six_taps(
            across,
            load(row, x - 2),
            load(row, x - 1),
            load(row, x),
            load(row, x + 1),
            load(row, x + 2),
            load(row, x + 3),
        )
        if line >= 0:
            store(out[line], at, _six_taps(down, a, b, c, d, e, f))
        a, b, c, d, e = b, c, d, e, f


@inline
def _shift_at(field: Field, scale: Shift, i: int, j: int) -> Shift:
    up = min(max(int((i + 0.5) * scale[1]), 0), field[0].height - 1)
    along = min(max(int((j + 0.5) * scale[0]), 0), field[0].samples - 1)
    return field[0][up][along] / scale[0], field[1][up][along] / scale[1]


@Kernel
def warp(
    past: Rows, out: Rows, field: Field, scale: Shift, weights: Weights, other: Rows, start: int, stop: int
) -> None:
    """`scale` is the field's samples for each of the plane's. `start` and `stop` count rows of tiles.

    Toward a neighbour that moves differently, a tile fades into what the neighbour's vector gives.
    """
    for i in range(start, stop):
        target, lines = rows_from(out, i * TILE), min(TILE, out.height - i * TILE)
        for j in range(-(-out.samples // TILE)):
            x, shift = j * TILE, _shift_at(field, scale, i, j)
            predict(past, (x, i * TILE), shift, weights.taps, target, x, lines)
            for side in range(4):
                after, vertical = side & 1, side >> 1
                theirs = _shift_at(field, scale, i + vertical * (2 * after - 1), j + (1 - vertical) * (2 * after - 1))
                if abs(theirs[0] - shift[0]) + abs(theirs[1] - shift[1]) < SEAMLESS:
                    continue
                predict(past, (x, i * TILE), theirs, weights.taps, other, 0, lines)
                ramp = weights.ramps[after]
                for line in range(lines):
                    own = load(target[line], x)
                    change = load(other[line], 0) - own
                    store(
                        target[line], x, own + (weigh(change, ramp[line]) if vertical else weigh(change, load(ramp, 0)))
                    )
