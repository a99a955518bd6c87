"""The running mean of frames that have been moved to fit one.

Each frame's first result, its pilot, has little noise, so it shows where the frame does not fit. There the frame counts
for less, and the wanted frame's pilot takes the place of its picture.
"""

from typing import NamedTuple

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import WIDE, load_wide, store_wide
from rtfilter_kernels.temporal.maps import CellMap, read_map
from rtfilter_kernels.temporal.pyramid import (
    NEGLIGIBLE,
    WINDOW,
    Quad,
    RowPair,
    cell_rows,
    energy,
    minus,
    mirror_cells,
    plus,
    push_cells,
    repeat_ends,
    share_of,
    whole_cells,
    window_sum,
)

MISFIT = 0.7  # times the noise's variance: where pilots differ by so much, a frame counts half
MISFIT_SCALE = 1  # the band whose noise that is; cameras and codecs leave too little in the finest to go by
FOCUS = 2.0  # a cell's extra weight in the window around it, for small things that move
ENERGIES, NOISE, FITS, SHARES, SCRATCH_ROWS = 0, 3, 4, 5, 6


class Pictures(NamedTuple):
    noisy: Rows
    pilot: Rows


@inline
def _quad(rows: RowPair, x: int) -> Quad:
    return load_wide(rows[0], 2 * x), load_wide(rows[1], 2 * x)


@inline
def _approach(mean: RowPair, x: int, quad: Quad, share: Vector) -> None:
    before = _quad(mean, x)
    top, bottom = plus(before, share_of(minus(quad, before), share))
    store_wide(mean[0], 2 * x, top)
    store_wide(mean[1], 2 * x, bottom)


@inline
def _add_row(moved: Pictures, wanted: Rows, mean: Pictures, weights: Rows, y: int, rows: Rows) -> None:
    for x in range(0, weights.samples, LANES):
        noise = load(rows[NOISE], x) + NEGLIGIBLE
        fit = noise / (noise + window_sum(rows, ENERGIES, y, x, FOCUS))
        total = load(weights[y], x) + fit
        store(weights[y], x, total)
        store(rows[FITS], x, fit)
        store(rows[SHARES], x, fit / total)
        prefetch(cell_rows(moved.noisy, y + 1), 2 * x)
        prefetch((weights[y + 1],), x)
    noisy, pilots, own = cell_rows(moved.noisy, y), cell_rows(moved.pilot, y), cell_rows(wanted, y)
    for x in range(0, weights.samples, LANES):
        pilot, base, share = _quad(pilots, x), _quad(own, x), load(rows[SHARES], x)
        fitted = plus(base, share_of(minus(pilot, base), load(rows[FITS], x)))
        _approach(cell_rows(mean.pilot, y), x, fitted, share)
        _approach(cell_rows(mean.noisy, y), x, plus(fitted, minus(_quad(noisy, x), pilot)), share)
        prefetch(cell_rows(mean.pilot, y + 1), 2 * x)
        prefetch(cell_rows(mean.noisy, y + 1), 2 * x)


@Kernel
def add_frame(
    moved: Pictures, wanted: Rows, mean: Pictures, weights: Rows, noise: CellMap, rows: Rows, start: int, stop: int
) -> None:
    """`weights` has, for each cell, that of all the frames in the mean. The map has a layer for each band."""
    for step in range(start - 1, stop + 1):
        y = mirror(step, weights.height)
        pilots, own = cell_rows(moved.pilot, y), cell_rows(wanted, y)
        for x in range(0, weights.samples, LANES):
            apart = whole_cells(minus(_quad(pilots, x), _quad(own, x)), x, wanted.samples)
            push_cells(rows, ENERGIES, step, x, energy(apart))
            prefetch(cell_rows(moved.pilot, y + 1), 2 * x)
            prefetch(cell_rows(wanted, y + 1), 2 * x)
        mirror_cells(rows[ENERGIES], weights.samples)
        if step > start:
            read_map(noise, MISFIT_SCALE, step - 1, MISFIT * (WINDOW + 4 * FOCUS), rows[NOISE])
            _add_row(moved, wanted, mean, weights, step - 1, rows)


@Kernel
def copy_with_margins(source: Rows, out: Rows, start: int, stop: int) -> None:
    for y in range(start, stop):
        for x in range(0, source.samples, WIDE):
            store_wide(out[y], x, load_wide(source[y], x))
        repeat_ends(out[y], source.samples)


@Kernel
def fill_margins(plane: Rows, start: int, stop: int) -> None:
    for y in range(start, stop):
        repeat_ends(plane[y], plane.samples)
