"""Measure the residual, which is the frame minus the background, in each patch of 4x4 samples and in each tile."""

from typing import NamedTuple

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, load_pairs, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import lane_numbers
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import pair_products
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, Quad, cell_rows, energy, minus, read_quad, slope_energy
from rtfilter_kernels.temporal.warping import TILE

PATCH = 4
PATCHES, CELLS = TILE // PATCH, TILE // 2  # along a tile's side
DRIFT_RATE = 0.1  # The weight of a frame in the residual's running mean. Less would find fainter changes, but later.
# Scratch rows that sum a column of cells: over a patch, and then over a tile.
MEAN, ENERGY, TILE_MEAN, TILE_ENERGY, DETAIL, ROUGHNESS, DRIFT, DRIFT_ENERGY, SCRATCH_ROWS = range(9)

Window = tuple[Row, Row, Row, int]  # three rows, and the spacing between them


class Pictures(NamedTuple):
    """One plane's pictures."""

    frame: Rows
    result: Rows  # the filter's, which the background then improves in place
    variance: Rows  # of the filter's estimate in each patch, as a share of the noise's
    background: Rows
    drift: Rows  # the residual's running mean, in each cell


class Patches(NamedTuple):
    """The planes that have a value for each patch."""

    mean: Rows  # of the residual
    near: Rows  # the mean, blurred
    energy: Rows  # the mean square
    evidence: Rows  # of foreground, from 0 to 1
    body: Rows  # the same by the means alone; it may replace `mean`
    faded: Rows  # the mean of what the filter has taken from a body; it may replace `energy`
    share: Rows  # of the foreground in the result; it lasts until the next frame


class Tiles(NamedTuple):
    """The planes that have a value for each tile. The last four last from frame to frame."""

    mean: Rows
    energy: Rows
    detail: Rows  # the mean square of the background's slopes
    roughness: Rows  # and that of the frame's
    drift: Rows  # the variance of the residual's running mean
    cover: Rows  # the greatest share of foreground
    noise: Rows  # the variance: the map's, or what that was at a key frame whose noise is still in the picture
    count: Rows  # of the frames in the background
    hidden: Rows  # the frames for which the background has been hidden


@inline
def cell_sums(quad: Quad) -> Vector:
    return pair_products(quad[0], quad[0] * 0 + 1) + pair_products(quad[1], quad[1] * 0 + 1)


@inline
def pair_sums(row: Row, x: int) -> Vector:
    """Return the sums of the neighbouring pairs in a row, from pair `x` on."""
    even, odd = load_pairs(row, 2 * x)
    return even + odd


@inline
def around(plane: Rows, y: int, spacing: int) -> Window:
    """Return the rows that `blurred` reads."""
    return plane[mirror(y - spacing, plane.height)], plane[y], plane[mirror(y + spacing, plane.height)], spacing


@inline
def down(rows: Window, x: int) -> Vector:
    return load(rows[1], x) * 2 + load(rows[0], x) + load(rows[2], x)


@inline
def blurred(rows: Window, x: int) -> Vector:
    """Filter with (1, 2, 1) / 4 each way, on values that lie a spacing apart. `finish_row` must have run on them."""
    return (down(rows, x) * 2 + down(rows, x - rows[3]) + down(rows, x + rows[3])) * (1 / 16)


@inline
def finish_row(plane: Rows, y: int) -> None:
    """Mirror a row past its ends, as far as any blur reads."""
    mirror_margins(plane[y], plane.samples, 1, 2)


@inline
def _add(row: Row, x: int, value: Vector) -> None:
    store(row, x, load(row, x) + value)


@inline
def _cells(pictures: Pictures, y: int, x: int) -> tuple[Vector, Vector, Vector, Quad, Quad]:
    """Return some cells' sums, energies, running means, background and frame, and add the frame to those means.

    They are returned as they were, since the foreground has yet to be taken out of this frame.
    """
    width = pictures.frame.samples
    known = read_quad(cell_rows(pictures.background, y), x, width)
    prefetch(cell_rows(pictures.frame, y + 2) + cell_rows(pictures.background, y + 2), 2 * x)
    prefetch((pictures.drift[y + 2],), x)
    frame = read_quad(cell_rows(pictures.frame, y), x, width)
    residual = minus(frame, known)
    total, slow = cell_sums(residual), load(pictures.drift[y], x)
    store(pictures.drift[y], x, slow * (1 - DRIFT_RATE) + (total * (DRIFT_RATE / 4) + NEGLIGIBLE))
    return total, energy(residual), slow, known, frame


@Kernel
def measure(pictures: Pictures, patches: Patches, tiles: Tiles, sums: Rows, start: int, stop: int) -> None:
    """Write the patches' `mean` and `energy`, and the tiles' first five planes. Strips are rows of tiles.

    What a patch lacks at the border counts as zero.
    """
    for i in range(start, stop):
        for y in range(PATCHES * i, min(PATCHES * (i + 1), patches.mean.height)):
            for x in range(0, pictures.drift.samples, LANES):
                total, square, slow, known, frame = _cells(pictures, 2 * y, x)
                drift, drift_square = slow, slow * slow
                _add(sums[DETAIL], x, slope_energy(known))  # half of the cells are enough for these
                _add(sums[ROUGHNESS], x, slope_energy(frame))
                if 2 * y + 1 < pictures.drift.height:
                    lower, lower_square, slow, _, _ = _cells(pictures, 2 * y + 1, x)
                    total, square = total + lower, square + lower_square
                    drift, drift_square = drift + slow, drift_square + slow * slow
                store(sums[MEAN], x, total)
                store(sums[ENERGY], x, square)
                _add(sums[DRIFT], x, drift)
                _add(sums[DRIFT_ENERGY], x, drift_square)
            for row, out in ((MEAN, patches.mean), (ENERGY, patches.energy)):
                for x in range(0, out.samples, LANES):
                    total = pair_sums(sums[row], x)
                    store(out[y], x, total * (1 / PATCH**2))
                    _add(sums[TILE_MEAN + row], x, total)
                finish_row(out, y)
        _sum_tiles(tiles, i, min(2 * pictures.drift.height - TILE * i, TILE), pictures.frame.samples, sums)


@inline
def _sum_tiles(tiles: Tiles, i: int, height: int, width: int, sums: Rows) -> None:
    """Turn the sums of columns into a row of each of the tiles' measures, and clear them."""
    for row in range(TILE_MEAN, SCRATCH_ROWS):
        for halving in range(1 if row >= DETAIL else 2, 4):
            for x in range(0, tiles.mean.samples * CELLS >> halving, LANES):
                store(sums[row], x, pair_sums(sums[row], x))
    for x in range(0, tiles.mean.samples, LANES):
        per_sample = 1 / (min(max(width - (lane_numbers() + x) * TILE, 1), TILE) * height)
        per_cell = per_sample * 4
        mean = load(sums[DRIFT], x) * per_cell
        store(tiles.mean[i], x, load(sums[TILE_MEAN], x) * per_sample)
        store(tiles.energy[i], x, load(sums[TILE_ENERGY], x) * per_sample)
        store(tiles.detail[i], x, load(sums[DETAIL], x) * per_cell)
        store(tiles.roughness[i], x, load(sums[ROUGHNESS], x) * per_cell)
        store(tiles.drift[i], x, load(sums[DRIFT_ENERGY], x) * per_cell - mean * mean)
    finish_row(tiles.drift, i)
    finish_row(tiles.detail, i)
    for row in range(TILE_MEAN, SCRATCH_ROWS):
        for x in range(0, sums.samples, LANES):
            store(sums[row], x, 0)


@Kernel
def blur(source: Rows, out: Rows, start: int, stop: int) -> None:
    """Blur a plane of patches."""
    for y in range(start, stop):
        rows = around(source, y, 1)
        for x in range(0, out.samples, LANES):
            store(out[y], x, blurred(rows, x))
        finish_row(out, y)
