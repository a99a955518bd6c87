"""Compensate motion: move a reference picture along a field of vectors, in tiles of 16x16 samples.

A field has a vector for each tile, which points from the tile to where its content was. Tiles that do not move cost
nothing, and smooth ones little. The reference's rows have their ends repeated into margins, which vectors cannot leave.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows, columns_of, rows_from
from rtfilter_kernels.engine.simd import cast, weigh
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.pyramid import MARGIN

TILE = LANES
TAPS = 6
PHASES = 32  # positions between two samples
# Tiles show no seam, and are not blended, if their vectors differ by less than a quarter of a sample, or by less than
# a few times the tolerance: the error of a blend is only a small part of that of the whole difference.
SEAMLESS, SEAMLESS_TOLERANCES = PHASES // 4, 4
SMOOTH = PHASES // 3  # A tile with so much tolerance has no detail for bilinear interpolation to blur.
SHIFT_FIELDS = 3  # x, y and the tolerance

# Scratch rows: a tile; one that is interpolated only across; and a copy of the rows read at the top or the bottom.
REACH = TILE + TAPS - 1
ACROSS, BORDER, SCRATCH_ROWS = TILE, TILE + REACH, TILE + 2 * REACH

Field = tuple[Rows, Rows, Rows]  # each vector's x and y, and its tolerance: the error that the tile's noise would hide
Point = tuple[int, int]  # x and y
Shift = tuple[float, float]
FineShift = tuple[int, int]  # in phases


class Changed(NamedTuple):
    """Some tiles of a plane, such as those that `warp` has changed."""

    tiles: Rows
    spans: Rows  # the first and last column in each row of tiles


class Weights(NamedTuple):
    """The tables for interpolating and blending, in the picture's dtype, as `weigh` takes them."""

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


@inline
def tile_rows(plane: Rows, x: int, y: int, lines: int, workspace: Rows) -> Rows:
    """Return some lines of a plane from (x, y) on, with the first and last row repeated where they lie outside it."""
    x = clamped_column(plane, x)
    if 0 <= y <= plane.height - lines:
        return columns_of(rows_from(plane, y), x, TILE)
    copy = rows_from(workspace, BORDER)
    for line in range(lines):
        for offset in (1 - TAPS // 2, TAPS // 2):
            store(copy[line], offset, load(clamped_row(plane, y + line), x + offset))
    return copy


@inline
def _across(taps: tuple[Vector, ...], row: Row) -> Vector:
    return _six_taps(taps, load(row, -2), load(row, -1), load(row, 0), load(row, 1), load(row, 2), load(row, 3))


@routine
def predict(
    reference: Rows, corner: Point, shift: FineShift, taps: Rows, out: Rows, lines: int, workspace: Rows
) -> None:
    """Interpolate the first `lines` of a displaced tile into `out`, in two passes, so that the taps fit registers."""
    x, y = corner[0] + shift[0] // PHASES, corner[1] + shift[1] // PHASES
    rows = tile_rows(reference, x, y - 2, lines + TAPS - 1, workspace)
    if shift[0] % PHASES:
        across, between = _taps(taps[shift[0] % PHASES]), rows_from(workspace, ACROSS)
        for line in range(lines + TAPS - 1):
            store(between[line], 0, _across(across, rows[line]))
        rows = between
    if shift[1] % PHASES == 0:
        for line in range(lines):
            store(out[line], 0, load(rows[line + 2], 0))
        return
    down, a, b = _taps(taps[shift[1] % PHASES]), load(rows[0], 0), load(rows[1], 0)
    c, d, e = load(rows[2], 0), load(rows[3], 0), load(rows[4], 0)
    for line in range(lines):
        f = load(rows[line + TAPS - 1], 0)
        store(out[line], 0, _six_taps(down, a, b, c, d, e, f))
        a, b, c, d, e = b, c, d, e, f


@inline
def _between(first: Vector, second: Vector, share: np.float32) -> Vector:
    return first + weigh(second - first, share)


@routine
def predict_bilinear(reference: Rows, corner: Point, shift: FineShift, out: Rows, lines: int, workspace: Rows) -> None:
    """Do as `predict` does in a third of the time, but blur fine detail."""
    rows = tile_rows(reference, corner[0] + shift[0] // PHASES, corner[1] + shift[1] // PHASES, lines + 1, workspace)
    across, down = np.float32(shift[0] % PHASES / PHASES), np.float32(shift[1] % PHASES / PHASES)
    above = _between(load(rows[0], 0), load(rows[0], 1), across)
    for line in range(lines):
        below = _between(load(rows[line + 1], 0), load(rows[line + 1], 1), across)
        store(out[line], 0, _between(above, below, down))
        above = below


@inline
def _predict_as_needed(
    reference: Rows, corner: Point, shift: FineShift, tolerance: int, taps: Rows, out: Rows, lines: int, workspace: Rows
) -> None:
    if tolerance >= SMOOTH:
        predict_bilinear(reference, corner, shift, out, lines, workspace)
    else:
        predict(reference, corner, shift, taps, out, lines, workspace)


@inline
def to_phases(shift: Shift) -> FineShift:
    return round(shift[0] * PHASES), round(shift[1] * PHASES)


@Kernel
def resample_field(field: Field, scale: Shift, slack: float, shifts: Rows, moving: Rows, start: int, stop: int) -> None:
    """Turn a field of vectors into a shift for each of a plane's tiles, as SHIFT_FIELDS in phases.

    `scale` is the number of the field's samples for each of the plane's, and `slack` multiplies the tolerances.
    `moving` gets each row's first and last moving tile.
    """
    for i in range(start, stop):
        up = min(int((i + 0.5) * scale[1]), field[0].height - 1)
        moving[i][0], moving[i][1] = shifts.samples, -2
        for j in range(shifts.samples // SHIFT_FIELDS):
            along = min(int((j + 0.5) * scale[0]), field[0].samples - 1)
            shift = field[0][up][along] * (1 / scale[0]), field[1][up][along] * (1 / scale[1])
            at = SHIFT_FIELDS * j
            shifts[i][at], shifts[i][at + 1] = to_phases(shift)
            shifts[i][at + 2] = field[2][up][along] * (slack * PHASES / scale[0])
            if shift[0] or shift[1]:
                moving[i][0], moving[i][1] = min(moving[i][0], j), j


@inline
def _shift_at(shifts: Rows, i: int, j: int) -> FineShift:
    row, at = clamped_row(shifts, i), min(max(SHIFT_FIELDS * j, 0), shifts.samples - SHIFT_FIELDS)
    return row[at] + 0, row[at + 1] + 0  # widened, as other shifts are


@inline
def _distance(a: FineShift, b: FineShift) -> int:
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


@inline
def _seams(shifts: Rows, i: int, j: int, least: int) -> int:
    """Return a bit for each neighbour whose shift differs from a tile's by `least` or more: left, right, up, down."""
    own, seams = _shift_at(shifts, i, j), 0
    seams |= _distance(own, _shift_at(shifts, i, j - 1)) >= least
    seams |= (_distance(own, _shift_at(shifts, i, j + 1)) >= least) << 1
    seams |= (_distance(own, _shift_at(shifts, i - 1, j)) >= least) << 2
    seams |= (_distance(own, _shift_at(shifts, i + 1, j)) >= least) << 3
    return seams


@Kernel
def warp(
    reference: Rows,
    out: Rows,
    shifts: Rows,
    moving: Rows,
    changed: Changed,
    weights: Weights,
    other: Rows,
    all_tiles: int,
    start: int,
    stop: int,
) -> None:
    """Write the tiles that move, or `all_tiles`, to `out`, and note which have changed. Strips are rows of tiles.

    Toward a neighbour that moves differently, a tile fades into what the neighbour's vector gives (overlapped block
    motion compensation).
    """
    for i in range(start, stop):
        target, lines = rows_from(out, i * TILE), min(TILE, out.height - i * TILE)
        left, right = out.samples, 0
        above, below = clamped_row(moving, i - 1), clamped_row(moving, i + 1)
        first, last = min(min(above[0], below[0]), moving[i][0] - 1), max(max(above[1], below[1]), moving[i][1] + 1)
        if all_tiles:
            first, last = 0, changed.tiles.samples
        for j in range(max(first, 0), min(last + 1, changed.tiles.samples)):
            x, shift = j * TILE, _shift_at(shifts, i, j)
            changes, tolerance = shift[0] != 0 or shift[1] != 0, shifts[i][SHIFT_FIELDS * j + 2] + 0
            tile, seamless = columns_of(target, x, TILE), max(SEAMLESS, SEAMLESS_TOLERANCES * tolerance)
            if changes or all_tiles:
                for line in range(j & 1, TILE, 2):
                    prefetch((reference[(i + 1) * TILE + line], target[TILE + line]), x)
                _predict_as_needed(reference, (x, i * TILE), shift, tolerance, weights.taps, tile, lines, other)
            seams = _seams(shifts, i, j, seamless)
            for side in range(4 if seams else 0):
                if not seams >> side & 1:
                    continue
                after, vertical = side & 1, side >> 1
                theirs = _shift_at(shifts, i + vertical * (2 * after - 1), j + (1 - vertical) * (2 * after - 1))
                if not (changes or all_tiles):
                    predict_bilinear(reference, (x, i * TILE), shift, tile, lines, other)  # a copy
                changes = True
                top = TILE // 2 * after * vertical  # a neighbour reaches only the near half
                count, ramp = min(lines - top, TILE >> vertical), weights.ramps[after]
                _predict_as_needed(reference, (x, i * TILE + top), theirs, tolerance, weights.taps, other, count, other)
                for line in range(count):
                    own = load(target[top + line], x)
                    share = cast(ramp[top + line], ramp) if vertical else load(ramp, 0)
                    store(target[top + line], x, own + weigh(load(other[line], 0) - own, share))
            changed.tiles[i][j] = changes
            if changes:
                left, right = min(left, x), x + TILE
        changed.spans[i][0], changed.spans[i][1] = left, right


@Kernel
def copy_changed(moved: Rows, plane: Rows, changed: Changed, start: int, stop: int) -> None:
    """Copy the changed tiles into the plane."""
    for i in range(start, stop):
        tiles, left, right = changed.tiles[i], changed.spans[i][0], changed.spans[i][1]
        for y in range(i * TILE, min((i + 1) * TILE, plane.height)):
            for x in range(left, right, TILE):
                if tiles[x // TILE]:
                    store(plane[y], x, load(moved[y], x))
