"""Local means and variances as results: for every pixel, for a grid of pixels, or interpolated from a grid."""

from rtfilter_kernels.engine.jit import Kernel, routine
from rtfilter_kernels.engine.memory import load, write
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.local.moments import RESTART, Window, row_moments


@Kernel
def all_moments(
    image: Rows, mean: Rows, variance: Rows, window: Window, pivots: Rows, sums: Rows, rows: Rows, start: int, stop: int
) -> None:
    peak = RESTART
    for y in range(start, stop):
        peak = row_moments(image, y, window, pivots, sums, peak, (rows[0], rows[1]))
        for x in range(0, image.samples, LANES):
            write(mean[y], x, image.samples, load(rows[0], x))
            write(variance[y], x, image.samples, load(rows[1], x))


@Kernel
def grid_moments(
    image: Rows,
    grid: tuple[Rows, Rows],
    mean: Rows,
    variance: Rows,
    window: Window,
    pivots: Rows,
    sums: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """`grid` holds one row of y and one of sample indices; the results have a value for each pair."""
    ys, xs = grid[0][0], grid[1][0]
    for i in range(start, stop):
        row_moments(image, ys[i], window, pivots, sums, RESTART, (rows[0], rows[1]))
        for j in range(mean.samples):
            mean[i][j] = rows[0][xs[j]]
            variance[i][j] = rows[1][xs[j]]


@Kernel
def interpolate(grid: Rows, positions: tuple[Rows, Rows], out: Rows, rows: Rows, start: int, stop: int) -> None:
    """Bilinear interpolation. `positions` gives the fractional grid index of each row and of each column."""
    ys, xs = positions[0][0], positions[1][0]
    stretched = -2
    for y in range(start, stop):
        above = int(ys[y])
        if above != stretched + 1 and above != stretched:
            _stretch(grid, above, xs, out.samples, rows[above % 2])
        if above != stretched:
            _stretch(grid, min(above + 1, grid.height - 1), xs, out.samples, rows[(above + 1) % 2])
        stretched = above
        for x in range(0, out.samples, LANES):
            top, bottom = load(rows[above % 2], x), load(rows[(above + 1) % 2], x)
            write(out[y], x, out.samples, top + (bottom - top) * (ys[y] - above))


@routine
def _stretch(grid: Rows, index: int, xs: Row, samples: int, out: Row) -> None:
    row, channels = grid[index], grid.channels
    for x in range(samples // channels):
        cell = int(xs[x])
        left, right = cell * channels, min((cell + 1) * channels, grid.samples - channels)
        for c in range(channels):
            out[x * channels + c] = row[left + c] + (row[right + c] - row[left + c]) * (xs[x] - cell)
