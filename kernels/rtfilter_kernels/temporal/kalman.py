"""Filter one band of the pyramid: through time with a Kalman gain, then through space with Lee's gain.

The state is an estimate of the picture and, for each cell of each band, its variance as a share of the noise's. Three
steps follow each other down the plane, one row of cells apart, since each needs the energy of the 3x3 cells around it:

    compare   the frame's band against the prediction's, which is the last estimate moved along the motion
    update    the estimate by a Kalman gain; energy that noise cannot explain is motion, and raises the gain
    smooth    the estimate by Lee's gain, for as much noise as is left in it; add the coarser levels to both

A band without memory, as the finest can be in `fast`, takes the frame's for its estimate, and only smooths.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows, columns_of
from rtfilter_kernels.engine.simd import cast, holds_floats, sqrt
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.engine.wide import WIDE, interleave, load_wide, store_wide
from rtfilter_kernels.temporal.areas import Span, area_cells, area_count
from rtfilter_kernels.temporal.noise_map import PROCESS, SPATIAL, TEMPORAL, CellMap, read_map
from rtfilter_kernels.temporal.pyramid import (
    NEGLIGIBLE,
    WHITE,
    WINDOW,
    band_at,
    cell_rows,
    energy,
    enlarge_row,
    enlarged,
    extend_row,
    load_quad,
    low_rows,
    minus,
    mirror_cells,
    plus,
    push_cells,
    scale_cells,
    slope_energy,
    store_quad,
    window_sum,
    write_quad,
)

UNIT_VARIANCE = 255  # the byte that stands for a variance equal to the noise's
PER_UNIT = 1 / UNIT_VARIANCE
MAP_READS = 2  # The most reads of the noise map for each row of regions; the rows of cells between share one.
DENORMAL_GUARD = (
    1.0  # is added to a float estimate and taken off again, to clear values that would turn denormal and slow
)
# Whatever the map says, the residue follows a change of light to within this, plus the coarsest band's sigma.
MAX_LAG = 0.75 * WHITE / 255

# These two are not trained, since ghosts and small things hardly count in a mean squared error, but must not be lost.
GHOST_WEIGHT = 2.0  # The extra weight of change that exceeds the frame's own detail, as when something is covered.
COARSE_WEIGHT = 6.0  # The weight of motion that the coarser band has found, where a small thing stands out more.

# Where things lie in a `Workspace`. CHANGES, DETAILS and MAP have three rows each, and NOISE_LEFT has two.
WEIGHTS, CHANGES, DETAILS, NOISE_LEFT, COARSE, MAP, SCRATCH_ROWS = 0, 1, 4, 7, 9, 10, 13
LOW_ROWS = 4
BAND_QUADS, QUAD_ROWS = 3, 5
RESIDUE_ROWS = 3
HALO = 2  # rows of cells that are read beyond each end of a strip


class Workspace(NamedTuple):
    """The scratch rows of a kernel that walks down a band."""

    rows: Rows  # a float32 for each cell
    lows: Rows  # enlarged rows of coarser levels
    quads: Rows  # rows of the band, and of its change from the prediction


class BandParameters(NamedTuple):
    """One band's trained constants. docs/temporal.md gives the formulas that they stand in."""

    # Through time:
    change_centre_weight: float  # A cell's extra weight in the window that measures change.
    tolerance: float  # Change counts as motion above this multiple of what noise explains.
    motion_linear: float  # The weight of that motion in the prediction's variance.
    motion_quadratic: float  # The weight of its square, which shuts out the past where the change is large.
    process_noise: float  # The variance that is added each frame, so that the faintest change still comes through.
    # Through space:
    detail_centre_weight: float  # A cell's extra weight in the window that measures detail.
    smoothing: float  # The factor of the noise that Lee's gain removes.
    threshold: float  # Energy counts as detail above this multiple of that noise.
    detail_floor: float  # The least detail, as a multiple of that noise. It prevents a waxy look.
    edge_weight: float  # The detail to expect for each unit of slope in the coarser result.


class FrameParameters(NamedTuple):
    """What the filters must know of the present frame."""

    noise_scale: float = 1.0  # the square of the user's strength
    is_new: float = 1.0  # 0 for a repeat of the last frame, which is no new measurement
    reset_variance: float = 0.0  # is added to the prediction's variance; huge, to discard the prediction after a cut
    first_remembered: float = 0.0  # the finest band that has a memory


class LevelPair(NamedTuple):
    """A pyramid level and the next coarser one, which together give a band."""

    own: Rows
    coarser: Rows


class Band(NamedTuple):
    """The arrays that filtering one band reads and writes, apart from the frame's level and the result."""

    prediction: LevelPair
    estimate: LevelPair  # `own` is written, and may be the prediction's
    halo: Rows  # If so, this has the rows from `copy_halo`. Otherwise it is the prediction's `own`.
    coarser_source: Rows
    coarser_result: Rows
    variance: Rows  # of the prediction, for each cell
    next_variance: Rows  # of the new estimate
    coarser_variances: tuple[Rows, Rows]  # the same two of the coarser band, which has been filtered already
    noise: CellMap
    frame: FrameParameters
    level: int  # 0 for the finest


@inline
def _bands(quads: Rows, step: int) -> Row:
    return quads[step % BAND_QUADS]


@inline
def _changes(quads: Rows, step: int) -> Row:
    return quads[BAND_QUADS + (step & 1)]


@inline
def _compare(source: Rows, prediction: Rows, band: Band, step: int, workspace: Workspace) -> None:
    """Compute a row of the frame's band, its change from the prediction, and the evidence of motion in that."""
    rows, lows, quads = workspace
    y, cells = mirror(step, band.variance.height), band.variance.samples
    bands, changes = _bands(quads, step), _changes(quads, step)
    pixels, past = cell_rows(source, y), cell_rows(prediction, y)
    low, past_low = low_rows(lows, 0, source, y), low_rows(lows, 2, source, y)
    enlarge_row(band.coarser_source, y, low)
    enlarge_row(band.prediction.coarser, y, past_low)
    for x in range(0, cells, LANES):
        values = band_at(pixels, source.samples, low, x)
        change = minus(values, band_at(past, source.samples, past_low, x))
        store_quad(bands, x, values)
        store_quad(changes, x, change)
        changed = energy(change)
        push_cells(rows, CHANGES, step, x, changed + max(changed - energy(values), 0) * GHOST_WEIGHT)
        prefetch((band.variance[y], band.next_variance[y]), x)
    mirror_cells(rows[CHANGES], cells)


@routine
def _read_noise(band: Band, parameters: BandParameters, has_memory: bool, y: int, rows: Rows) -> None:
    """Read the noise map for a row of cells, scaled to the energy that noise alone gives a window."""
    temporal = WINDOW + 4 * parameters.change_centre_weight
    spatial = (WINDOW + 4 * parameters.detail_centre_weight) * parameters.smoothing
    read_map(band.noise, SPATIAL, y, band.frame.noise_scale * spatial, rows[MAP + SPATIAL])
    if has_memory:
        read_map(band.noise, TEMPORAL, y, band.frame.noise_scale * temporal, rows[MAP + TEMPORAL])
        read_map(band.noise, PROCESS, y, parameters.process_noise, rows[MAP + PROCESS])


@routine
def _read_coarse_motion(band: Band, y: int, out: Row) -> None:
    """Write, for a row of cells, the variance to add for motion that the coarser band has found.

    That band's variance rises when motion begins, and stays near 1 while it lasts.
    """
    before, after = band.coarser_variances[0][y // 2], band.coarser_variances[1][y // 2]
    for x in range(0, -(-band.variance.samples // 2), LANES):
        prefetch((band.coarser_variances[0][y // 2 + 1], band.coarser_variances[1][y // 2 + 1]), x)
        variance = cast(load(after, x), np.float32) * PER_UNIT
        rise, square = max(variance - cast(load(before, x), np.float32) * PER_UNIT, 0), variance * variance
        added = rise * rise * COARSE_WEIGHT + square * square * band.frame.is_new
        store_wide(out, 2 * x, interleave(added, added))


@inline
def _update(band: Band, parameters: BandParameters, step: int, keep: bool, workspace: Workspace) -> None:
    """Apply the Kalman gain to a row of cells, replacing the frame's band with the new estimate's.

    The new variance is stored only if `keep` is set, since rows outside the strip belong to another thread.
    """
    rows, _, quads = workspace
    y, cells = mirror(step, band.variance.height), band.variance.samples
    is_new, reset_variance = band.frame.is_new, band.frame.reset_variance
    noise_left = rows[NOISE_LEFT + (step & 1)]
    # Three loops, since the processor overlaps the long chains of arithmetic better in short ones.
    for x in range(0, cells, LANES):
        noise, stored = load(rows[MAP + TEMPORAL], x), cast(load(band.variance[y], x), np.float32)
        explained = noise * (stored * (parameters.tolerance * PER_UNIT) + parameters.tolerance)
        motion = max(window_sum(rows, CHANGES, step, x, parameters.change_centre_weight) - explained, NEGLIGIBLE)
        still = stored * (is_new * PER_UNIT) + (load(rows[MAP + PROCESS], x) * is_new + (1 + reset_variance))
        moved = motion * (noise * parameters.motion_linear + motion * parameters.motion_quadratic)
        still += load(rows[COARSE], x)
        store(rows[WEIGHTS], x, noise * noise / (noise * noise * still + moved + NEGLIGIBLE))  # 1 - the Kalman gain
        prefetch(cell_rows(band.prediction.own, y + 2), 2 * x)
    for x in range(0, cells, LANES):
        past_weight, stored = load(rows[WEIGHTS], x), cast(load(band.variance[y], x), np.float32)
        # Half way between the noise left in the estimate and its whole error, whose lag smoothing cannot remove.
        variance = 1 + past_weight * (past_weight * (stored * ((1 - is_new / 2) * PER_UNIT) + 0.5) - 1.5)
        store(noise_left, x, load(rows[MAP + SPATIAL], x) * variance)
        if keep:
            store(band.next_variance[y], x, variance * UNIT_VARIANCE)
    bands, changes = _bands(quads, step), _changes(quads, step)
    for x in range(0, cells, LANES):
        estimate = minus(load_quad(bands, x), scale_cells(load_quad(changes, x), load(rows[WEIGHTS], x)))
        store_quad(bands, x, estimate)
        push_cells(rows, DETAILS, step, x, energy(estimate))
        prefetch(cell_rows(band.estimate.own, y - 1), 2 * x)
    mirror_cells(rows[DETAILS], cells)


@inline
def _take(source: Rows, band: Band, step: int, keep: bool, workspace: Workspace) -> None:
    """Take a row of the frame's band for the estimate, with all of its noise."""
    rows, lows, quads = workspace
    y, cells = mirror(step, band.variance.height), band.variance.samples
    pixels, low = cell_rows(source, y), low_rows(lows, 0, source, y)
    enlarge_row(band.coarser_source, y, low)
    for x in range(0, cells, LANES):
        values = band_at(pixels, source.samples, low, x)
        store_quad(_bands(quads, step), x, values)
        push_cells(rows, DETAILS, step, x, energy(values))
        store(rows[NOISE_LEFT + (step & 1)], x, load(rows[MAP + SPATIAL], x))
        if keep:
            store(band.next_variance[y], x, UNIT_VARIANCE)
    mirror_cells(rows[DETAILS], cells)


@inline
def _lee_gains(source: Rows, band: Band, parameters: BandParameters, y: int, workspace: Workspace) -> None:
    """Compute Lee's gain for a row of cells, into the WEIGHTS row.

    The enlarged coarser result is left in the next row's changes, which are no longer needed.
    """
    rows, lows, quads = workspace
    noise_left, spare, low = rows[NOISE_LEFT + (y & 1)], _changes(quads, y + 1), low_rows(lows, 0, source, y)
    enlarge_row(band.coarser_result, y, low)
    for x in range(0, band.variance.samples, LANES):
        coarse, noise = enlarged(low, x), load(noise_left, x)
        store_quad(spare, x, coarse)
        prefetch(cell_rows(source, y + 3), 2 * x)
        detail = window_sum(rows, DETAILS, y, x, parameters.detail_centre_weight) - noise * parameters.threshold
        detail = max(detail, NEGLIGIBLE) + noise * parameters.detail_floor
        detail += slope_energy(coarse) * parameters.edge_weight
        store(rows[WEIGHTS], x, detail / (detail + noise))


@inline
def _smooth(target: Rows, band: Band, y: int, workspace: Workspace) -> None:
    """Write a row of the result and of the new estimate, each its band plus its enlarged coarser level."""
    rows, lows, quads = workspace
    bands, coarse = _bands(quads, y), _changes(quads, y + 1)
    out, state, low = cell_rows(target, y), cell_rows(band.estimate.own, y), low_rows(lows, 2, target, y)
    enlarge_row(band.estimate.coarser, y, low)
    for x in range(0, band.variance.samples, LANES):
        values = load_quad(bands, x)
        write_quad(out, x, target.samples, plus(load_quad(coarse, x), scale_cells(values, load(rows[WEIGHTS], x))))
        top, bottom = plus(enlarged(low, x), values)
        if holds_floats(lows):
            top, bottom = (top + DENORMAL_GUARD) - DENORMAL_GUARD, (bottom + DENORMAL_GUARD) - DENORMAL_GUARD
        store_wide(state[0], 2 * x, top)
        store_wide(state[1], 2 * x, bottom)
        prefetch(cell_rows(target, y + 1), 2 * x)


@Kernel
def copy_halo(band: Band, areas: Rows, start: int, stop: int) -> None:
    """Copy to `halo` the prediction's rows that a strip of `filter_band` reads above and below each area."""
    for index in range(area_count(areas)):
        (top, bottom), (left, right) = area_cells(areas, index, band.level, (start, stop))
        for row in range(2 * HALO if top < bottom else 0):
            y = mirror(top - 1 - row if row < HALO else bottom + row - HALO, band.variance.height)
            rows, copies = cell_rows(band.prediction.own, y), cell_rows(band.halo, y)
            for x in range(2 * left, min(2 * right, band.halo.samples), WIDE):
                store_wide(copies[0], x, load_wide(rows[0], x))
                store_wide(copies[1], x, load_wide(rows[1], x))


@inline
def columns(plane: Rows, left: int, right: int) -> Rows:
    """Return a range of a plane's columns, as far as it has them."""
    return columns_of(plane, left, min(right, plane.samples) - left)


@inline
def cropped(band: Band, left: int, right: int) -> Band:
    """Return a range of a band's cells, as a band of its own."""
    prediction, estimate, (before, after) = band.prediction, band.estimate, band.coarser_variances
    return Band(
        LevelPair(columns(prediction.own, 2 * left, 2 * right), columns(prediction.coarser, left, right)),
        LevelPair(columns(estimate.own, 2 * left, 2 * right), columns(estimate.coarser, left, right)),
        columns(band.halo, 2 * left, 2 * right),
        columns(band.coarser_source, left, right),
        columns(band.coarser_result, left, right),
        columns(band.variance, left, right),
        columns(band.next_variance, left, right),
        (columns(before, left // 2, right), columns(after, left // 2, right)),
        CellMap(columns(band.noise.rows, left, right), band.noise.pitch),
        band.frame,
        band.level,
    )


@inline
def _filter_rows(
    source: Rows, target: Rows, band: Band, parameters: BandParameters, workspace: Workspace, rows: Span
) -> None:
    """Filter a range of `rows` of cells."""
    (start, stop), has_memory = rows, band.level >= band.frame.first_remembered
    last_y, together = -1, max(int(1 / (MAP_READS * band.noise.pitch)), 1)
    for step in range(start - HALO, stop + HALO):
        if has_memory:
            _compare(source, band.prediction.own if start <= step < stop else band.halo, band, step, workspace)
        if step >= start:
            y = mirror(step - 1, band.variance.height)
            if y // together != last_y // together:
                _read_noise(band, parameters, has_memory, y // together * together, workspace.rows)
            if has_memory:
                if y // 2 != last_y // 2:
                    _read_coarse_motion(band, y, workspace.rows[COARSE])
                _update(band, parameters, step - 1, start < step <= stop, workspace)
            else:
                _take(source, band, step - 1, start < step <= stop, workspace)
            last_y = y
        if step >= start + 2:
            _lee_gains(source, band, parameters, step - 2, workspace)
            _smooth(target, band, step - 2, workspace)


@Kernel
def filter_band(
    source: Rows,
    target: Rows,
    band: Band,
    parameters: BandParameters,
    areas: Rows,
    workspace: Workspace,
    start: int,
    stop: int,
) -> None:
    """Filter one band of `source` in the `areas`, and write the result at that level to `target`.

    An area's sides count as borders. Strips are rows of cells.
    """
    for index in range(area_count(areas)):
        rows, (left, right) = area_cells(areas, index, band.level, (start, stop))
        if rows[0] < rows[1]:
            pixels, out = columns(source, 2 * left, 2 * right), columns(target, 2 * left, 2 * right)
            _filter_rows(pixels, out, cropped(band, left, right), parameters, workspace, rows)
        for y in range(2 * rows[0], min(2 * rows[1], target.height)):
            extend_row(band.estimate.own[y], target.samples)


@Kernel
def filter_residue(
    band: Band, noise_map: CellMap, parameters: BandParameters, rows: Rows, start: int, stop: int
) -> None:
    """Filter the low-pass residue through time, each sample alone, which steadies a camera's jittering brightness.

    The band is the coarsest one, whose cells are the residue's samples.
    """
    noise_scale, is_new, reset_variance, _ = band.frame
    for y in range(start, stop):
        read_map(noise_map, TEMPORAL, y, noise_scale, rows[0])
        read_map(noise_map, PROCESS, y, parameters.process_noise, rows[1])
        read_map(band.noise, TEMPORAL, y, noise_scale, rows[2])
        for x in range(0, band.variance.samples, LANES):
            sample = cast(load(band.coarser_source[y], x), rows)
            change = sample - cast(load(band.prediction.coarser[y], x), rows)
            motion = change * change / (load(rows[0], x) + NEGLIGIBLE)
            variance = cast(load(band.variance[y], x), rows) * (1 / UNIT_VARIANCE)
            prior = (
                (variance + load(rows[1], x)) * is_new
                + reset_variance
                + motion * (motion * parameters.motion_quadratic + parameters.motion_linear)
            )
            most = MAX_LAG + sqrt(load(rows[2], x))
            store(band.estimate.coarser[y], x, sample - min(max(change / (prior + 1), -most), most))
