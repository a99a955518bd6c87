"""Run Russo's zed filter, and the search that tunes it.

The filter is a diffusion, in which the flow between two neighbours is the zed function of their difference. That
function is odd, so what one pixel gains the other loses, and four flows for each pixel serve all eight neighbours.
Flows are stored doubled, which keeps integers exact until the one rounding at the end.
"""

import functools
from collections.abc import Callable

import numpy as np

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store, write
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import add_fraction, cast, first_lanes, lane_max, lane_sum, look_up, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import WIDE, load_wide, read_as_stored

ROWS_PER_IMAGE_ROW = 5  # its samples, and its flows to the east, south-west, south and south-east
FILTER_ROWS = 2 * ROWS_PER_IMAGE_ROW
SEARCH_ROWS = 3

Flows = tuple[Row, Row, Row, Row]


@inline
def twice_zed(difference: Vector, cutoff: Vector) -> Vector:
    """Return twice the zed function of a difference, Russo (2). `cutoff` is 3p, from where on the function is zero."""
    limit = max(cutoff - abs(difference), 0)
    return max(min(difference + difference, limit), -limit)  # a NaN difference has a limit of 0, and becomes it


@inline
def _copy_row(image: Rows, y: int, out: Row) -> None:
    """Copy row `y` of the image to a scratch row, with one mirrored pixel at each end."""
    row = image[mirror(y, image.height)]
    for x in range(0, image.samples, WIDE):
        store(out, x, read_as_stored(row, x, image.samples))
    mirror_margins(out, image.samples, image.channels, 1)


@routine
def flows_by_formula(image: Rows, here: Row, below: Row, cutoffs: Rows, flows: Flows) -> None:
    """Write the four flows of each pixel of the row `here`, computed from the closed form."""
    step = image.channels
    for x in range(-WIDE, image.samples + step, WIDE):
        pixel, cutoff = load_wide(here, x), load_wide(cutoffs[0], x % step)
        store(flows[0], x, twice_zed(load_wide(here, x + step) - pixel, cutoff))
        store(flows[1], x, twice_zed(load_wide(below, x - step) - pixel, cutoff))
        store(flows[2], x, twice_zed(load_wide(below, x) - pixel, cutoff))
        store(flows[3], x, twice_zed(load_wide(below, x + step) - pixel, cutoff))


@inline
def _with_sign_of(difference: Vector, size: Vector) -> Vector:
    return where(difference < 0, -cast(size, difference), cast(size, difference))


@routine
def flows_by_short_table(image: Rows, here: Row, below: Row, table: Rows, flows: Flows) -> None:
    """Write the four flows of each pixel of an 8-bit row, looked up a vector at a time.

    `table` holds the flow, as a byte, for each absolute difference up to the cutoff, with LANES entries in a row.
    """
    step = image.channels
    for x in range(-WIDE, image.samples + step, WIDE):
        pixel = load_wide(here, x)
        east = load_wide(here, x + step) - pixel
        south_west = load_wide(below, x - step) - pixel
        south = load_wide(below, x) - pixel
        south_east = load_wide(below, x + step) - pixel
        east_index, south_west_index = cast(abs(east), table), cast(abs(south_west), table)
        south_index, south_east_index = cast(abs(south), table), cast(abs(south_east), table)
        east_flow = south_west_flow = south_flow = south_east_flow = east_index & 0
        for part in range(table.height):
            entries, first = load(table[part], 0), part * LANES
            east_flow += look_up(entries, east_index - first)
            south_west_flow += look_up(entries, south_west_index - first)
            south_flow += look_up(entries, south_index - first)
            south_east_flow += look_up(entries, south_east_index - first)
        store(flows[0], x, _with_sign_of(east, east_flow))
        store(flows[1], x, _with_sign_of(south_west, south_west_flow))
        store(flows[2], x, _with_sign_of(south, south_flow))
        store(flows[3], x, _with_sign_of(south_east, south_east_flow))


@routine
def flows_by_table(image: Rows, here: Row, below: Row, tables: Rows, flows: Flows) -> None:
    """Write the four flows of each pixel of an integer row, looked up a sample at a time.

    `tables` has a row for each channel, with the flow for a difference of zero in its middle.
    """
    step = image.channels
    for channel in range(step):
        table = tables[channel]
        pixel, left, under = int(here[channel - step]), 0, int(below[channel - step])
        for x in range(channel - step, image.samples + step, step):
            beside, right = int(here[x + step]), int(below[x + step])
            zero = tables.samples // 2 - pixel
            flows[0][x] = table[zero + beside]
            flows[1][x] = table[zero + left]
            flows[2][x] = table[zero + under]
            flows[3][x] = table[zero + right]
            pixel, left, under = beside, under, right


@functools.cache
def zed_with(find_flows: Callable[..., None]) -> Kernel:
    """Return the kernel for one pass of the filter, which gets its flows from the helper `find_flows`."""

    @Kernel
    def zed(image: Rows, out: Rows, parameters: Rows, rows: Rows, start: int, stop: int) -> None:
        step = image.channels
        _copy_row(image, start - 1, rows[(start - 1) % 2 * ROWS_PER_IMAGE_ROW])
        for y in range(start - 1, stop):
            own, other = y % 2 * ROWS_PER_IMAGE_ROW, (y + 1) % 2 * ROWS_PER_IMAGE_ROW
            here, target = rows[own], out[y]
            east, south_west, south, south_east = rows[own + 1], rows[own + 2], rows[own + 3], rows[own + 4]
            _copy_row(image, y + 1, rows[other])
            find_flows(image, here, rows[other], parameters, (east, south_west, south, south_east))
            if y < start:
                continue
            for x in range(0, image.samples, WIDE):
                prefetch((image[y + 2], out[y + 1]), x)
                gained = load_wide(east, x) + load_wide(south_west, x) + load_wide(south, x) + load_wide(south_east, x)
                lost = (
                    load_wide(rows[other + 2], x + step)
                    + load_wide(rows[other + 3], x)
                    + load_wide(rows[other + 4], x - step)
                )
                total = gained - lost - load_wide(east, x - step)
                write(target, x, image.samples, add_fraction(load_wide(here, x), total, 4))

    return zed


@Kernel
def progressive_errors(image: Rows, errors: Rows, rows: Rows, totals: Rows, start: int, stop: int) -> None:
    """Measure how much each step in p changes the output, for each row of a grey 8-bit image: Russo (9).

    `errors[y][k]` sums the squared change from p = k - 1 to p = k. The correction is cut toward zero, as integer
    division does, which reproduces the paper's tables.
    """
    above, here, below, squares = rows[0], rows[1], rows[2], totals[0]
    for y in range(start, stop):
        for i in range(SEARCH_ROWS):
            _copy_row(image, y - 1 + i, rows[i])
        for k in range(errors.samples):
            store(squares, k * LANES, 0)
        for x in range(0, image.samples, LANES):
            pixel, inside = load(here, x), first_lanes(image.samples - x)
            # a to h are the differences from the eight neighbours.
            a, b, c = load(above, x - 1) - pixel, load(above, x) - pixel, load(above, x + 1) - pixel
            d, e = load(here, x - 1) - pixel, load(here, x + 1) - pixel
            f, g, h = load(below, x - 1) - pixel, load(below, x) - pixel, load(below, x + 1) - pixel
            widest = max(max(max(abs(a), abs(b)), max(abs(c), abs(d))), max(max(abs(e), abs(f)), max(abs(g), abs(h))))
            previous = cast(0, pixel)
            # Once p covers every difference, the output stops changing.
            for k in range(1, min(errors.samples, lane_max(widest) + 1)):
                cutoff = cast(3 * k, pixel)
                total = twice_zed(a, cutoff) + twice_zed(b, cutoff) + twice_zed(c, cutoff) + twice_zed(d, cutoff)
                total += twice_zed(e, cutoff) + twice_zed(f, cutoff) + twice_zed(g, cutoff) + twice_zed(h, cutoff)
                correction = (total + (total >> 15 & 15)) >> 4  # total / 16, cut toward zero
                change = where(inside, correction - previous, 0)
                store(squares, k * LANES, load(squares, k * LANES) + cast(change * change, np.int32))
                previous = correction
        for k in range(errors.samples):
            errors[y][k] = lane_sum(load(squares, k * LANES))
