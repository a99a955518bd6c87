"""Average motion-compensated frames, for the second pass of `best`.

Each frame's result from the first pass, its pilot, has little noise, so it shows where the frame does not match the
current one. There the frame gets less weight, and the current pilot replaces its content while its noise still
averages.
"""

from typing import NamedTuple

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import WIDE, load_wide, store_wide
from rtfilter_kernels.temporal.noise_map import CellMap, read_map
from rtfilter_kernels.temporal.pyramid import (
    NEGLIGIBLE,
    WINDOW,
    Quad,
    RowPair,
    cell_rows,
    energy,
    extend_row,
    minus,
    mirror_cells,
    pad_odd_cells,
    plus,
    push_cells,
    scale_cells,
    window_sum,
)

# The band whose noise frames are held against. Cameras and codecs leave too little in the finest to go by.
MISMATCH_BAND = 1
CENTRE_WEIGHT = 2.0  # a cell's extra weight in the window around it, for small things that move
ENERGIES, NOISE, FITS, SHARES, SCRATCH_ROWS = 0, 3, 4, 5, 6


class NoisyAndPilot(NamedTuple):
    """A noisy plane and its pilot."""

    noisy: Rows
    pilot: Rows


@inline
def _quad(rows: RowPair, x: int) -> Quad:
    return load_wide(rows[0], 2 * x), load_wide(rows[1], 2 * x)


@inline
def _approach(mean: RowPair, x: int, quad: Quad, share: Vector) -> None:
    """Move the mean toward new cells by `share` of the difference."""
    before = _quad(mean, x)
    top, bottom = plus(before, scale_cells(minus(quad, before), share))
    store_wide(mean[0], 2 * x, top)
    store_wide(mean[1], 2 * x, bottom)


@inline
def _add_row(moved: NoisyAndPilot, current: Rows, mean: NoisyAndPilot, weights: Rows, y: int, rows: Rows) -> None:
    """Weigh one row of cells by how well it matches, and add it to the mean."""
    for x in range(0, weights.samples, LANES):
        noise = load(rows[NOISE], x) + NEGLIGIBLE
        fit = noise / (noise + window_sum(rows, ENERGIES, y, x, CENTRE_WEIGHT))
        total = load(weights[y], x) + fit
        store(weights[y], x, total)
        store(rows[FITS], x, fit)
        store(rows[SHARES], x, fit / total)
        prefetch(cell_rows(moved.noisy, y + 1), 2 * x)
        prefetch((weights[y + 1],), x)
    noisy, pilots, own = cell_rows(moved.noisy, y), cell_rows(moved.pilot, y), cell_rows(current, y)
    for x in range(0, weights.samples, LANES):
        pilot, base, share = _quad(pilots, x), _quad(own, x), load(rows[SHARES], x)
        fitted = plus(base, scale_cells(minus(pilot, base), load(rows[FITS], x)))
        _approach(cell_rows(mean.pilot, y), x, fitted, share)
        _approach(cell_rows(mean.noisy, y), x, plus(fitted, minus(_quad(noisy, x), pilot)), share)
        prefetch(cell_rows(mean.pilot, y + 1), 2 * x)
        prefetch(cell_rows(mean.noisy, y + 1), 2 * x)


@Kernel
def add_frame(
    moved: NoisyAndPilot,
    current: Rows,
    mean: NoisyAndPilot,
    weights: Rows,
    noise: CellMap,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Add one motion-compensated frame to the running mean. Strips are rows of cells.

    `current` is the current frame's pilot. `weights` holds each cell's total weight so far. The map has, for each
    band, the mean square difference between pilots at which a frame counts half.
    """
    for step in range(start - 1, stop + 1):
        y = mirror(step, weights.height)
        pilots, own = cell_rows(moved.pilot, y), cell_rows(current, y)
        for x in range(0, weights.samples, LANES):
            apart = pad_odd_cells(minus(_quad(pilots, x), _quad(own, x)), x, current.samples)
            push_cells(rows, ENERGIES, step, x, energy(apart))
            prefetch(cell_rows(moved.pilot, y + 1), 2 * x)
            prefetch(cell_rows(current, y + 1), 2 * x)
        mirror_cells(rows[ENERGIES], weights.samples)
        if step > start:
            read_map(noise, MISMATCH_BAND, step - 1, WINDOW + 4 * CENTRE_WEIGHT, rows[NOISE])
            _add_row(moved, current, mean, weights, step - 1, rows)


@Kernel
def copy_with_margins(source: Rows, out: Rows, start: int, stop: int) -> None:
    """Copy a plane, and repeat the ends of its rows into the margins."""
    for y in range(start, stop):
        for x in range(0, source.samples, WIDE):
            store_wide(out[y], x, load_wide(source[y], x))
        extend_row(out[y], source.samples)


@Kernel
def fill_margins(plane: Rows, start: int, stop: int) -> None:
    """Repeat the ends of a plane's rows into the margins."""
    for y in range(start, stop):
        extend_row(plane[y], plane.samples)
