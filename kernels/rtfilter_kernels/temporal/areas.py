"""Cover the tiles that are awake with a few rectangles, the areas, which are all that the Kalman filter works on.

A table of areas has their count in its first row, and then a row for each: top, bottom, left and right, in samples.
"""

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.engine.wide import WIDE
from rtfilter_kernels.temporal.warping import TILE

AREA_FIELDS = 4
SLAB = 4  # rows of tiles; thinner areas would fit closer, but each repeats the work on the rows around it
TOPS, BOTTOMS, SCRATCH_ROWS = range(3)  # for each column of two tiles

Span = tuple[int, int]  # a start and a stop


@inline
def area_count(areas: Rows) -> int:
    return areas[0][0] + 0


@inline
def area_cells(areas: Rows, index: int, band: int, strip: Span) -> tuple[Span, Span]:
    """Return the rows of a strip, and the columns, of a band's cells that an area needs. The columns are whole vectors.

    A finer band reads a cell's neighbours too, so all but the finest reach one cell further.
    """
    area, shift, reach = areas[1 + index], band + 1, min(band, 1)
    top, left = max((area[0] >> shift) - reach, strip[0]), max((area[2] >> shift) - reach, 0)
    bottom, right = (area[1] - 1 >> shift) + 1 + reach, (area[3] - 1 >> shift) + reach
    return (top, min(bottom, strip[1])), (left // LANES * LANES, (right // LANES + 1) * LANES)


@Kernel
def find_areas(awake: Rows, areas: Rows, columns: Rows, start: int, stop: int) -> None:
    """Cut a plane into slabs, cut each where a whole column sleeps, and trim the pieces to the tiles that are awake.

    A piece that continues the last area is added to that, so a plane that is all awake is one area.
    """
    tops, bottoms, count = columns[TOPS], columns[BOTTOMS], 0
    for slab in range(0, awake.height, SLAB):
        for i in range(slab, min(slab + SLAB, awake.height)):
            for x in range(columns.samples):
                if awake[i][2 * x] | awake[i][2 * x + 1]:
                    tops[x], bottoms[x] = tops[x] if bottoms[x] else TILE * i, TILE * (i + 1)
        x = 0
        while x < columns.samples:
            left, top, bottom = x, tops[x] + 0, 0
            while bottoms[x]:
                top, bottom, bottoms[x] = min(top, tops[x]), max(bottom, bottoms[x]), 0
                x += 1
            last = areas[count]
            if bottom and count and (last[1], last[2], last[3]) == (top, WIDE * left, WIDE * x):
                last[1] = bottom
            elif bottom:
                count += 1
                areas[count][0], areas[count][1], areas[count][2], areas[count][3] = top, bottom, WIDE * left, WIDE * x
            x += 1
    areas[0][0] = count
