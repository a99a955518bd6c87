"""Cover the tiles that are awake with a few rectangles, the areas, which are all that the Kalman filter works on.

A table of areas has their count in its first row, and then a row for each: top, bottom, left and right, in samples.
"""

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.engine.wide import WIDE
from rtfilter_kernels.temporal.warping import TILE

AREA_FIELDS = 4
TOPS, BOTTOMS, SCRATCH_ROWS = range(3)  # for each column that is WIDE samples wide

Span = tuple[int, int]  # a start and a stop


@inline
def area_count(areas: Rows) -> int:
    return areas[0][0] + 0


@inline
def area_cells(areas: Rows, index: int, band: int) -> tuple[Span, Span]:
    """Return the rows and the columns of a band's cells that an area needs. The columns are whole vectors.

    A finer band reads a cell's neighbours too, so all but the finest reach one cell further.
    """
    area, shift, reach = areas[1 + index], band + 1, min(band, 1)
    top, left = max((area[0] >> shift) - reach, 0), max((area[2] >> shift) - reach, 0)
    bottom, right = (area[1] - 1 >> shift) + 1 + reach, (area[3] - 1 >> shift) + reach
    return (top, bottom), (left // LANES * LANES, (right // LANES + 1) * LANES)


@Kernel
def find_areas(awake: Rows, areas: Rows, columns: Rows, start: int, stop: int) -> None:
    """Cut a plane wherever a whole row of tiles sleeps, cut each part where a whole column does, and trim the pieces.

    So no two areas touch, which lets each be filtered in place.
    """
    tops, bottoms, count = columns[TOPS], columns[BOTTOMS], 0
    for i in range(awake.height + 1):
        is_empty = True
        for j in range(awake.samples if i < awake.height else 0):
            if awake[i][j]:
                x, is_empty = j * TILE // WIDE, False
                tops[x], bottoms[x] = tops[x] if bottoms[x] else TILE * i, TILE * (i + 1)
        goes_on = False
        for x in range(columns.samples if is_empty else 0):
            if bottoms[x]:
                count += not goes_on
                area = areas[count]
                if not goes_on:
                    area[0], area[1], area[2] = tops[x], 0, WIDE * x
                area[0], area[1], area[3] = min(area[0], tops[x]), max(area[1], bottoms[x]), WIDE * (x + 1)
            goes_on, bottoms[x] = bottoms[x] > 0, 0
    areas[0][0] = count
