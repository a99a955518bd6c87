"""Finding and following motion, with tiles of 16x16 samples that overlap a little.

A field has a vector for every STEP samples each way, in two planes (x, y). It points from a tile of the new frame to
where its content was. All planes here have mirrored margins, and vectors stop short of leaving them.
"""

import math

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, lane_sum, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.pyramid import MARGIN

TILE = LANES
OVERLAP = 4  # enough to hide the seams; tiles that overlap by half cost over twice as much
STEP = TILE - OVERLAP
TAPS = 6
PHASES = 32  # positions between two samples
MATCH_ROWS = TILE + TAPS
WARP_ROWS = 2 * TILE + OVERLAP

IMPROVEMENT = 0.95  # a new vector must bring the mismatch below this share, which noise alone seldom does
DAMPING = 0.03  # of the mismatch: holds back the sub-sample step where the tile has too little slope to steer it

Field = tuple[Rows, Rows]
Tile = tuple[int, int]  # x and y of the top left sample


def tile_rows(height: int) -> int:
    return (height + OVERLAP // 2) // STEP + 1


@inline
def _corner(index: int) -> int:
    return index * STEP - OVERLAP // 2


@inline
def _row(plane: Rows, y: int) -> Row:
    return plane[min(max(y, 0), plane.height - 1)]


@inline
def _column(plane: Rows, x: int) -> int:
    return min(max(x, TAPS - MARGIN), plane.samples + MARGIN - TILE - TAPS)


@inline
def _floats(row: Row, x: int) -> Vector:
    return cast(load(row, x), np.float32)


@routine
def _mismatch(frame: Rows, past: Rows, tile: Tile, dx: int, dy: int) -> float:
    x, y = tile
    column, total = _column(past, x + dx), cast(0, np.float32)
    for line in range(y, y + TILE):
        difference = cast(load(_row(frame, line), x) - load(_row(past, line + dy), column), np.float32)
        total += difference * difference
    return float(lane_sum(where(first_lanes(frame.samples - x), total, 0)))


@inline
def _six_taps(taps: Row, a: Vector, b: Vector, c: Vector, d: Vector, e: Vector, f: Vector) -> Vector:
    return (a * taps[0] + b * taps[1] + c * taps[2]) + (d * taps[3] + e * taps[4] + f * taps[5])


@routine
def _predict(past: Rows, tile: Tile, dx: float, dy: float, taps: Rows, out: Row) -> None:
    """Interpolate the displaced tile into `out`, a vector for each line."""
    fine_x, fine_y = round(dx * PHASES), round(dy * PHASES)
    x, y = _column(past, tile[0] + fine_x // PHASES), tile[1] + fine_y // PHASES
    if fine_x % PHASES == 0 and fine_y % PHASES == 0:
        for line in range(TILE):
            store(out, line * LANES, load(_row(past, y + line), x))
        return
    across, down = taps[fine_x % PHASES], taps[fine_y % PHASES]
    for line in range(TILE + TAPS - 1):
        row = _row(past, y + line - 2)
        a, b, c = _floats(row, x - 2), _floats(row, x - 1), _floats(row, x)
        store(
            out, line * LANES, _six_taps(across, a, b, c, _floats(row, x + 1), _floats(row, x + 2), _floats(row, x + 3))
        )
    a, b, c, d, e = load(out, 0), load(out, LANES), load(out, 2 * LANES), load(out, 3 * LANES), load(out, 4 * LANES)
    for line in range(TILE):
        f = load(out, (line + TAPS - 1) * LANES)
        store(out, line * LANES, _six_taps(down, a, b, c, d, e, f))
        a, b, c, d, e = b, c, d, e, f


@routine
def _correction(frame: Rows, tile: Tile, predicted: Row) -> tuple[float, float, float]:
    """A Lucas-Kanade step toward a better match, and the mismatch expected after it."""
    x, y = tile
    xx = xy = yy = xe = ye = ee = cast(0, np.float32)
    inside = first_lanes(frame.samples - x)
    inner = first_lanes(min(frame.samples - x, TILE - 1)) & ~first_lanes(1)
    for line in range(TILE):
        at = line * LANES
        error = where(inside, _floats(_row(frame, y + line), x) - load(predicted, at), 0)
        ee += error * error
        if 0 < line < TILE - 1:  # slopes come from the prediction, which has the less noise
            gx = where(inner, load(predicted, at + 1) - load(predicted, at - 1), 0)
            gy = where(inner, load(predicted, at + LANES) - load(predicted, at - LANES), 0)
            xx, xy, yy, xe, ye = xx + gx * gx, xy + gx * gy, yy + gy * gy, xe + gx * error, ye + gy * error
    before = float(lane_sum(ee))
    stiffness = DAMPING * before + 1e-6
    a, b, c = lane_sum(xx) / 4 + stiffness, lane_sum(xy) / 4, lane_sum(yy) / 4 + stiffness
    u, v = lane_sum(xe) / 2, lane_sum(ye) / 2
    determinant = max(a * c - b * b, 1e-12)
    dx, dy = min(max((c * u - b * v) / determinant, -1.0), 1.0), min(max((a * v - b * u) / determinant, -1.0), 1.0)
    return dx, dy, before - (dx * u + dy * v)


@Kernel
def match(
    frame: Rows,
    past: Rows,
    coarser: Field,
    field: Field,
    taps: Rows,
    steps: int,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Refine the coarser level's field: try its vectors nearby, step to the best whole offset, then go finer."""
    for i in range(start, stop):
        for j in range(field[0].samples):
            tile = (
                max(min(_corner(j), frame.samples - TILE), 0),
                max(min(_corner(i), frame.height - TILE), 0),
            )
            unmoved = _mismatch(frame, past, tile, 0, 0)
            best, dx, dy = math.inf, 0.0, 0.0
            for candidate in range(3):
                up = min(max(i // 2 + (candidate == 1) * (i % 2 * 4 - 2), 0), coarser[0].height - 1)
                along = min(max(j // 2 + (candidate == 2) * (j % 2 * 4 - 2), 0), coarser[0].samples - 1)
                cx, cy = 2.0 * coarser[0][up][along], 2.0 * coarser[1][up][along]
                if candidate == 0 or round(cx) != round(dx) or round(cy) != round(dy):
                    cost = _mismatch(frame, past, tile, round(cx), round(cy)) if round(cx) or round(cy) else unmoved
                    if cost < best * IMPROVEMENT:
                        best, dx, dy = cost, cx, cy
            if unmoved < best * IMPROVEMENT:
                best, dx, dy = unmoved, 0.0, 0.0
            for _ in range(steps):
                x, y, moved = round(dx), round(dy), False
                for sx, sy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                    cost = _mismatch(frame, past, tile, x + sx, y + sy)
                    if cost < best * IMPROVEMENT:
                        best, dx, dy, moved = cost, float(x + sx), float(y + sy), True
                if not moved:
                    break
            _predict(past, tile, dx, dy, taps, rows[0])
            finer_x, finer_y, best = _correction(frame, tile, rows[0])
            keep = best < unmoved * IMPROVEMENT
            field[0][i][j] = dx + finer_x if keep else 0
            field[1][i][j] = dy + finer_y if keep else 0


@Kernel
def warp(
    past: Rows,
    out: Rows,
    field: Field,
    scale: tuple[float, float],
    taps: Rows,
    window: Rows,
    rows: Rows,
    tile: Rows,
    start: int,
    stop: int,
) -> None:
    """Move a plane along the field, blending the tiles. `scale` is the field's samples for each of the plane's.

    `start` and `stop` count rows of tiles; each finishes STEP lines, the first of which it shares with the row above.
    """
    weights, across = window[0], load(window[0], 0)
    for i in range(start - 1, stop):
        up = min(max(int((i + 0.5) * scale[1]), 0), field[0].height - 1)
        for j in range(-1, (out.samples + OVERLAP // 2) // STEP + 1):
            along = min(max(int((j + 0.5) * scale[0]), 0), field[0].samples - 1)
            x, own = _corner(j), j % 2 * TILE  # alternate tiles go to separate rows, so none overlap
            dx, dy = field[0][up][along] / scale[0], field[1][up][along] / scale[1]
            _predict(past, (x, _corner(i)), dx, dy, taps, tile[0])
            for line in range(TILE):
                prefetch((past[_corner(i + 1) + line + TAPS], out[_corner(i) + line]), x)
                store(rows[own + line], x, load(tile[0], line * LANES) * across)
        for line in range(TILE):
            y, shared = _corner(i) + line, rows[2 * TILE + line % STEP % OVERLAP]
            if line < STEP and (i < start or not 0 <= y < out.height):
                continue
            for x in range(0, out.samples, LANES):
                blended = (load(rows[line], x) + load(rows[TILE + line], x)) * weights[line]
                if line >= STEP:
                    store(shared, x, blended)
                else:
                    store(out[y], x, blended + load(shared, x) if line < OVERLAP else blended)
