"""Lee's estimator through time and then through space, on one band of the pyramid.

The state is an estimate of the picture and, for each cell of each band, its variance as a share of the noise's. Three
stages follow each other down the plane, one row of cells apart, since each needs the energy of the 3x3 cells around it:

    compare   the frame's band against the prediction's, which is the last estimate moved along the motion
    update    the estimate by a Kalman gain; energy that noise cannot explain is motion, and raises the gain
    smooth    the estimate by Lee's gain, for as much noise as is left in it; add the coarser levels to both

The gains are much of the work. With a `depth` of 2 the cells are twice as tall, which halves their number.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import store_wide
from rtfilter_kernels.temporal.maps import DRIFT, IN_SPACE, IN_TIME, CellMap, read_map
from rtfilter_kernels.temporal.pyramid import (
    NEGLIGIBLE,
    WINDOW,
    band_at,
    cell_rows,
    energy,
    enlarge_row,
    enlarged,
    load_quad,
    low_rows,
    minus,
    mirror_cells,
    plus,
    push_cells,
    repeat_ends,
    share_of,
    slope_energy,
    store_quad,
    window_sum,
    write_quad,
)

UNIT_VARIANCE = 255  # how a share of 1 is stored
PER_UNIT = 1 / UNIT_VARIANCE
MAP_READINGS = 4  # for each row of regions, at most; the rows of cells between share one
SETTLING = 1.0  # added to a float estimate and taken off again, this clears what would turn denormal and slow

# Scratch: `rows` have a float32 for each cell; `lows` hold enlarged levels, and `quads` bands and changes in turn.
SHARES, CHANGES, DETAILS, LEFT, MAP, UPPER, SCRATCH_ROWS = 0, 1, 4, 7, 9, 12, 13
LOW_ROWS = 4
BAND_QUADS, QUAD_ROWS = 3, 5  # times the depth


class Room(NamedTuple):
    rows: Rows
    lows: Rows
    quads: Rows


class Gains(NamedTuple):
    """One band's fitted constants."""

    change_focus: float  # a cell's extra weight in the window around it
    tolerance: float  # times the energy that noise explains; only the rest of a change is motion
    motion: float  # its weight in the prediction's variance
    wariness: float  # that of its square, which shuts out the past entirely where the change is large
    drift: float  # added to that variance each frame, so that the faintest change still comes through
    detail_focus: float
    smoothing: float  # scales the noise that Lee's gain removes
    threshold: float  # times that noise: only the energy above it is detail
    grain: float  # times that noise is detail in any case, against a waxy look
    edges: float  # the detail to expect for each unit of the coarser result's slope


# What is known of a frame, in this order in the one row of `Level.frame`.
STRENGTH = 0  # scales the noise's variance
TRUST = 1  # in the frame as a new measurement: 1, or 0 for a repeat of the last
DOUBT = 2  # added to the prediction's variance: 0, or huge to start afresh


class Pair(NamedTuple):
    own: Rows
    coarser: Rows


class Level(NamedTuple):
    prediction: Pair
    estimate: Pair
    coarser_source: Rows
    coarser_result: Rows
    variance: Rows
    next_variance: Rows
    noise: CellMap
    frame: Rows
    depth: int = 1  # rows of quads to a row of cells: 1 or 2


@inline
def _quad_row(level: Level, step: int, part: int) -> int:
    """Where their number is odd, the last row of quads stands in for the missing one."""
    height = level.variance.height
    return min(mirror(step, -(-height // level.depth)) * level.depth + part, height - 1)


@inline
def _bands(level: Level, quads: Rows, step: int, part: int) -> Row:
    return quads[step % BAND_QUADS * level.depth + part]


@inline
def _changes(level: Level, quads: Rows, step: int, part: int) -> Row:
    return quads[(BAND_QUADS + (step & 1)) * level.depth + part]


@inline
def _push_whole(level: Level, part: int, rows: Rows, first: int, step: int, x: int, value: Vector) -> None:
    """The upper part of a tall cell waits for the lower."""
    if part + 1 < level.depth:
        store(rows[UPPER], x, value)
    else:
        push_cells(rows, first, step, x, value + load(rows[UPPER], x))


@inline
def _compare(source: Rows, level: Level, step: int, room: Room) -> None:
    (rows, lows, quads), cells = room, level.variance.samples
    for part in range(level.depth):
        bands, changes = _bands(level, quads, step, part), _changes(level, quads, step, part)
        y = _quad_row(level, step, part)
        pixels, past = cell_rows(source, y), cell_rows(level.prediction.own, y)
        low, past_low = low_rows(lows, 0, source, y), low_rows(lows, 2, source, y)
        enlarge_row(level.coarser_source, y, low)
        enlarge_row(level.prediction.coarser, y, past_low)
        for x in range(0, cells, LANES):
            band = band_at(pixels, source.samples, low, x)
            change = minus(band, band_at(past, source.samples, past_low, x))
            store_quad(bands, x, band)
            store_quad(changes, x, change)
            _push_whole(level, part, rows, CHANGES, step, x, energy(change))
            prefetch((level.variance[y], level.next_variance[y]), x)
    mirror_cells(rows[CHANGES], cells)


@routine
def _read_noise(level: Level, gains: Gains, y: int, rows: Rows) -> None:
    """As the energies that windows of noise have."""
    scale = level.frame[0][STRENGTH] * level.depth
    in_time, in_space = WINDOW + 4 * gains.change_focus, (WINDOW + 4 * gains.detail_focus) * gains.smoothing
    read_map(level.noise, IN_TIME, y, scale * in_time, rows[MAP + IN_TIME])
    read_map(level.noise, IN_SPACE, y, scale * in_space, rows[MAP + IN_SPACE])
    read_map(level.noise, DRIFT, y, gains.drift, rows[MAP + DRIFT])


@inline
def _update(level: Level, gains: Gains, step: int, keep: bool, rows: Rows, quads: Rows) -> None:
    """Replaces the frame's band with the new estimate's."""
    top, bottom, cells = _quad_row(level, step, 0), _quad_row(level, step, level.depth - 1), level.variance.samples
    trust, doubt, left = level.frame[0][TRUST], level.frame[0][DOUBT], rows[LEFT + (step & 1)]
    # Three loops, since the processor overlaps the long chains of arithmetic better in short ones.
    for x in range(0, cells, LANES):
        noise, stored = load(rows[MAP + IN_TIME], x), cast(load(level.variance[top], x), np.float32)
        explained = noise * (stored * (gains.tolerance * PER_UNIT) + gains.tolerance)
        motion = max(window_sum(rows, CHANGES, step, x, gains.change_focus) - explained, NEGLIGIBLE)
        still = stored * (trust * PER_UNIT) + (load(rows[MAP + DRIFT], x) * trust + (1 + doubt))
        total = noise * noise * still + motion * (noise * gains.motion + motion * gains.wariness) + NEGLIGIBLE
        store(rows[SHARES], x, noise * noise / total)  # one less the Kalman gain
        prefetch(cell_rows(level.prediction.own, top + 2 * level.depth), 2 * x)
    for x in range(0, cells, LANES):
        memory, stored = load(rows[SHARES], x), cast(load(level.variance[top], x), np.float32)
        # Half way between the noise left in the estimate and its whole error, whose lag smoothing cannot remove.
        variance = 1 + memory * (memory * (stored * ((1 - trust / 2) * PER_UNIT) + 0.5) - 1.5)
        store(left, x, load(rows[MAP + IN_SPACE], x) * variance)
        prefetch(cell_rows(level.prediction.own, bottom + 2 * level.depth), 2 * x)
        if keep:
            store(level.next_variance[top], x, variance * UNIT_VARIANCE)
            store(level.next_variance[bottom], x, variance * UNIT_VARIANCE)
    for part in range(level.depth):
        bands, changes = _bands(level, quads, step, part), _changes(level, quads, step, part)
        for x in range(0, cells, LANES):
            estimate = minus(load_quad(bands, x), share_of(load_quad(changes, x), load(rows[SHARES], x)))
            store_quad(bands, x, estimate)
            _push_whole(level, part, rows, DETAILS, step, x, energy(estimate))
            prefetch(cell_rows(level.estimate.own, top + part - level.depth), 2 * x)
    mirror_cells(rows[DETAILS], cells)


@inline
def _find_detail(source: Rows, level: Level, gains: Gains, step: int, room: Room) -> None:
    """Leaves Lee's gains in SHARES, and the enlarged coarser result in the next row's changes, which are done with."""
    (rows, lows, quads), left = room, room.rows[LEFT + (step & 1)]
    for part in range(level.depth):
        y, spare = _quad_row(level, step, part), _changes(level, quads, step + 1, part)
        low = low_rows(lows, 0, source, y)
        enlarge_row(level.coarser_result, y, low)
        for x in range(0, level.variance.samples, LANES):
            coarse = enlarged(low, x)
            store_quad(spare, x, coarse)
            prefetch(cell_rows(source, y + 3 * level.depth), 2 * x)
            if part + 1 < level.depth:
                store(rows[UPPER], x, slope_energy(coarse))
                continue
            noise, slopes = load(left, x), slope_energy(coarse) + load(rows[UPPER], x)
            detail = max(window_sum(rows, DETAILS, step, x, gains.detail_focus) - noise * gains.threshold, NEGLIGIBLE)
            detail = detail + noise * gains.grain + slopes * gains.edges
            store(rows[SHARES], x, detail / (detail + noise))


@inline
def _smooth(target: Rows, level: Level, step: int, room: Room) -> None:
    rows, lows, quads = room
    for part in range(level.depth):
        bands, coarse = _bands(level, quads, step, part), _changes(level, quads, step + 1, part)
        y = _quad_row(level, step, part)
        out, state, low = cell_rows(target, y), cell_rows(level.estimate.own, y), low_rows(lows, 2, target, y)
        enlarge_row(level.estimate.coarser, y, low)
        for x in range(0, level.variance.samples, LANES):
            band = load_quad(bands, x)
            write_quad(out, x, target.samples, plus(load_quad(coarse, x), share_of(band, load(rows[SHARES], x))))
            top, bottom = plus(enlarged(low, x), band)
            if holds_floats(lows):
                top, bottom = (top + SETTLING) - SETTLING, (bottom + SETTLING) - SETTLING
            store_wide(state[0], 2 * x, top)
            store_wide(state[1], 2 * x, bottom)
            prefetch(cell_rows(target, y + level.depth), 2 * x)
        repeat_ends(state[0], target.samples)
        repeat_ends(state[1], target.samples)


@Kernel
def filter_level(source: Rows, target: Rows, level: Level, gains: Gains, room: Room, start: int, stop: int) -> None:
    """`start` and `stop` count rows of cells."""
    read_at, together = -1, max(int(1 / (MAP_READINGS * level.noise.pitch)), 1)
    for step in range(start - 2, stop + 2):
        _compare(source, level, step, room)
        if step >= start:
            y = _quad_row(level, step - 1, 0) // together * together
            if y != read_at:
                _read_noise(level, gains, y, room.rows)
                read_at = y
            _update(level, gains, step - 1, start < step <= stop, room.rows, room.quads)
        if step >= start + 2:
            _find_detail(source, level, gains, step - 2, room)
            _smooth(target, level, step - 2, room)
