"""Give a filter's unrounded result its look, and round it once.

    sharpened = result + sharpen (result - its local mean), kept within the samples around it
    luma      = lift(sharpened + grain (frame - result)) + tint

Light is scaled in R, G and B, which `finish_chroma` does once for each sample of chroma. The `tint` is what that does
to the luma beyond what it would do to grey.
"""

from typing import NamedTuple

from rtfilter_kernels.borders import mirror, mirror_margins
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, prefetch, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, holds_floats, lane_bits, weigh, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.engine.wide import WIDE, interleave, load_wide, pair_products, read_wide, store_wide, write_wide

FIXED_ONE = 32760  # stands for 1 in int16, with room for rounding
MOST_DETAIL = 4000  # in int16, so that the strongest sharpening cannot overflow
VALID_BELOW = 1e30
MEAN, LOWEST, HIGHEST, TINT, SCRATCH_ROWS = range(5)


class Lift(NamedTuple):
    """A curve that scales a signal's light, in the planes' units. It is a line, with a toe and a shoulder.

    Black and white stay as they are, and so does all beyond them. The toe falls from 1 at black to 0 at `toe_end`, and
    the shoulder from 1 at `knee` to 0 at white. Their steepness gives them in units of FIXED_ONE if they are int16.
    """

    slope: float = 1.0  # exactly 1 for no change
    black: float = 0.0
    white: float = 1.0
    toe_end: float = 0.0
    toe_steepness: float = 0.0
    toe_weight: float = 0.0  # of its cube
    knee: float = 1.0
    shoulder_steepness: float = 0.0
    straight_weight: float = 0.0  # of the shoulder,
    curved_weight: float = 0.0  # and of its eighth power
    offset: float = 0.0  # of the line, at black


class Texture(NamedTuple):
    """What is done to a plane's detail."""

    sharpen: float = 0.0
    grain: float = 0.0


class Colours(NamedTuple):
    """How chroma is stored: red is Y + red_scale (V - neutral), and blue likewise from U."""

    neutral: float = 0.0
    red_scale: float = 1.0
    blue_scale: float = 1.0
    red_share: float = 0.0  # of the luma
    blue_share: float = 0.0


@inline
def _times(vector: Vector, factor: float) -> Vector:
    """Multiply by any positive factor. In int16, a weight alone would have to be below 1."""
    return vector * factor if holds_floats(vector) else vector * int(factor) + weigh(vector, factor - int(factor))


@inline
def _valid(change: Vector) -> Vector:
    """Return 0 where a missing sample has gone into a change, so that it harms no other."""
    return where(abs(change) < VALID_BELOW, change, 0) if holds_floats(change) else change


@inline
def _lifted(signal: Vector, lift: Lift) -> Vector:
    """Apply a curve. Most of a dark picture lies on its line, and is spared the toe and the shoulder."""
    result = _times(min(lift.knee, max(lift.black, signal)) - lift.black, lift.slope) + lift.offset
    if lane_bits(signal < lift.toe_end):
        toe = _times(max(lift.toe_end - min(max(signal, lift.black), lift.knee), 0), lift.toe_steepness)
        result += min(signal - lift.black, 0) - weigh(weigh(weigh(toe, toe), toe), lift.toe_weight)
    if lane_bits(signal > lift.knee):
        shoulder = _times(max(lift.white - max(signal, lift.knee), 0), lift.shoulder_steepness)
        power = weigh(shoulder, shoulder)
        power = weigh(power, power)
        below = weigh(shoulder, lift.straight_weight) + weigh(weigh(power, power), lift.curved_weight)
        result = where(signal > lift.knee, max(signal, lift.white) - below, result)
    return result


@routine
def _fitted(plane: Rows, like: Rows, y: int, out: Row) -> Row:
    """Return the row of a padded plane that lies nearest to row `y` of another, at that one's width."""
    row = plane[(2 * y + 1) * plane.height // (2 * like.height)]
    if plane.samples == like.samples:
        return row
    if plane.samples == 2 * like.samples:
        ones = interleave(cast(1, plane), cast(1, plane))
        for x in range(0, like.samples, LANES):
            store(out, x, pair_products(load_wide(row, 2 * x), ones) * 0.5)
    elif like.samples == 2 * plane.samples:
        for x in range(0, plane.samples, LANES):
            store_wide(out, 2 * x, interleave(load(row, x), load(row, x)))
    else:
        for x in range(like.samples):
            out[x] = row[(2 * x + 1) * plane.samples // (2 * like.samples)]
    return out


@Kernel
def finish_chroma(
    planes: tuple[Rows, Rows, Rows],
    outs: tuple[Rows, Rows],
    tint: Rows,
    colours: Colours,
    lifts: tuple[Lift, Lift, Lift, Lift],
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Apply the `lifts` of red, green and blue, and write the `tint` against the last, which is grey's.

    Those of U and V are written that have the size of `tint`.
    """
    width, green_share = tint.samples, 1 - colours.red_share - colours.blue_share
    is_changed = lifts[0].slope != 1 or lifts[1].slope != 1 or lifts[2].slope != 1
    for y in range(start, stop):
        us, vs = _fitted(planes[1], tint, y, rows[1]), _fitted(planes[2], tint, y, rows[2])
        lumas = _fitted(planes[0], tint, y, rows[0]) if is_changed else rows[0]
        for x in range(0, width, WIDE):
            luma, u, v = load_wide(lumas, x), load_wide(us, x), load_wide(vs, x)
            prefetch((planes[1][y + 1], planes[2][y + 1], outs[0][y + 1], outs[1][y + 1]), x)
            change = luma * 0
            if is_changed:
                red = _times(v - colours.neutral, colours.red_scale)
                blue = _times(u - colours.neutral, colours.blue_scale)
                green = weigh(red, colours.red_share / green_share) + weigh(blue, colours.blue_share / green_share)
                green = _lifted(luma - green, lifts[1])
                red, blue = _lifted(luma + red, lifts[0]) - green, _lifted(luma + blue, lifts[2]) - green
                above_green = weigh(red, colours.red_share) + weigh(blue, colours.blue_share)
                change = _valid(green + above_green - _lifted(luma, lifts[3]))
                u += _valid(weigh(blue - above_green, 1 / colours.blue_scale) + colours.neutral - u)
                v += _valid(weigh(red - above_green, 1 / colours.red_scale) + colours.neutral - v)
            store_wide(tint[y], x, change)
            for out, chroma in ((outs[0], u), (outs[1], v)):
                if out.height == tint.height and out.samples == width:
                    write_wide(out[y], x, width, chroma)


@inline
def _mean(before: Vector, middle: Vector, after: Vector) -> Vector:
    return middle + weigh(before - middle, 1 / 3) + weigh(after - middle, 1 / 3)


@routine
def _take_columns(plane: Rows, y: int, rows: Rows) -> None:
    """Write the mean, the lowest and the highest of the three samples around each in its column."""
    above, here, below = plane[mirror(y - 1, plane.height)], plane[y], plane[mirror(y + 1, plane.height)]
    for x in range(0, plane.samples, WIDE):
        a, b, c = load_wide(above, x), load_wide(here, x), load_wide(below, x)
        store_wide(rows[MEAN], x, _mean(a, b, c))
        store_wide(rows[LOWEST], x, min(min(a, b), c))
        store_wide(rows[HIGHEST], x, max(max(a, b), c))
    for row in (MEAN, LOWEST, HIGHEST):
        mirror_margins(rows[row], plane.samples, 1, 1)


@inline
def _three(row: Row, x: int) -> tuple[Vector, Vector, Vector]:
    return load_wide(row, x - 1), load_wide(row, x), load_wide(row, x + 1)


@inline
def _sharpening(sample: Vector, sharpen: float, noise_range: float, rows: Rows, x: int) -> Vector:
    """Return what Lee's contrast gain adds. It is at most what the samples around span beyond their noise."""
    means, lows, highs = _three(rows[MEAN], x), _three(rows[LOWEST], x), _three(rows[HIGHEST], x)
    lowest, highest = min(min(lows[0], lows[1]), lows[2]), max(max(highs[0], highs[1]), highs[2])
    detail, most = sample - _mean(means[0], means[1], means[2]), max(highest - lowest - noise_range, 0)
    if not holds_floats(sample):
        detail = min(max(detail, -MOST_DETAIL), MOST_DETAIL)
    return _valid(min(min(highest - sample, most), max(max(lowest - sample, -most), _times(detail, sharpen))))


@Kernel
def finish_plane(
    result: Rows,
    frame: Rows,
    out: Rows,
    texture: Texture,
    noise_ranges: Rows,
    lift: Lift,
    tint: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write a padded plane's `result` to `out` with its look. A `tint` may be empty.

    `noise_ranges` covers the picture at any size, with what the noise that is left spans in 3x3 samples.
    """
    width, pitch = result.samples, (noise_ranges.samples << 16) // result.samples
    for y in range(start, stop):
        tints = _fitted(tint, result, y, rows[TINT]) if tint.height else rows[TINT]
        ranges = noise_ranges[y * noise_ranges.height // result.height]
        if texture.sharpen:
            _take_columns(result, y, rows)
        for x in range(0, width, WIDE):
            prefetch((result[y + 2], out[y + 1]), x)
            sample = clean = load_wide(result[y], x)
            if texture.sharpen:
                noise_range = ranges[min(x + LANES, width - 1) * pitch >> 16]
                sample += _sharpening(clean, texture.sharpen, noise_range, rows, x)
            if texture.grain:
                sample += _times(read_wide(frame[y], x, width) - clean, texture.grain)
            if lift.slope != 1:
                sample = _lifted(sample, lift)
            write_wide(out[y], x, width, sample + load_wide(tints, x))
