"""Estimate motion at one level of the pyramid by block matching, with a vector for each tile.

`match` starts from the coarser level's vectors and ends with a Lucas-Kanade step. `smooth_field` then regularises the
result. A mismatch is a sum of squared differences over a tile.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, read, store
from rtfilter_kernels.engine.rows import Row, Rows, columns_of, rows_from
from rtfilter_kernels.engine.simd import cast, holds_bytes, holds_floats, lane_numbers, lane_sum, weigh
from rtfilter_kernels.engine.vector import Vector
from rtfilter_kernels.engine.wide import multiply_add
from rtfilter_kernels.temporal import warping
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.noise_map import CellMap, total_row
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, unit_gain
from rtfilter_kernels.temporal.warping import TILE, Field, Point, Shift, clamped_row, predict, tile_rows, to_phases

OWN, SCRATCH_ROWS = warping.SCRATCH_ROWS, warping.SCRATCH_ROWS + TILE  # after warping's rows, the frame's own tile
SHRINK = 1 / 12  # Differences are scaled by this, so that a tile's sums fit the integers that hold them.

DAMPING = 0.03  # This share of the mismatch holds back the Lucas-Kanade step where a tile has little slope to steer it.
STEP_SIZE = 0.8  # The share of that step that is taken. Slopes over two samples are too gentle, so it would overshoot.
NEAR = 0.5  # Vectors that differ by no more, in samples, show the same motion.
SMOOTHNESS = 0.5  # The pull of the neighbours' vector against the tile's own slopes, as a share of the mismatch.
SNAP = 0.03  # So near a whole sample, interpolation would lose more than it gains.
MOST_TOLERANCE = 2.0  # in samples; a tile's slopes say nothing of what lies farther away

# Noise suggests motion of its own, the more so the coarser it is, and following that blurs a still view. So a move must
# cut the mismatch by a fraction: its penalty times the share of the noise in the coarser level, which is 0.1 if white.
JUMP_PENALTY = 0.6  # For another vector altogether.
SHARED_PENALTY, OWN_PENALTY = (
    0.04,
    0.35,
)  # For a small move from rest: in most tiles around, or else in the tile itself.
COARSEST_NOISE = 0.4  # The cap of that share, without which blotchy noise would forbid every move.

# The fields of a tile's match: its vector; the mismatch there, or 0 if the tile was skipped; the structure tensor; and
# the share by which the mismatch would grow if the tile did not move.
X, Y, MISMATCH, XX, XY, YY, BENEFIT, MATCH_FIELDS = range(8)
INHERITED = -1.0  # the mismatch of a tile that has taken its vector from the coarser level, unsearched


class Search(NamedTuple):
    """The arrays and settings for matching one level of a frame against a reference."""

    reference: Rows
    variance: Rows  # of the reference, as a share of the noise's
    noise: CellMap
    coarser_noise: CellMap
    skip_threshold: float  # times the mean mismatch that noise gives; a tile with less is not searched
    hidden_error: float  # a vector's tolerance is the error that would add this share to its tile's mismatch
    least_detail: Rows  # one number: a tile is searched only if the coarser level's has more detail against its noise
    awake: Rows  # a mask of the picture, at any size
    taps: Rows
    coarser_matches: Rows
    matches: Rows  # MATCH_FIELDS for each tile
    field: Field  # the last frame's vectors, until `smooth_field` writes the new ones


@inline
def tile_corner(frame: Rows, i: int, j: int) -> Point:
    """Return the top left sample of a tile. The last tiles are moved inward, to lie inside the frame."""
    return max(min(j * TILE, frame.samples - TILE), 0), max(min(i * TILE, frame.height - TILE), 0)


@inline
def tile_line(frame: Rows, corner: Point, line: int, like: Rows) -> Vector:
    """Return one line of a tile, in working units and the dtype of `like`."""
    pixels = cast(read(clamped_row(frame, corner[1] + line), corner[0], frame.samples), like)
    return pixels * unit_gain(frame) if holds_bytes(frame) else pixels


@inline
def _hold_tile(frame: Rows, corner: Point, workspace: Rows) -> None:
    """Copy a tile of the frame to the OWN rows, for the functions below to compare with the reference."""
    for line in range(TILE):
        store(workspace[OWN + line], 0, tile_line(frame, corner, line, workspace))


@inline
def _shrinking(first: int, stop: int, like: Rows) -> Vector:
    """Return the weights that scale a range of lanes by SHRINK, and clear the others."""
    ones = max(min(min(lane_numbers() + (1 - first), stop - lane_numbers()), 1), 0)
    return cast(ones * (SHRINK if holds_floats(like) else SHRINK * 2**15), like)


@inline
def _total(sums: Vector) -> float:
    return float(lane_sum(cast(sums, np.float32)))


@inline
def _line_total(sums: Vector) -> float:
    return _total(multiply_add(sums, cast(1, sums)))


@routine
def _mismatch(width: int, reference: Rows, workspace: Rows) -> float:
    """Return the held tile's mismatch with a tile of the reference, less the mean difference since light may change."""
    own, inside, total = rows_from(workspace, OWN), _shrinking(0, width, reference), cast(0, reference)
    squares = multiply_add(total, total)
    for line in range(TILE):
        difference = weigh(load(own[line], 0) - load(reference[line], 0), inside)
        total, squares = total + difference, squares + multiply_add(difference, difference)
    return max(_total(squares) - _line_total(total) ** 2 / (width * TILE), 0.0) / SHRINK**2


@inline
def _whole_mismatch(search: Search, corner: Point, dx: float, dy: float, workspace: Rows) -> float:
    """Return the held tile's mismatch at a vector that is rounded to whole samples."""
    rows = tile_rows(search.reference, corner[0] + round(dx), corner[1] + round(dy), TILE, workspace)
    return _mismatch(min(search.reference.samples, TILE), rows, workspace)


@inline
def _solve(a: float, b: float, c: float, u: float, v: float) -> Shift:
    """Solve the 2x2 system ((a, b), (b, c)) x = (u, v)."""
    determinant = max(a * c - b * b, NEGLIGIBLE**2)
    return (c * u - b * v) / determinant, (a * v - b * u) / determinant


@routine
def _refine(search: Search, corner: Point, shift: Shift, tile: Rows, out: Row) -> None:
    """Refine a vector by one Lucas-Kanade step, and store the match. Gradients come from the less noisy reference."""
    predict(search.reference, corner, to_phases(shift), search.taps, tile, TILE, tile)
    width = min(search.reference.samples, TILE)
    inner, count = _shrinking(1, min(width, TILE - 1), tile), max(min(width, TILE - 1) - 1, 1) * (TILE - 2)
    sx = sy = se = cast(0, tile)
    xx = xy = yy = xe = ye = multiply_add(se, se)
    for line in range(1, TILE - 1):
        error = weigh(load(tile[OWN + line], 0) - load(tile[line], 0), inner)
        gx = weigh(load(tile[line], 1) - load(tile[line], -1), inner)
        gy = weigh(load(tile[line + 1], 0) - load(tile[line - 1], 0), inner)
        xx, xy, yy = xx + multiply_add(gx, gx), xy + multiply_add(gx, gy), yy + multiply_add(gy, gy)
        xe, ye = xe + multiply_add(gx, error), ye + multiply_add(gy, error)
        sx, sy, se = sx + gx, sy + gy, se + error
    before, offset, scale = _mismatch(width, tile, tile), _line_total(se) / count, 1 / (2 * SHRINK) ** 2
    a, b, c = _total(xx) * scale, _total(xy) * scale, _total(yy) * scale
    u, v = (_total(xe) - offset * _line_total(sx)) * (2 * scale), (_total(ye) - offset * _line_total(sy)) * (2 * scale)
    dx, dy = _solve(a + DAMPING * before, b, c + DAMPING * before, u, v)
    dx, dy = min(max(STEP_SIZE * dx, -1.0), 1.0), min(max(STEP_SIZE * dy, -1.0), 1.0)
    x, y = shift[0] + dx, shift[1] + dy
    out[X], out[Y] = x, y
    out[MISMATCH] = max(before - (dx * u + dy * v), 0.0) + NEGLIGIBLE
    out[XX], out[XY], out[YY] = a, b, c
    out[BENEFIT] = (a * x * x + 2 * b * x * y + c * y * y) / out[MISMATCH]


@inline
def _noise_at(search: Search, corner: Point) -> tuple[float, float]:
    """Return the mismatch that noise alone gives a tile, and the share of that noise in the coarser level."""
    x = min(corner[0] // 2 + TILE // 4, search.variance.samples - 1)
    y = min(corner[1] // 2 + TILE // 4, search.variance.height - 1)
    own, coarser = total_row(search.noise, y)[x], total_row(search.coarser_noise, y // 2)[x // 2]
    mismatch = TILE * TILE * own * (1 + search.variance[y][x] / UNIT_VARIANCE)
    return mismatch, min(coarser / (own + NEGLIGIBLE), COARSEST_NOISE)


@inline
def _doubled(coarser: Field, i: int, j: int) -> Shift:
    """Return a vector of the coarser level, in this level's samples."""
    up, along = min(max(i, 0), coarser[0].height - 1), min(max(j, 0), coarser[0].samples - 1)
    return 2.0 * coarser[0][up][along], 2.0 * coarser[1][up][along]


@inline
def _lacks_detail(search: Search, i: int, j: int) -> bool:
    """Return whether a tile of the coarser level is at rest, or too smooth for a finer vector to fit better."""
    match = columns_of(search.coarser_matches, MATCH_FIELDS * j, MATCH_FIELDS)[i]
    return match[XX] + match[YY] <= search.least_detail[0][0] * match[MISMATCH]


@inline
def _is_near(a: Shift, b: Shift) -> bool:
    return abs(a[0] - b[0]) <= NEAR and abs(a[1] - b[1]) <= NEAR


@routine
def _search(
    search: Search, corner: Point, start: Shift, candidates: tuple[Shift, ...], steps: int, share: float, tile: Rows
) -> Shift:
    """Return the best of `start` and the candidates, after walking up to `steps` whole samples from it.

    A vector takes the lead only if its mismatch is less than this `share` of the best so far.
    """
    (dx, dy), best = start, _whole_mismatch(search, corner, start[0], start[1], tile)
    for cx, cy in candidates:
        if not _is_near((cx, cy), (dx, dy)):
            cost = _whole_mismatch(search, corner, cx, cy, tile)
            if cost < best * share:
                best, dx, dy = cost, cx, cy
    for _ in range(steps):
        x, y, moved = float(round(dx)), float(round(dy)), False
        for sx, sy in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            cost = _whole_mismatch(search, corner, x + sx, y + sy, tile)
            if cost < best * share:
                best, dx, dy, moved = cost, x + sx, y + sy, True
        if not moved:
            break
    return dx, dy


@inline
def _rest(match: Row) -> None:
    for index in range(MATCH_FIELDS):
        match[index] = 0


@Kernel
def match(frame: Rows, search: Search, coarser: Field, steps: int, tile: Rows, start: int, stop: int) -> None:
    """Find each tile's vector: start from the coarser level's, search among whole samples, and refine it.

    Three kinds of tile are spared work. One that lacks detail keeps the coarser vector. One is at rest if that vector
    is zero, and it sleeps or noise explains its mismatch. And one that moves as its neighbours do, and as it did,
    needs no search.
    """
    down, across = search.field[0].height, search.field[0].samples
    pitch = (search.awake.samples << 16) // across
    for i in range(start, stop):
        awake = search.awake[i * search.awake.height // down]
        for j in range(across):
            vector = _doubled(coarser, i >> 1, j >> 1)
            out, moves = columns_of(search.matches, MATCH_FIELDS * j, MATCH_FIELDS)[i], vector != (0.0, 0.0)
            if search.least_detail[0][0] and _lacks_detail(search, i >> 1, j >> 1):
                out[X], out[Y], out[MISMATCH], out[BENEFIT] = vector[0], vector[1], INHERITED, moves
                continue
            if not (moves or awake[j * pitch >> 16]):
                _rest(out)
                continue
            corner = tile_corner(frame, i, j)
            explained, coarse = _noise_at(search, corner)
            prefetch((search.variance[(corner[1] + TILE) // 2 + TILE // 4],), corner[0] // 2)
            for line in range(j & 1, TILE, 2):
                prefetch((frame[corner[1] + TILE + line], search.reference[corner[1] + TILE + line]), corner[0])
            _hold_tile(frame, corner, tile)
            if not moves and _whole_mismatch(search, corner, 0.0, 0.0, tile) <= search.skip_threshold * explained:
                _rest(out)
                continue
            vertical = _doubled(coarser, i // 2 + i % 2 * 2 - 1, j // 2)
            horizontal = _doubled(coarser, i // 2, j // 2 + j % 2 * 2 - 1)
            last = np.float64(search.field[0][i][j]), np.float64(search.field[1][i][j])
            agree = _is_near(vertical, vector) and _is_near(horizontal, vector) and _is_near(last, vector)
            if steps > 1 or not agree:  # the coarsest levels are cheap, and have little else to go by
                candidates = vertical, horizontal, last, (0.0, 0.0)
                vector = _search(search, corner, vector, candidates, steps, 1 - JUMP_PENALTY * coarse, tile)
            _refine(search, corner, vector, tile, out)


@inline
def _ordered(row: Row, left: int, middle: int, right: int) -> tuple[float, float, float]:
    a, b, c = row[left], row[middle], row[right]
    return min(min(a, b), c), _middle(a, b, c), max(max(a, b), c)


@inline
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@routine
def _median(matches: Rows, i: int, at: int) -> float:
    """Return the median of one field of the matches, over 3x3 tiles."""
    left, right = at - MATCH_FIELDS * (at >= MATCH_FIELDS), at + MATCH_FIELDS * (at + MATCH_FIELDS < matches.samples)
    a, b = _ordered(clamped_row(matches, i - 1), left, at, right), _ordered(matches[i], left, at, right)
    c = _ordered(clamped_row(matches, i + 1), left, at, right)
    return float(_middle(max(max(a[0], b[0]), c[0]), _middle(a[1], b[1], c[1]), min(min(a[2], b[2]), c[2])))


@inline
def _snapped(value: float) -> float:
    return float(round(value)) if abs(value - round(value)) < SNAP else value


@Kernel
def smooth_field(frame: Rows, search: Search, coarser: Field, tile: Rows, start: int, stop: int) -> None:
    """Write the final vectors, each drawn toward the median of its neighbours as far as its own match allows.

    A tile that has inherited its vector also inherits the tolerance.
    """
    for i in range(start, stop):
        for j in range(search.field[0].samples):
            matches, at = search.matches[i], MATCH_FIELDS * j
            dx, dy, mismatch = matches[at + X] + 0.0, matches[at + Y] + 0.0, matches[at + MISMATCH]  # as float64
            if mismatch <= 0:  # skipped, or inherited
                search.field[2][i][j] = 2 * coarser[2][i // 2][j // 2] if mismatch else 0.0
                search.field[0][i][j], search.field[1][i][j] = _snapped(dx), _snapped(dy)
                continue
            corner, slopes = tile_corner(frame, i, j), matches[at + XX] + matches[at + YY]
            search.field[2][i][j] = min(
                np.sqrt(2 * search.hidden_error * mismatch / (slopes + NEGLIGIBLE)), MOST_TOLERANCE
            )
            coarse = _noise_at(search, corner)[1]
            small = max(abs(dx), abs(dy)) < NEAR and matches[at + BENEFIT] < OWN_PENALTY * coarse
            if small and _median(search.matches, i, at + BENEFIT) < SHARED_PENALTY * coarse:
                dx = dy = 0.0
            else:
                mx, my = _median(search.matches, i, at + X), _median(search.matches, i, at + Y)
                if abs(mx - dx) < NEAR and abs(my - dy) < NEAR:
                    pull = SMOOTHNESS * mismatch
                    a, b, c = matches[at + XX] + pull, np.float64(matches[at + XY]), matches[at + YY] + pull
                    step = _solve(a, b, c, pull * (mx - dx), pull * (my - dy))
                    dx, dy = dx + step[0], dy + step[1]
                else:
                    _hold_tile(frame, corner, tile)
                    predict(search.reference, corner, to_phases((mx, my)), search.taps, tile, TILE, tile)
                    if _mismatch(min(frame.samples, TILE), tile, tile) * (1 - JUMP_PENALTY * coarse) < mismatch:
                        dx, dy = mx, my
            search.field[0][i][j], search.field[1][i][j] = _snapped(dx), _snapped(dy)
