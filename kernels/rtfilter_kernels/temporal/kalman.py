"""Filter one band of the pyramid: through time with a Kalman gain, then through space with Lee's gain.

The state is an estimate of the picture and, for each cell of each band, its variance as a share of the noise's. Three
steps follow each other down the plane, one row of cells apart, since each needs the energy of the 3x3 cells around it:

    compare   the frame's band against the prediction's, which is the last estimate moved along the motion
    update    the estimate by a Kalman gain; energy that noise cannot explain is motion, and raises the gain
    smooth    the estimate by Lee's gain, for as much noise as is left in it; add the coarser levels to both

Computing the gains is much of the work, so a `cell_height` of 2 halves their number.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats, sqrt
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import store_wide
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
MAP_READS = 4  # of the noise map for each row of regions, at most; the rows of cells between share one
DENORMAL_GUARD = (
    1.0  # is added to a float estimate and taken off again, to clear values that would turn denormal and slow
)
# Whatever the map says, the residue follows a change of light to within this, plus the coarsest band's sigma.
MAX_LAG = 0.75 * WHITE / 255

# Where things lie in a `Workspace`. CHANGES and DETAILS are sliding sums of three rows each, and NOISE_LEFT has two.
WEIGHTS, CHANGES, DETAILS, NOISE_LEFT, MAP, UPPER, SCRATCH_ROWS = 0, 1, 4, 7, 9, 12, 13
LOW_ROWS = 4
BAND_QUADS, QUAD_ROWS = 3, 5  # times the cell height
RESIDUE_ROWS = 3


class Workspace(NamedTuple):
    """The scratch rows of a kernel that walks down a band."""

    rows: Rows  # a float32 for each cell
    lows: Rows  # enlarged rows of coarser levels
    quads: Rows  # rows of the band, and of its change from the prediction


class BandParameters(NamedTuple):
    """One band's trained constants. docs/temporal.md gives the formulas that they stand in."""

    change_centre_weight: float  # a cell's extra weight in the window that measures change
    tolerance: float  # times the change that noise explains; only the rest counts as motion
    motion_linear: float  # the weight of that motion in the prediction's variance
    motion_quadratic: float  # the weight of its square, which shuts out the past where the change is large
    process_noise: float  # is added to that variance each frame, so that the faintest change still comes through
    detail_centre_weight: float  # a cell's extra weight in the window that measures detail
    smoothing: float  # scales the noise that Lee's gain removes
    threshold: float  # times that noise; only the energy above it counts as detail
    detail_floor: float  # times that noise counts as detail in any case, against a waxy look
    edge_weight: float  # the detail to expect for each unit of slope in the coarser result


class FrameParameters(NamedTuple):
    """What the filters must know of the present frame."""

    noise_scale: float = 1.0  # the square of the user's strength
    is_new: float = 1.0  # 0 for a repeat of the last frame, which is no new measurement
    reset_variance: float = 0.0  # is added to the prediction's variance; huge, to discard the prediction after a cut


class LevelPair(NamedTuple):
    """A pyramid level and the next coarser one, which together give a band."""

    own: Rows
    coarser: Rows


class Band(NamedTuple):
    """The arrays that filtering one band reads and writes, apart from the frame's level and the result."""

    prediction: LevelPair
    estimate: LevelPair  # `own` is written
    coarser_source: Rows
    coarser_result: Rows
    variance: Rows  # of the prediction, for each cell
    next_variance: Rows  # of the new estimate
    noise: CellMap
    frame: FrameParameters
    cell_height: int = 1  # 2 has pairs of cells, one above the other, share their gains


@inline
def _quad_row(band: Band, step: int, part: int) -> int:
    """Return the row of cells for one part of a step, mirrored at the border. An odd last row serves as both parts."""
    height = band.variance.height
    return min(mirror(step, -(-height // band.cell_height)) * band.cell_height + part, height - 1)


@inline
def _bands(band: Band, quads: Rows, step: int, part: int) -> Row:
    return quads[step % BAND_QUADS * band.cell_height + part]


@inline
def _changes(band: Band, quads: Rows, step: int, part: int) -> Row:
    return quads[(BAND_QUADS + (step & 1)) * band.cell_height + part]


@inline
def _push_energy(band: Band, part: int, rows: Rows, first: int, step: int, x: int, value: Vector) -> None:
    """Add a row of energies to a sliding sum. The upper part of a tall cell is held until the lower part comes."""
    if part + 1 < band.cell_height:
        store(rows[UPPER], x, value)
    else:
        push_cells(rows, first, step, x, value + load(rows[UPPER], x))


@inline
def _compare(source: Rows, band: Band, step: int, workspace: Workspace) -> None:
    """Compute a row of the frame's band, its change from the prediction, and the energy of that change."""
    (rows, lows, quads), cells = workspace, band.variance.samples
    for part in range(band.cell_height):
        bands, changes = _bands(band, quads, step, part), _changes(band, quads, step, part)
        y = _quad_row(band, step, part)
        pixels, past = cell_rows(source, y), cell_rows(band.prediction.own, y)
        low, past_low = low_rows(lows, 0, source, y), low_rows(lows, 2, source, y)
        enlarge_row(band.coarser_source, y, low)
        enlarge_row(band.prediction.coarser, y, past_low)
        for x in range(0, cells, LANES):
            values = band_at(pixels, source.samples, low, x)
            change = minus(values, band_at(past, source.samples, past_low, x))
            store_quad(bands, x, values)
            store_quad(changes, x, change)
            _push_energy(band, part, rows, CHANGES, step, x, energy(change))
            prefetch((band.variance[y], band.next_variance[y]), x)
    mirror_cells(rows[CHANGES], cells)


@routine
def _read_noise(band: Band, parameters: BandParameters, y: int, rows: Rows) -> None:
    """Read the noise map for a row of cells, scaled to the energy that noise alone gives a window."""
    scale = band.frame.noise_scale * band.cell_height
    in_time, in_space = (
        WINDOW + 4 * parameters.change_centre_weight,
        (WINDOW + 4 * parameters.detail_centre_weight) * parameters.smoothing,
    )
    read_map(band.noise, TEMPORAL, y, scale * in_time, rows[MAP + TEMPORAL])
    read_map(band.noise, SPATIAL, y, scale * in_space, rows[MAP + SPATIAL])
    read_map(band.noise, PROCESS, y, parameters.process_noise, rows[MAP + PROCESS])


@inline
def _update(band: Band, parameters: BandParameters, step: int, keep: bool, rows: Rows, quads: Rows) -> None:
    """Apply the Kalman gain to a row of cells, replacing the frame's band with the new estimate's.

    The new variance is stored only if `keep` is set, since rows outside the strip belong to another thread.
    """
    top, bottom, cells = _quad_row(band, step, 0), _quad_row(band, step, band.cell_height - 1), band.variance.samples
    is_new, reset_variance, left = band.frame.is_new, band.frame.reset_variance, rows[NOISE_LEFT + (step & 1)]
    # Three loops, since the processor overlaps the long chains of arithmetic better in short ones.
    for x in range(0, cells, LANES):
        noise, stored = load(rows[MAP + TEMPORAL], x), cast(load(band.variance[top], x), np.float32)
        explained = noise * (stored * (parameters.tolerance * PER_UNIT) + parameters.tolerance)
        motion = max(window_sum(rows, CHANGES, step, x, parameters.change_centre_weight) - explained, NEGLIGIBLE)
        still = stored * (is_new * PER_UNIT) + (load(rows[MAP + PROCESS], x) * is_new + (1 + reset_variance))
        total = (
            noise * noise * still
            + motion * (noise * parameters.motion_linear + motion * parameters.motion_quadratic)
            + NEGLIGIBLE
        )
        store(rows[WEIGHTS], x, noise * noise / total)  # one less the Kalman gain
        prefetch(cell_rows(band.prediction.own, top + 2 * band.cell_height), 2 * x)
    for x in range(0, cells, LANES):
        past_weight, stored = load(rows[WEIGHTS], x), cast(load(band.variance[top], x), np.float32)
        # Half way between the noise left in the estimate and its whole error, whose lag smoothing cannot remove.
        variance = 1 + past_weight * (past_weight * (stored * ((1 - is_new / 2) * PER_UNIT) + 0.5) - 1.5)
        store(left, x, load(rows[MAP + SPATIAL], x) * variance)
        prefetch(cell_rows(band.prediction.own, bottom + 2 * band.cell_height), 2 * x)
        if keep:
            store(band.next_variance[top], x, variance * UNIT_VARIANCE)
            store(band.next_variance[bottom], x, variance * UNIT_VARIANCE)
    for part in range(band.cell_height):
        bands, changes = _bands(band, quads, step, part), _changes(band, quads, step, part)
        for x in range(0, cells, LANES):
            estimate = minus(load_quad(bands, x), scale_cells(load_quad(changes, x), load(rows[WEIGHTS], x)))
            store_quad(bands, x, estimate)
            _push_energy(band, part, rows, DETAILS, step, x, energy(estimate))
            prefetch(cell_rows(band.estimate.own, top + part - band.cell_height), 2 * x)
    mirror_cells(rows[DETAILS], cells)


@inline
def _lee_gains(source: Rows, band: Band, parameters: BandParameters, step: int, workspace: Workspace) -> None:
    """Compute Lee's gain for a row of cells, into the WEIGHTS row.

    The enlarged coarser result is left in the next row's changes, which are no longer needed.
    """
    (rows, lows, quads), left = workspace, workspace.rows[NOISE_LEFT + (step & 1)]
    for part in range(band.cell_height):
        y, spare = _quad_row(band, step, part), _changes(band, quads, step + 1, part)
        low = low_rows(lows, 0, source, y)
        enlarge_row(band.coarser_result, y, low)
        for x in range(0, band.variance.samples, LANES):
            coarse = enlarged(low, x)
            store_quad(spare, x, coarse)
            prefetch(cell_rows(source, y + 3 * band.cell_height), 2 * x)
            if part + 1 < band.cell_height:
                store(rows[UPPER], x, slope_energy(coarse))
                continue
            noise, slopes = load(left, x), slope_energy(coarse) + load(rows[UPPER], x)
            detail = max(
                window_sum(rows, DETAILS, step, x, parameters.detail_centre_weight) - noise * parameters.threshold,
                NEGLIGIBLE,
            )
            detail = detail + noise * parameters.detail_floor + slopes * parameters.edge_weight
            store(rows[WEIGHTS], x, detail / (detail + noise))


@inline
def _smooth(target: Rows, band: Band, step: int, workspace: Workspace) -> None:
    """Write a row of the result and of the new estimate, each its band plus its enlarged coarser level."""
    rows, lows, quads = workspace
    for part in range(band.cell_height):
        bands, coarse = _bands(band, quads, step, part), _changes(band, quads, step + 1, part)
        y = _quad_row(band, step, part)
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
            prefetch(cell_rows(target, y + band.cell_height), 2 * x)
        extend_row(state[0], target.samples)
        extend_row(state[1], target.samples)


@Kernel
def filter_band(
    source: Rows, target: Rows, band: Band, parameters: BandParameters, workspace: Workspace, start: int, stop: int
) -> None:
    """Filter one band of `source`, and write the result at that level to `target`. Strips are rows of cells."""
    read_at, together = -1, max(int(1 / (MAP_READS * band.noise.pitch)), 1)
    for step in range(start - 2, stop + 2):
        _compare(source, band, step, workspace)
        if step >= start:
            y = _quad_row(band, step - 1, 0) // together * together
            if y != read_at:
                _read_noise(band, parameters, y, workspace.rows)
                read_at = y
            _update(band, parameters, step - 1, start < step <= stop, workspace.rows, workspace.quads)
        if step >= start + 2:
            _lee_gains(source, band, parameters, step - 2, workspace)
            _smooth(target, band, step - 2, workspace)


@Kernel
def filter_residue(
    band: Band, noise_map: CellMap, parameters: BandParameters, rows: Rows, start: int, stop: int
) -> None:
    """Filter the low-pass residue through time, each sample alone, which steadies a camera's jittering brightness.

    The band is the coarsest one, whose cells are the residue's samples.
    """
    noise_scale, is_new, reset_variance = band.frame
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
