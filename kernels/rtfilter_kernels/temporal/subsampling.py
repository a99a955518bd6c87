"""Convert 8-bit colour to 4:2:0 planes, which is all that a camera's frames hold, and back.

Where a frame does have finer colour, the way back keeps it by Lee's gain.
"""

from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, weigh
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import (
    interleave,
    load_wide,
    pair_products,
    read_wide_channels,
    store_wide,
    write_wide_channels,
)
from rtfilter_kernels.temporal.kalman import FrameParameters
from rtfilter_kernels.temporal.noise_map import CellMap, total_row
from rtfilter_kernels.temporal.pyramid import (
    NEGLIGIBLE,
    Quad,
    RowPair,
    cell_rows,
    energy,
    enlarge_row,
    enlarged,
    low_rows,
    minus,
    pad_odd_cells,
    plus,
    scale_cells,
    slope_energy,
)

LOW_ROWS = 8
CELL_NOISE = 13.0  # the energy of white noise in a cell's finest band, over its variance in the subsampled plane
OUTLIER = 4.0  # Detail begins at this multiple of that energy, which a cell of noise passes a few times in a thousand.
EDGE_DETAIL = 0.6  # the band's energy to expect at an edge, for each unit of the smooth picture's slope in the cell


class ColourMatrix(NamedTuple):
    """The weights that turn three interleaved channels into luma and chroma.

    Luma is the middle channel plus `first` and `last` times the others' differences from it, which keeps grey exactly
    grey. Chroma is the first or last channel minus luma, times its scale.
    """

    first: float
    last: float
    first_scale: float
    last_scale: float


class Chroma(NamedTuple):
    """A subsampled chroma plane before and after filtering, and the noise map of its finest band."""

    before: Rows
    after: Rows
    noise: CellMap


@inline
def _luma_and_chroma(image: Rows, row: Row, x: int, matrix: ColourMatrix) -> tuple[Vector, Vector, Vector]:
    pixel = read_wide_channels(image, row, 2 * x)
    luma = pixel[1] + weigh(pixel[0] - pixel[1], matrix.first) + weigh(pixel[2] - pixel[1], matrix.last)
    return luma, weigh(pixel[0] - luma, matrix.first_scale), weigh(pixel[2] - luma, matrix.last_scale)


@Kernel
def split_420(image: Rows, luma: Rows, first: Rows, last: Rows, matrix: ColourMatrix, start: int, stop: int) -> None:
    """Write an image's luma, and the mean chroma of each cell for its first and last channels. Strips are rows of
    cells.
    """
    ones = interleave(cast(1, luma), cast(1, luma))
    for y in range(start, stop):
        pixels, out = cell_rows(image, y), cell_rows(luma, y)
        for x in range(0, first.samples, LANES):
            top, bottom = _luma_and_chroma(image, pixels[0], x, matrix), _luma_and_chroma(image, pixels[1], x, matrix)
            prefetch(cell_rows(image, y + 1), 2 * x * image.channels)
            prefetch(cell_rows(image, y + 1), (2 * x + LANES) * image.channels)
            prefetch(cell_rows(luma, y + 1), 2 * x)
            store_wide(out[0], 2 * x, top[0])
            store_wide(out[1], 2 * x, bottom[0])
            a, b = pad_odd_cells((top[1], bottom[1]), x, luma.samples)
            store(first[y], x, (pair_products(a, ones) + pair_products(b, ones)) * 0.25)
            a, b = pad_odd_cells((top[2], bottom[2]), x, luma.samples)
            store(last[y], x, (pair_products(a, ones) + pair_products(b, ones)) * 0.25)


@inline
def _restored(full: Quad, low: RowPair, filtered: RowPair, x: int, width: int, noise: float) -> Quad:
    """Return full-size chroma: the filtered plane enlarged, plus the frame's finer colour times Lee's gain."""
    smooth, band = enlarged(filtered, x), pad_odd_cells(minus(full, enlarged(low, x)), x, width)
    detail = max(energy(band) - noise * OUTLIER, 0) + slope_energy(smooth) * EDGE_DETAIL + NEGLIGIBLE
    return plus(smooth, scale_cells(band, detail / (detail + noise)))


@inline
def _write_pixels(
    image: Rows, row: Row, out: Row, x: int, planes: tuple[Vector, Vector, Vector], back: ColourMatrix
) -> None:
    """Convert luma and chroma back to interleaved channels, taking any alpha from the image."""
    luma, first, last = planes
    middle = luma - weigh(first, back.first) - weigh(last, back.last)
    first, last = luma + first + weigh(first, back.first_scale), luma + last + weigh(last, back.last_scale)
    write_wide_channels(image, out, 2 * x, (first, middle, last, read_wide_channels(image, row, 2 * x)[-1]))


@Kernel
def join_420(
    image: Rows,
    out: Rows,
    luma: Rows,
    chroma: tuple[Chroma, Chroma],
    matrix: ColourMatrix,
    frame: FrameParameters,
    lows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write the image that the filtered luma and chroma give. Strips are rows of cells."""
    middle, scale = 1 - matrix.first - matrix.last, CELL_NOISE * frame.noise_scale
    shares = matrix.first / (middle * matrix.first_scale), matrix.last / (middle * matrix.last_scale)
    back = ColourMatrix(shares[0], shares[1], 1 / matrix.first_scale - 1, 1 / matrix.last_scale - 1)
    for y in range(start, stop):
        pixels, target, lumas = cell_rows(image, y), cell_rows(out, y), cell_rows(luma, y)
        low = low_rows(lows, 0, image, y), low_rows(lows, 2, image, y)
        filtered = low_rows(lows, 4, image, y), low_rows(lows, 6, image, y)
        noise = total_row(chroma[0].noise, y // 2), total_row(chroma[1].noise, y // 2)
        for index in range(2):
            enlarge_row(chroma[index].before, y, low[index])
            enlarge_row(chroma[index].after, y, filtered[index])
        for x in range(0, chroma[0].before.samples, LANES):
            top, bottom = _luma_and_chroma(image, pixels[0], x, matrix), _luma_and_chroma(image, pixels[1], x, matrix)
            first = _restored((top[1], bottom[1]), low[0], filtered[0], x, luma.samples, noise[0][x // 2] * scale)
            last = _restored((top[2], bottom[2]), low[1], filtered[1], x, luma.samples, noise[1][x // 2] * scale)
            for rows in (cell_rows(image, y + 1), cell_rows(out, y + 1)):
                prefetch(rows, 2 * x * image.channels)
                prefetch(rows, (2 * x + LANES) * image.channels)
            prefetch(cell_rows(luma, y + 1), 2 * x)
            _write_pixels(image, pixels[0], target[0], x, (load_wide(lumas[0], 2 * x), first[0], last[0]), back)
            _write_pixels(image, pixels[1], target[1], x, (load_wide(lumas[1], 2 * x), first[1], last[1]), back)
