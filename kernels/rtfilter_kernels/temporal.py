"""Lee's estimator through time and then through space, on one band of the pyramid.

The state is an estimate of the band and, for each cell, its variance as a share of the noise's. Three stages follow
each other down the plane, one row of cells apart, since each needs the energy of the 3x3 cells around it:

    compare   the frame's band against the estimate
    update    the estimate by a Kalman gain; energy that noise cannot explain is motion, and raises the gain
    smooth    the estimate by Lee's gain, for as much noise as is left in it

Only what this changes is added to the frame, so where there is no noise the frame comes back exactly.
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
    read_pairs,
    store,
    store_pairs,
    write_pairs,
)
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats, sqrt, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.pyramid import (
    Quad,
    band_at,
    cell_rows,
    complete,
    energy,
    enlarge_down,
    enlarge_row,
    enlarged,
    low_rows,
    mirror_cells,
)

KNOTS = TABLE_SIZE  # of the curve of noise against brightness
WHITE = 255 * 64  # the pyramid's unit: six bits finer than 8-bit pixels, with room for a band in int16
UNIT_VARIANCE = 255  # how a share of 1 is stored
WINDOW = 36  # samples in 3x3 cells
NEGLIGIBLE = 1e-6  # keeps divisions defined, and decaying floats from turning denormal and slow

# Scratch rows. Those in rings are reused as the stages move down.
LOW, BAND, ESTIMATE, DIFFERENCES, DETAILS, LEFT, SCRATCH_ROWS = 0, 2, 14, 22, 25, 28, 30


class Gains(NamedTuple):
    """All variances are shares of the noise's."""

    tolerance: float  # a difference counts as motion above this many times what noise explains
    drift: float  # added to the estimate's variance each frame; huge to start afresh
    trust: float  # in the frame as a new measurement: 1, or 0 for a repeat of the last
    smoothing: float  # scales the noise that the spatial stage removes
    wariness: float  # weight of the squared motion, which shuts out the past entirely where the change is large
    least: float  # of each band is kept whatever Lee's gain says


class Level(NamedTuple):
    coarser: Rows
    coarser_filtered: Rows
    brightness: Rows  # luma, a sample for each cell across
    noise: Rows  # one row: the band's noise variance at each knot of brightness
    estimate: Rows
    variance: Rows
    next_estimate: Rows
    next_variance: Rows


@inline
def brightness_row(level: Level, y: int) -> Row:
    return level.brightness[y * level.brightness.height // level.coarser.height]


@inline
def noise_at(curve: Row, brightness: Vector) -> Vector:
    """Interpolate between the knots. They are even in the square root of brightness, as noise changes most near black."""
    position = min(max(sqrt(cast(brightness, np.float32) * (KNOTS**2 / WHITE)) - 0.5, 0), KNOTS - 1)
    knot = cast(position - 0.5, np.int32)
    return look_up(curve, 0, knot) + look_up(curve, KNOTS, knot) * (position - cast(knot, np.float32))


@inline
def _ring(rows: Rows, first: int, slot: int) -> tuple[Row, Row, Row, Row]:
    first += 4 * slot
    return rows[first], rows[first + 1], rows[first + 2], rows[first + 3]


@inline
def _load_quad(ring: tuple[Row, Row, Row, Row], x: int) -> Quad:
    return load(ring[0], x), load(ring[1], x), load(ring[2], x), load(ring[3], x)


@inline
def _store_quad(ring: tuple[Row, Row, Row, Row], x: int, quad: Quad) -> None:
    store(ring[0], x, quad[0])
    store(ring[1], x, quad[1])
    store(ring[2], x, quad[2])
    store(ring[3], x, quad[3])


@inline
def _difference(band: Quad, estimate: tuple[Row, Row], width: int, x: int) -> Quad:
    a, b = load_pairs(estimate[0], 2 * x)
    c, d = load_pairs(estimate[1], 2 * x)
    return complete((band[0] - a, band[1] - b, band[2] - c, band[3] - d), width, x)


@inline
def _push(window: tuple[Row, Row, Row], x: int, value: Vector) -> None:
    """Keep, for the last three rows pushed, the last one, the sum of the last two and the sum of all."""
    store(window[2], x, load(window[1], x) + value)
    store(window[1], x, load(window[0], x) + value)
    store(window[0], x, value)


@inline
def _window_sum(window: tuple[Row, Row, Row], x: int) -> Vector:
    return load(window[2], x - 1) + load(window[2], x) + load(window[2], x + 1)


@inline
def _window(rows: Rows, first: int) -> tuple[Row, Row, Row]:
    return rows[first], rows[first + 1], rows[first + 2]


@inline
def _compare(source: Rows, gain: float, level: Level, step: int, rows: Rows) -> None:
    y, cells = mirror(step, level.coarser.height), level.coarser.samples
    low, bands, differences = low_rows(rows, LOW, source, y), _ring(rows, BAND, step % 3), _window(rows, DIFFERENCES)
    pixels, estimate = cell_rows(source, y), cell_rows(level.estimate, y)
    enlarge_row(level.coarser, y, low)
    for x in range(0, cells, LANES):
        band = band_at(pixels, source.samples, gain, low, x)
        _store_quad(bands, x, band)
        _push(differences, x, energy(_difference(band, estimate, level.estimate.samples, x)))
    mirror_cells(differences[2], cells)


@inline
def _update(level: Level, gains: Gains, step: int, keep: bool, rows: Rows) -> None:
    y, cells = mirror(step, level.coarser.height), level.coarser.samples
    bands, estimates, left = _ring(rows, BAND, step % 3), _ring(rows, ESTIMATE, step % 2), rows[LEFT + step % 2]
    differences, details = _window(rows, DIFFERENCES), _window(rows, DETAILS)
    estimate, next_estimate = cell_rows(level.estimate, y), cell_rows(level.next_estimate, y)
    brightness, curve = brightness_row(level, y), level.noise[0]
    for x in range(0, cells, LANES):
        noise = noise_at(curve, load(brightness, x)) * WINDOW
        variance = cast(load(level.variance[y], x), np.float32) * (1 / UNIT_VARIANCE)
        motion = max(_window_sum(differences, x) - noise * (1 + variance) * gains.tolerance, 0)
        prior = noise * (noise * (variance + gains.drift) + motion) + motion * motion * gains.wariness + NEGLIGIBLE
        memory = min(noise * noise / (prior * gains.trust + noise * noise), 1)  # one less the Kalman gain
        # Half way between the noise left in the estimate and its whole error, of which smoothing cannot remove the lag.
        variance = ((1 - memory) * (2 - memory) + memory * memory * variance * (2 - gains.trust)) * 0.5
        band = _load_quad(bands, x)
        change = _difference(band, estimate, level.estimate.samples, x)
        a, b = _settle(band[0] - memory * change[0], level), _settle(band[1] - memory * change[1], level)
        c, d = _settle(band[2] - memory * change[2], level), _settle(band[3] - memory * change[3], level)
        _store_quad(estimates, x, (a, b, c, d))
        _push(details, x, energy((a, b, c, d)))
        store(left, x, noise * variance * gains.smoothing)
        if keep:
            store_pairs(next_estimate[0], 2 * x, a, b)
            store_pairs(next_estimate[1], 2 * x, c, d)
            store(level.next_variance[y], x, variance * UNIT_VARIANCE)
    mirror_cells(details[2], cells)


@inline
def _settle(value: Vector, level: Level) -> Vector:
    return where(abs(value) > NEGLIGIBLE, value, 0) if holds_floats(level.estimate) else value


@inline
def _smooth(source: Rows, target: Rows, gain: float, level: Level, gains: Gains, y: int, rows: Rows) -> None:
    cells, width, height = level.coarser.samples, source.samples, level.coarser.height
    low, above, below = low_rows(rows, LOW, source, y), mirror(y - 1, height), mirror(y + 1, height)
    after, before = level.coarser_filtered, level.coarser
    for x in range(0, cells, LANES):
        upper, lower = load(after[above], x) - load(before[above], x), load(after[below], x) - load(before[below], x)
        enlarge_down(upper, load(after[y], x) - load(before[y], x), lower, x, low)
    mirror_cells(low[0], cells)
    mirror_cells(low[1], cells)
    bands, estimates, left = _ring(rows, BAND, y % 3), _ring(rows, ESTIMATE, y % 2), rows[LEFT + y % 2]
    pixels, details, scale = cell_rows(source, y), _window(rows, DETAILS), 1 / gain
    top, bottom = cell_rows(target, y)
    for x in range(0, cells, LANES):
        share = max(1 - load(left, x) / (_window_sum(details, x) + NEGLIGIBLE), gains.least)
        band, estimate, coarse = _load_quad(bands, x), _load_quad(estimates, x), enlarged(low, x)
        c, d = read_pairs(pixels[1], 2 * x, width)
        c += (share * estimate[2] - band[2] + coarse[2]) * scale
        d += (share * estimate[3] - band[3] + coarse[3]) * scale
        write_pairs(bottom, 2 * x, width, c, d)
        a, b = read_pairs(pixels[0], 2 * x, width)
        a += (share * estimate[0] - band[0] + coarse[0]) * scale
        b += (share * estimate[1] - band[1] + coarse[1]) * scale
        write_pairs(top, 2 * x, width, a, b)


@Kernel
def filter_level(
    source: Rows, target: Rows, gain: float, level: Level, gains: Gains, rows: Rows, start: int, stop: int
) -> None:
    """`gain` takes the source to the pyramid's unit. `start` and `stop` count rows of cells."""
    for step in range(start - 2, stop + 2):
        _compare(source, gain, level, step, rows)
        if step >= start:
            _update(level, gains, step - 1, start < step <= stop, rows)
        if step >= start + 2:
            _smooth(source, target, gain, level, gains, step - 2, rows)
