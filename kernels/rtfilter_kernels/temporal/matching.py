"""Finding motion: a vector for each tile of one level, refined from the coarser level's, then steadied."""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, read
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_bytes, lane_numbers, lane_sum
from rtfilter_kernels.engine.vector import Vector
from rtfilter_kernels.engine.wide import pair_products
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.maps import CellMap, total_row
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, unit_gain
from rtfilter_kernels.temporal.warping import TILE, Field, Point, Shift, clamped_column, clamped_row, in_phases, predict

DAMPING = 0.03  # of the mismatch: holds back the sub-sample step where the tile has too little slope to steer it
STRIDE = 0.8  # of that step: slopes over two samples are too gentle for fine detail, so it would overshoot
NEAR = 0.5  # samples: a vector this close to its neighbours' shows the same motion
STIFFNESS = 0.5  # of the mismatch: the pull of the neighbours' vector, against the tile's own slopes
SNAP = 0.03  # samples: so near a whole sample, interpolation would lose more than it gains

# Noise suggests moves of its own, the more so the coarser it is, and following them blurs a still view. So a move must
# remove a share of the mismatch: these times the share of the noise that reaches the coarser level, a tenth if white.
JUMP_WORTH = 0.6  # for another vector altogether
COARSEST_NOISE = 0.4
SHARED_WORTH, OWN_WORTH = 0.04, 0.35  # for a small move from rest: in most tiles around, or else in the tile itself

# What `match` finds for a tile: its vector, the mismatch there (0 if at rest), the sums of its slopes' products, and
# the share by which the mismatch would grow if it stayed put.
X, Y, MISMATCH, XX, XY, YY, WORTH, FINDINGS = range(8)


class Search(NamedTuple):
    past: Rows
    variance: Rows
    noise: CellMap
    coarser_noise: CellMap
    at_rest: float  # times the mismatch that noise gives on average: up to here, noise explains it
    taps: Rows
    found: Rows  # FINDINGS for each tile
    field: Field


@inline
def tile_corner(frame: Rows, i: int, j: int) -> Point:
    return max(min(j * TILE, frame.samples - TILE), 0), max(min(i * TILE, frame.height - TILE), 0)


@inline
def tile_line(frame: Rows, corner: Point, line: int, like: Rows) -> Vector:
    pixels = cast(read(clamped_row(frame, corner[1] + line), corner[0], frame.samples), like)
    return pixels * unit_gain(frame) if holds_bytes(frame) else pixels


@inline
def _ones(first: int, stop: int, like: Rows) -> Vector:
    """In these lanes, and zeros in the others. Unlike a mask, that needs no repacking for each line."""
    return cast(max(min(min(lane_numbers() + (1 - first), stop - lane_numbers()), 1), 0), like)


@inline
def _no_products(like: Rows) -> Vector:
    return pair_products(cast(0, like), cast(0, like))


@routine
def _mismatch(frame: Rows, corner: Point, past: Rows, x: int, y: int) -> float:
    """Against the tile at (x, y) of `past`. The mean difference is left out, since light may change."""
    width, column = min(frame.samples - corner[0], TILE), clamped_column(past, x)
    inside = _ones(0, width, past)
    total = squares = _no_products(past)
    for line in range(TILE):
        pixels = tile_line(frame, corner, line, past)
        difference = (pixels - load(clamped_row(past, y + line), column)) * inside
        total, squares = total + pair_products(difference, inside), squares + pair_products(difference, difference)
    whole = float(lane_sum(total))
    return max(float(lane_sum(squares)) - whole * whole / (width * TILE), 0.0)


@inline
def _whole_mismatch(frame: Rows, search: Search, corner: Point, dx: float, dy: float) -> float:
    return _mismatch(frame, corner, search.past, corner[0] + round(dx), corner[1] + round(dy))


@inline
def _solve(a: float, b: float, c: float, u: float, v: float) -> Shift:
    """The solution of ((a, b), (b, c)) x = (u, v)."""
    determinant = max(a * c - b * b, NEGLIGIBLE**2)
    return (c * u - b * v) / determinant, (a * v - b * u) / determinant


@routine
def _refine(frame: Rows, search: Search, corner: Point, shift: Shift, tile: Rows, i: int, at: int) -> None:
    """A Lucas-Kanade step. Slopes come from the prediction, which has the less noise."""
    out = search.found[i]
    predict(search.past, corner, in_phases(shift), search.taps, tile, TILE, tile)
    inner = _ones(1, min(frame.samples - corner[0], TILE - 1), tile)
    count = max(min(frame.samples - corner[0], TILE - 1) - 1, 1) * (TILE - 2)
    xx = xy = yy = xe = ye = sx = sy = se = _no_products(tile)
    for line in range(1, TILE - 1):
        error = (tile_line(frame, corner, line, tile) - load(tile[line], 0)) * inner
        gx = (load(tile[line], 1) - load(tile[line], -1)) * inner
        gy = (load(tile[line + 1], 0) - load(tile[line - 1], 0)) * inner
        xx, xy, yy = xx + pair_products(gx, gx), xy + pair_products(gx, gy), yy + pair_products(gy, gy)
        xe, ye = xe + pair_products(gx, error), ye + pair_products(gy, error)
        sx, sy, se = sx + pair_products(gx, inner), sy + pair_products(gy, inner), se + pair_products(error, inner)
    before, offset = _mismatch(frame, corner, tile, 0, 0), lane_sum(se) / count
    a, b, c = lane_sum(xx) / 4, lane_sum(xy) / 4, lane_sum(yy) / 4
    u, v = (lane_sum(xe) - offset * lane_sum(sx)) / 2, (lane_sum(ye) - offset * lane_sum(sy)) / 2
    dx, dy = _solve(a + DAMPING * before, b, c + DAMPING * before, u, v)
    dx, dy = min(max(STRIDE * dx, -1.0), 1.0), min(max(STRIDE * dy, -1.0), 1.0)
    x, y = shift[0] + dx, shift[1] + dy
    out[at + X], out[at + Y] = x, y
    out[at + MISMATCH] = max(before - (dx * u + dy * v), 0.0) + NEGLIGIBLE
    out[at + XX], out[at + XY], out[at + YY] = a, b, c
    out[at + WORTH] = (a * x * x + 2 * b * x * y + c * y * y) / out[at + MISMATCH]


@inline
def _noise_at(search: Search, corner: Point) -> tuple[float, float]:
    """The mismatch that noise gives a tile, and the share of that noise which reaches the coarser level."""
    x = min(corner[0] // 2 + TILE // 4, search.variance.samples - 1)
    y = min(corner[1] // 2 + TILE // 4, search.variance.height - 1)
    own, coarser = total_row(search.noise, y)[x], total_row(search.coarser_noise, y // 2)[x // 2]
    mismatch = TILE * TILE * own * (1 + search.variance[y][x] / UNIT_VARIANCE)
    return mismatch, min(coarser / (own + NEGLIGIBLE), COARSEST_NOISE)


@inline
def _doubled(coarser: Field, i: int, j: int) -> Shift:
    up, along = min(max(i, 0), coarser[0].height - 1), min(max(j, 0), coarser[0].samples - 1)
    return 2.0 * coarser[0][up][along], 2.0 * coarser[1][up][along]


@Kernel
def match(frame: Rows, search: Search, coarser: Field, steps: int, tile: Rows, start: int, stop: int) -> None:
    """Try the coarser level's vectors nearby and the last frame's, step to the best whole offset, then go finer.

    A tile is at rest, and costs no search, if the coarser level is and noise explains its mismatch.
    """
    for i in range(start, stop):
        for j in range(search.field[0].samples):
            corner, (dx, dy) = tile_corner(frame, i, j), _doubled(coarser, i // 2, j // 2)
            best = _whole_mismatch(frame, search, corner, dx, dy)
            explained, coarse = _noise_at(search, corner)
            improvement = 1 - JUMP_WORTH * coarse
            if dx == 0 and dy == 0 and best <= search.at_rest * explained:
                for finding in range(FINDINGS):
                    search.found[i][FINDINGS * j + finding] = 0
                continue
            candidates = (
                _doubled(coarser, i // 2 + i % 2 * 2 - 1, j // 2),
                _doubled(coarser, i // 2, j // 2 + j % 2 * 2 - 1),
                (np.float64(search.field[0][i][j]), np.float64(search.field[1][i][j])),
                (0.0, 0.0),
            )
            for cx, cy in candidates:
                if abs(cx - dx) > NEAR or abs(cy - dy) > NEAR:
                    cost = _whole_mismatch(frame, search, corner, cx, cy)
                    if cost < best * improvement:
                        best, dx, dy = cost, cx, cy
            for _ in range(steps):
                x, y, moved = float(round(dx)), float(round(dy)), False
                for sx, sy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                    cost = _whole_mismatch(frame, search, corner, x + sx, y + sy)
                    if cost < best * improvement:
                        best, dx, dy, moved = cost, x + sx, y + sy, True
                if not moved:
                    break
            _refine(frame, search, corner, (dx, dy), tile, i, FINDINGS * j)


@inline
def _ordered(row: Row, left: int, middle: int, right: int) -> tuple[float, float, float]:
    a, b, c = row[left], row[middle], row[right]
    return min(min(a, b), c), _middle(a, b, c), max(max(a, b), c)


@inline
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@routine
def _median(found: Rows, i: int, at: int) -> float:
    """Of one finding, over 3x3 tiles."""
    left, right = at - FINDINGS * (at >= FINDINGS), at + FINDINGS * (at + FINDINGS < found.samples)
    a, b = _ordered(clamped_row(found, i - 1), left, at, right), _ordered(found[i], left, at, right)
    c = _ordered(clamped_row(found, i + 1), left, at, right)
    return float(_middle(max(max(a[0], b[0]), c[0]), _middle(a[1], b[1], c[1]), min(min(a[2], b[2]), c[2])))


@inline
def _snapped(value: float) -> float:
    return float(round(value)) if abs(value - round(value)) < SNAP else value


@Kernel
def steady_field(frame: Rows, search: Search, tile: Rows, start: int, stop: int) -> None:
    """Draw each vector toward the median of those around it, as far as the tile's own evidence allows."""
    for i in range(start, stop):
        for j in range(search.field[0].samples):
            found, at = search.found[i], FINDINGS * j
            dx, dy, mismatch = found[at + X] + 0.0, found[at + Y] + 0.0, found[at + MISMATCH]  # as float64
            corner = tile_corner(frame, i, j)
            coarse = _noise_at(search, corner)[1]
            small = max(abs(dx), abs(dy)) < NEAR and found[at + WORTH] < OWN_WORTH * coarse
            if mismatch == 0 or (small and _median(search.found, i, at + WORTH) < SHARED_WORTH * coarse):
                dx = dy = 0.0
            else:
                mx, my = _median(search.found, i, at + X), _median(search.found, i, at + Y)
                if abs(mx - dx) < NEAR and abs(my - dy) < NEAR:
                    pull = STIFFNESS * mismatch
                    a, b, c = found[at + XX] + pull, np.float64(found[at + XY]), found[at + YY] + pull
                    step = _solve(a, b, c, pull * (mx - dx), pull * (my - dy))
                    dx, dy = dx + step[0], dy + step[1]
                else:
                    predict(search.past, corner, in_phases((mx, my)), search.taps, tile, TILE, tile)
                    if _mismatch(frame, corner, tile, 0, 0) * (1 - JUMP_WORTH * coarse) < mismatch:
                        dx, dy = mx, my
            search.field[0][i][j], search.field[1][i][j] = _snapped(dx), _snapped(dy)
