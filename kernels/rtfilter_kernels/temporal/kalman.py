"""Lee's estimator through time and then through space, on one band of the pyramid.

The state is an estimate of the band and, for each cell, its variance as a share of the noise's. Three stages follow
each other down the plane, one row of cells apart, since each needs the energy of the 3x3 cells around it:

    compare   the frame's band against the estimate
    update    the estimate by a Kalman gain; energy that noise cannot explain is motion, and raises the gain
    smooth    the estimate by Lee's gain, for as much noise as is left in it, and add the coarser levels' result
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import (
    TABLE_SIZE,
    load,
    load_pairs,
    look_up,
    prefetch,
    store,
    store_pairs,
    write_pairs,
)
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats, sqrt, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.pyramid import (
    Quad,
    band_at,
    cell_rows,
    energy,
    enlarge_row,
    enlarged,
    low_rows,
    mirror_cells,
)

KNOTS = TABLE_SIZE  # of the curve of noise against brightness
WHITE = 255 * 64  # the pyramid's unit: six bits finer than 8-bit pixels, with room for a band in int16
UNIT_VARIANCE = 255  # how a share of 1 is stored
WINDOW = 36  # samples in 3x3 cells
NOISE_ROWS = 2  # rows of cells that share one look-up of the noise
NEGLIGIBLE = 1e-6  # keeps divisions defined, and decaying floats from turning denormal and slow

TOLERANCE = 1.2  # the energy of a window of noise strays about this far above its mean; only the rest is motion
WARINESS = 0.5  # weight of the motion's square, which shuts out the past entirely where the change is large
GRAIN = 0.1  # of each band outlasts the smoothing, against a waxy look

# Scratch `rows`, with a value a cell. Scratch `quads` has a row for each step of the stages, used in turn.
LOW, DIFFERENCES, DETAILS, LEFT, NOISE, SCRATCH_ROWS = 0, 2, 5, 8, 10, 11
QUAD_ROWS = 3


class Gains(NamedTuple):
    drift: float  # added to the estimate's variance each frame; huge to start afresh
    trust: float  # in the frame as a new measurement: 1, or 0 for a repeat of the last
    smoothing: float  # scales the noise that the spatial stage removes


class Level(NamedTuple):
    coarser: Rows
    coarser_filtered: Rows
    brightness: Rows  # luma, a sample for each cell across
    noise: Rows  # one row: the band's noise variance at each knot of brightness, then the steps between knots
    estimate: Rows
    variance: Rows
    next_estimate: Rows
    next_variance: Rows


@inline
def brightness_row(level: Level, y: int) -> Row:
    return level.brightness[y * level.brightness.height // level.coarser.height]


@inline
def noise_at(curve: Row, brightness: Vector) -> Vector:
    """Interpolate between knots. They are even in the square root of brightness, as noise changes most near black."""
    position = min(max(sqrt(cast(brightness, np.float32) * (KNOTS**2 / WHITE)) - 0.5, 0), KNOTS - 1)
    knot = cast(position - 0.5, np.int32)
    return look_up(curve, 0, knot) + look_up(curve, KNOTS, knot) * (position - cast(knot, np.float32))


@inline
def _load_quad(row: Row, x: int) -> Quad:
    return load(row, 4 * x), load(row, 4 * x + LANES), load(row, 4 * x + 2 * LANES), load(row, 4 * x + 3 * LANES)


@inline
def _store_quad(row: Row, x: int, quad: Quad) -> None:
    store(row, 4 * x, quad[0])
    store(row, 4 * x + LANES, quad[1])
    store(row, 4 * x + 2 * LANES, quad[2])
    store(row, 4 * x + 3 * LANES, quad[3])


@inline
def _difference(band: Quad, estimate: tuple[Row, Row], x: int) -> Quad:
    a, b = load_pairs(estimate[0], 2 * x)
    c, d = load_pairs(estimate[1], 2 * x)
    return band[0] - a, band[1] - b, band[2] - c, band[3] - d


@inline
def _push(rows: Rows, first: int, step: int, x: int, value: Vector) -> None:
    """Leave in rows[first] the sum of the last three rows pushed; the two rows after it remember."""
    older, newer = rows[first + 1 + (step & 1)], rows[first + 2 - (step & 1)]
    store(rows[first], x, load(older, x) + load(newer, x) + value)
    store(older, x, value)


@inline
def _window_sum(row: Row, x: int) -> Vector:
    return load(row, x - 1) + load(row, x) + load(row, x + 1)


@inline
def _settle(value: Vector, level: Level) -> Vector:
    return where(abs(value) > NEGLIGIBLE, value, 0) if holds_floats(level.estimate) else value


@inline
def _compare(source: Rows, target: Rows, gain: float, level: Level, step: int, rows: Rows, bands: Row) -> None:
    y, cells = mirror(step, level.coarser.height), level.coarser.samples
    pixels, estimate, low = cell_rows(source, y), cell_rows(level.estimate, y), low_rows(rows, LOW, source, y)
    enlarge_row(level.coarser, y, low)
    for x in range(0, cells, LANES):
        band = band_at(pixels, source.samples, gain, low, x)
        _store_quad(bands, x, band)
        prefetch(cell_rows(target, y - 1), 2 * x)
        _push(rows, DIFFERENCES, step, x, energy(_difference(band, estimate, x)))
    mirror_cells(rows[DIFFERENCES], cells)


@inline
def find_noise(level: Level, y: int, found: int, out: Row) -> int:
    """Put the energy of a window of noise in `out`, unless it is there from the call that returned `found`."""
    y -= y % NOISE_ROWS
    if y != found:
        brightness = brightness_row(level, y)
        for x in range(0, level.coarser.samples, LANES):
            store(out, x, noise_at(level.noise[0], load(brightness, x)) * WINDOW)
    return y


@inline
def _update(level: Level, gains: Gains, step: int, keep: bool, rows: Rows, bands: Row) -> None:
    """Replaces the band in `bands` with the new estimate."""
    y, cells = mirror(step, level.coarser.height), level.coarser.samples
    estimate, next_estimate = cell_rows(level.estimate, y), cell_rows(level.next_estimate, y)
    left = rows[LEFT + (step & 1)]
    # The gains get a loop of their own: the processor overlaps the long chains of arithmetic in short loops better.
    for x in range(0, cells, LANES):
        noise = load(rows[NOISE], x)
        variance = cast(load(level.variance[y], x), np.float32) * (1 / UNIT_VARIANCE)
        motion = max(_window_sum(rows[DIFFERENCES], x) - noise * (variance * TOLERANCE + TOLERANCE), 0)
        prior = (
            noise * (noise * (variance + gains.drift) * gains.trust + motion) + motion * motion * WARINESS + NEGLIGIBLE
        )
        memory = min(noise * noise / (prior + noise * noise), 1)  # one less the Kalman gain
        # Half way between the noise left in the estimate and its whole error, whose lag smoothing cannot remove.
        variance = 1 + memory * (memory * (variance * (1 - gains.trust / 2) + 0.5) - 1.5)
        store(rows[LOW], x, memory)
        prefetch(cell_rows(level.estimate, y + 2), 2 * x)
        store(left, x, noise * variance * gains.smoothing)
        if keep:
            store(level.next_variance[y], x, variance * UNIT_VARIANCE)
    for x in range(0, cells, LANES):
        band, memory = _load_quad(bands, x), load(rows[LOW], x)
        change = _difference(band, estimate, x)
        a, b = _settle(band[0] - memory * change[0], level), _settle(band[1] - memory * change[1], level)
        c, d = _settle(band[2] - memory * change[2], level), _settle(band[3] - memory * change[3], level)
        _store_quad(bands, x, (a, b, c, d))
        _push(rows, DETAILS, step, x, energy((a, b, c, d)))
        prefetch(cell_rows(level.next_estimate, y + 1), 2 * x)
        if keep:
            store_pairs(next_estimate[0], 2 * x, a, b)
            store_pairs(next_estimate[1], 2 * x, c, d)
    mirror_cells(rows[DETAILS], cells)


@inline
def _smooth(source: Rows, target: Rows, gain: float, level: Level, y: int, rows: Rows, estimates: Row) -> None:
    low, left, scale = low_rows(rows, LOW, target, y), rows[LEFT + (y & 1)], 1 / gain
    top, bottom = cell_rows(target, y)
    enlarge_row(level.coarser_filtered, y, low)
    for x in range(0, level.coarser.samples, LANES):
        share = max(1 - load(left, x) / (_window_sum(rows[DETAILS], x) + NEGLIGIBLE), GRAIN)
        detail, coarse = _load_quad(estimates, x), enlarged(low, x)
        a, b = share * detail[0] + coarse[0], share * detail[1] + coarse[1]
        c, d = share * detail[2] + coarse[2], share * detail[3] + coarse[3]
        prefetch(cell_rows(source, y + 3), 2 * x)
        write_pairs(top, 2 * x, target.samples, a * scale, b * scale)
        write_pairs(bottom, 2 * x, target.samples, c * scale, d * scale)


@Kernel
def filter_level(
    source: Rows, target: Rows, gain: float, level: Level, gains: Gains, rows: Rows, quads: Rows, start: int, stop: int
) -> None:
    """`gain` takes the source to the pyramid's unit. `start` and `stop` count rows of cells."""
    found = -1
    for step in range(start - 2, stop + 2):
        _compare(source, target, gain, level, step, rows, quads[step % QUAD_ROWS])
        if step >= start:
            found = find_noise(level, mirror(step - 1, level.coarser.height), found, rows[NOISE])
            _update(level, gains, step - 1, start < step <= stop, rows, quads[(step - 1) % QUAD_ROWS])
        if step >= start + 2:
            _smooth(source, target, gain, level, step - 2, rows, quads[(step - 2) % QUAD_ROWS])
