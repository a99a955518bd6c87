"""Russo's zed filter, and the search that tunes it.

The zed function is odd, so what one pixel gains from a neighbour the neighbour loses: four flows a pixel serve
all eight neighbours. Flows are twice the function, which keeps integers exact until the one rounding at the end.
"""

import functools
from collections.abc import Callable

import numpy as np

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, read, store, write
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import add_fraction, cast, first_lanes, lane_max, lane_sum, look_up, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.local.moments import per_channel

ROWS_EACH = 5  # scratch rows for an image row: its samples, and its flows east, south-west, south and south-east
FILTER_ROWS = 2 * ROWS_EACH
SEARCH_ROWS = 3

Flows = tuple[Row, Row, Row, Row]


@inline
def twice_zed(difference: Vector, reach: Vector) -> Vector:
    """Russo (2) doubled, where `reach` is 3p."""
    limit = max(reach - abs(difference), 0)
    return max(min(difference + difference, limit), -limit)  # a NaN difference has a limit of 0, and becomes it


@inline
def _copy_row(image: Rows, y: int, out: Row) -> None:
    row = image[mirror(y, image.height)]
    for x in range(0, image.samples, LANES):
        store(out, x, read(row, x, image.samples))
    mirror_margins(out, image.samples, image.channels, 1)


@routine
def flows_by_formula(image: Rows, here: Row, below: Row, reaches: Rows, flows: Flows) -> None:
    step = image.channels
    for x in range(-LANES, image.samples + step, LANES):
        pixel, reach = load(here, x), per_channel(reaches, 0, x)
        store(flows[0], x, twice_zed(load(here, x + step) - pixel, reach))
        store(flows[1], x, twice_zed(load(below, x - step) - pixel, reach))
        store(flows[2], x, twice_zed(load(below, x) - pixel, reach))
        store(flows[3], x, twice_zed(load(below, x + step) - pixel, reach))


@inline
def _signed(difference: Vector, size: Vector) -> Vector:
    return where(difference < 0, -cast(size, difference), cast(size, difference))


@routine
def flows_by_short_table(image: Rows, here: Row, below: Row, table: Rows, flows: Flows) -> None:
    """For bytes. `table` has the flow, in a byte, for each size of difference that has any, LANES to a row."""
    step = image.channels
    for x in range(-LANES, image.samples + step, LANES):
        pixel = load(here, x)
        east, west = load(here, x + step) - pixel, load(below, x - step) - pixel
        south, diagonal = load(below, x) - pixel, load(below, x + step) - pixel
        a, b, c, d = cast(abs(east), table), cast(abs(west), table), cast(abs(south), table), cast(abs(diagonal), table)
        e = f = g = h = cast(0, table)
        for part in range(table.height):
            entries, first = load(table[part], 0), part * LANES
            e, f = e + look_up(entries, a - first), f + look_up(entries, b - first)
            g, h = g + look_up(entries, c - first), h + look_up(entries, d - first)
        store(flows[0], x, _signed(east, e))
        store(flows[1], x, _signed(west, f))
        store(flows[2], x, _signed(south, g))
        store(flows[3], x, _signed(diagonal, h))


@routine
def flows_by_table(image: Rows, here: Row, below: Row, tables: Rows, flows: Flows) -> None:
    """`tables` has a row a channel, with the flow for a difference of zero in its middle."""
    step = image.channels
    for channel in range(step):
        table = tables[channel]
        pixel, left, under = int(here[channel - step]), 0, int(below[channel - step])
        for x in range(channel - step, image.samples + step, step):
            beside, right, zero = int(here[x + step]), int(below[x + step]), tables.samples // 2 - pixel
            flows[0][x], flows[1][x] = table[zero + beside], table[zero + left]
            flows[2][x], flows[3][x] = table[zero + under], table[zero + right]
            pixel, left, under = beside, under, right


@functools.cache
def zed_with(find_flows: Callable[..., None]) -> Kernel:
    @Kernel
    def zed(image: Rows, out: Rows, parameters: Rows, rows: Rows, start: int, stop: int) -> None:
        step = image.channels
        _copy_row(image, start - 1, rows[(start - 1) % 2 * ROWS_EACH])
        for y in range(start - 1, stop):
            own, other = y % 2 * ROWS_EACH, (y + 1) % 2 * ROWS_EACH
            here, target = rows[own], out[y]
            east, west, south, diagonal = rows[own + 1], rows[own + 2], rows[own + 3], rows[own + 4]
            _copy_row(image, y + 1, rows[other])
            find_flows(image, here, rows[other], parameters, (east, west, south, diagonal))
            if y < start:
                continue
            for x in range(0, image.samples, LANES):
                prefetch((image[y + 2], out[y + 1]), x)
                gained = load(east, x) + load(west, x) + load(south, x) + load(diagonal, x)
                lost = load(rows[other + 2], x + step) + load(rows[other + 3], x) + load(rows[other + 4], x - step)
                total = gained - lost - load(east, x - step)
                write(target, x, image.samples, add_fraction(load(here, x), total, 4))

    return zed


@Kernel
def progressive_errors(image: Rows, errors: Rows, rows: Rows, totals: Rows, start: int, stop: int) -> None:
    """Russo (9) for each row of a grey 8-bit image: errors[y][k] sums the squared change from p = k - 1 to p = k.

    The correction is cut toward zero, as integer division does; that reproduces the paper's tables.
    """
    above, here, below, squares = rows[0], rows[1], rows[2], totals[0]
    for y in range(start, stop):
        for i in range(SEARCH_ROWS):
            _copy_row(image, y - 1 + i, rows[i])
        for k in range(errors.samples):
            store(squares, k * LANES, 0)
        for x in range(0, image.samples, LANES):
            pixel, inside = load(here, x), first_lanes(image.samples - x)
            a, b, c = load(above, x - 1) - pixel, load(above, x) - pixel, load(above, x + 1) - pixel
            d, e = load(here, x - 1) - pixel, load(here, x + 1) - pixel
            f, g, h = load(below, x - 1) - pixel, load(below, x) - pixel, load(below, x + 1) - pixel
            widest = max(max(max(abs(a), abs(b)), max(abs(c), abs(d))), max(max(abs(e), abs(f)), max(abs(g), abs(h))))
            previous = cast(0, pixel)
            # Once p covers every difference, the output stops changing.
            for k in range(1, min(errors.samples, lane_max(widest) + 1)):
                reach = cast(3 * k, pixel)
                total = twice_zed(a, reach) + twice_zed(b, reach) + twice_zed(c, reach) + twice_zed(d, reach)
                total += twice_zed(e, reach) + twice_zed(f, reach) + twice_zed(g, reach) + twice_zed(h, reach)
                correction = (total + (total >> 15 & 15)) >> 4
                change = where(inside, correction - previous, 0)
                store(squares, k * LANES, load(squares, k * LANES) + cast(change * change, np.int32))
                previous = correction
        for k in range(errors.samples):
            errors[y][k] = lane_sum(load(squares, k * LANES))
