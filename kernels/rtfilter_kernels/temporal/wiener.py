"""Apply Wiener gains in the DCT of overlapping 8x8 blocks, taking the picture's spectrum from a pilot estimate.

Four steps follow each other down the plane:

    take_row      part a row's columns by their place in a block
    columns       transform eight such rows downward, once for all blocks side by side
    shrink        transform across, apply the gains, and transform back
    add_blocks    add the blocks that lie side by side, transform that back, and add it to the blocks above

Blocks lie STEP apart. A lane holds a group of STEP columns, each in a vector of its own, so nothing is shuffled.
"""

from typing import NamedTuple

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import broadcast_native, load_native, prefetch, store
from rtfilter_kernels.engine.rows import Rows, columns_of, rows_from
from rtfilter_kernels.engine.vector import LANES, NATIVE_LANES, Vector
from rtfilter_kernels.engine.wide import WIDE, load_quarters, write_quarters
from rtfilter_kernels.temporal.averaging import NoisyAndPilot
from rtfilter_kernels.temporal.dct8 import BLOCK, TAPER, Eight, forward, inverse
from rtfilter_kernels.temporal.noise_map import LAYERS, CellMap, read_map
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE

STEP = 4
AREA = BLOCK * BLOCK
GROUPS = 4 * LANES  # The column groups in one batch, few enough that the scratch stays in the cache.
MARGIN = STEP * LANES  # The padding that the rows need, since whole vectors of groups are read.

# Scratch rows, with a value for each group. The first two hold the noisy picture's and then the pilot's.
PHASES = BLOCK * STEP
RINGS, COLUMNS, TOTALS, SHRUNK = 0, 2 * PHASES, 4 * PHASES, 5 * PHASES
GAINS = SHRUNK + AREA
WEIGHTS = GAINS + BLOCK  # of the blocks above, for each column of a group
NOISE_KEPT, PILOT_WEIGHT, SCRATCH_ROWS = range(WEIGHTS + STEP, WEIGHTS + STEP + 3)


class Factors(NamedTuple):
    """The factors that depend on how many frames were averaged."""

    noise: float = 1.0  # of the noise map
    variance: float = 1.0  # of the pilot's variance. Where the product is 1, the result is half the pilot.


@inline
def _four(rows: Rows, first: int, stride: int, x: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b = load_native(rows[first], x), load_native(rows[first + stride], x)
    return a, b, load_native(rows[first + 2 * stride], x), load_native(rows[first + 3 * stride], x)


@inline
def _eight(rows: Rows, first: int, second: int, stride: int, x: int, shift: int) -> Eight:
    (a, b, c, d), (e, f, g, h) = _four(rows, first, stride, x), _four(rows, second, stride, x + shift)
    return a, b, c, d, e, f, g, h


@routine
def _take_row(plane: Rows, y: int, left: int, groups: int, ring: Rows) -> None:
    """Split a row's columns by their place in a group, into a ring that keeps the last BLOCK rows."""
    inside, phases = mirror(y, plane.height), rows_from(ring, y % BLOCK * STEP)
    for x in range(0, groups, NATIVE_LANES):
        column = STEP * (left + x)
        quarters = load_quarters(plane[inside], column)
        prefetch((plane[inside + STEP],), column)
        if STEP * NATIVE_LANES > WIDE:
            prefetch((plane[inside + STEP],), column + WIDE)
        for phase in range(STEP):
            store(phases[phase], x, quarters[phase])


@routine
def _columns(ring: Rows, top: int, groups: int, out: Rows) -> None:
    """Transform the ring's rows vertically, for every column."""
    for phase in range(STEP):
        upper, lower = top % BLOCK * STEP + phase, (top + STEP) % BLOCK * STEP + phase
        for x in range(0, groups, NATIVE_LANES):
            spectrum = forward(_eight(ring, upper, lower, STEP, x, 0))
            for v in range(BLOCK):
                store(out[v * STEP + phase], x, spectrum[v])


@inline
def _across(rows: Rows, pilot: int, v: int, x: int) -> Eight:
    """Transform one vertical frequency of the noisy blocks, or of the pilot's, horizontally."""
    first = COLUMNS + pilot * PHASES + v * STEP
    return forward(_eight(rows, first, first, 1, x, 1))


@routine
def _shrink(scales: Rows, layers: Rows, variance_scale: float, groups: int, rows: Rows) -> None:
    """Apply the Wiener gains to a row of blocks, and invert the horizontal transform.

    `layers` has this row's noise at each scale, and then the pilot's variance. The loops are split so that each fits
    the registers.
    """
    gains = rows_from(rows, GAINS)
    for x in range(0, groups, NATIVE_LANES):
        relative_variance = load_native(layers[LAYERS], x) * variance_scale
        store(rows[PILOT_WEIGHT], x, 1 / (relative_variance * relative_variance + 1))
        store(rows[NOISE_KEPT], x, broadcast_native(NEGLIGIBLE))
    for v in range(BLOCK):
        shrunk, shares = rows_from(rows, SHRUNK + v * BLOCK), rows_from(scales, v * BLOCK)
        for x in range(0, groups, NATIVE_LANES):
            pilot, (a, b, c, d) = _across(rows, 1, v, x), _four(layers, 0, 1, x)
            pilot_weight, noise_kept = load_native(rows[PILOT_WEIGHT], x), load_native(rows[NOISE_KEPT], x)
            for u in range(BLOCK):
                noise = a * shares[u][0] + b * shares[u][1] + c * shares[u][2] + d * shares[u][3]
                power = pilot[u] * pilot[u] + NEGLIGIBLE
                gain = power / (noise + power)
                noise_kept += gain * gain * noise
                share = pilot_weight if u + v else broadcast_native(1)  # a block's mean is the pilot's alone
                store(gains[u], x, gain - gain * share)
                store(shrunk[u], x, pilot[u] * share)
            store(rows[NOISE_KEPT], x, noise_kept)
        for x in range(0, groups, NATIVE_LANES):
            noisy = _across(rows, 0, v, x)
            for u in range(BLOCK):
                store(shrunk[u], x, noisy[u] * load_native(gains[u], x) + load_native(shrunk[u], x))
            samples = inverse(_eight(shrunk, 0, STEP, 1, x, 0))
            for at in range(BLOCK):
                store(shrunk[at], x, samples[at])


@routine
def _add_blocks(groups: int, rows: Rows) -> None:
    """Invert the vertical transform and add up the overlapping blocks, weighting those most that kept the least noise.

    TOTALS gets STEP finished rows, followed by the lower halves that the next row of blocks will complete.
    """
    for x in range(0, groups, NATIVE_LANES):
        store(rows[NOISE_KEPT], x, 1 / load_native(rows[NOISE_KEPT], x))
    for phase in range(STEP):
        shrunk, totals = rows_from(rows, SHRUNK + phase), rows_from(rows, TOTALS + phase)
        for x in range(0, groups, NATIVE_LANES):
            # A group is the left half of its own block, and the right half of the one before.
            own, other = (
                load_native(rows[NOISE_KEPT], x) * TAPER[phase],
                load_native(rows[NOISE_KEPT], x - 1) * TAPER[phase + STEP],
            )
            for v in range(BLOCK):
                both = load_native(shrunk[v * BLOCK], x) * own + load_native(shrunk[v * BLOCK + STEP], x - 1) * other
                store(rows[GAINS + v], x, both)
            column = inverse(_eight(rows, GAINS, GAINS + STEP, 1, x, 0))
            weight, above = own + other, load_native(rows[WEIGHTS + phase], x)
            store(rows[WEIGHTS + phase], x, weight)
            for line in range(STEP):
                upper, lower = totals[line * STEP], totals[(line + STEP) * STEP]
                total = column[line] * TAPER[line] + load_native(lower, x)
                store(upper, x, total / (weight * TAPER[line] + above * TAPER[line + STEP]))
                store(lower, x, column[line + STEP] * TAPER[line + STEP])


@routine
def _read_layers(noise: CellMap, variance: Rows, scale: float, i: int, left: int, layers: Rows) -> None:
    """Read the noise and the pilot's variance from group `left` on, repeating the end groups beyond the border."""
    first = max(left, 0)
    count = min(variance.samples - first, GROUPS)
    part = CellMap(columns_of(noise.rows, first, count), noise.pitch)
    inside, shift = min(max(i, 0), variance.height - 1), int(left < 0)
    for layer in range(LAYERS + 1):
        out = columns_of(layers, shift, GROUPS)[layer]
        if layer < LAYERS:
            read_map(part, layer, inside, scale, out)
        else:
            for x in range(0, count, NATIVE_LANES):
                store(out, x, load_native(variance[inside], first + x))
        out[-shift], out[count] = out[0], out[count - 1]


@Kernel
def filter_blocks(
    out: Rows,
    images: NoisyAndPilot,
    noise: CellMap,
    scales: Rows,
    variance: Rows,
    factors: Factors,
    layers: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write the Wiener-filtered plane to `out`. Strips count STEP rows.

    The map and the pilot's `variance` have a value for each group. `scales` has a row for each frequency of a block,
    with the share of each of the map's layers in it. The less the pilot's variance, the more of it is in the result.
    """
    for left in range(-1, variance.samples - 1, GROUPS - 2):
        groups = min(GROUPS, variance.samples + 1 - left)
        for i in range(start - 2, stop):
            for index in range(2):
                ring = rows_from(rows, RINGS + index * PHASES)
                for y in range(STEP * (i + 1), STEP * (i + 2)):
                    _take_row(images[index], y, left, groups, ring)
                _columns(ring, STEP * i, groups, rows_from(rows, COLUMNS + index * PHASES))
            if i < start - 1:
                continue
            _read_layers(noise, variance, factors.noise, i + 1, left, layers)
            _shrink(scales, layers, factors.variance, groups, rows)
            _add_blocks(groups, rows)
            for y in range(STEP * max(i, start), min(STEP * (i + 1), out.height)):
                _write_row(rows_from(rows, TOTALS + y % STEP * STEP), left, groups, out, y)


@inline
def _write_row(phases: Rows, left: int, groups: int, out: Rows, y: int) -> None:
    end = min(STEP * (left + groups - 1), out.samples)
    for x in range(1, groups - 1, NATIVE_LANES):
        write_quarters(out[y], STEP * (left + x), end, _four(phases, 0, 1, x))
