"""Wiener gains in a three-dimensional DCT of 8x8 blocks, stacked through frames that have been moved to fit one.

Each frame's first result, its pilot, stands for the picture's spectrum. Four steps follow each other down the plane:

    take_row      transform a row of all frames through time, once for all the blocks that share it
    columns       transform eight such rows downward, once for all blocks side by side
    shrink        transform across, apply the gains, and sum what the wanted frame has of each coefficient
    add_blocks    transform that back, and add it to the blocks that it overlaps

Blocks lie STEP apart. A lane holds a group of STEP columns, each in a vector of its own, so nothing is shuffled.
"""

import math
from typing import NamedTuple

from rtfilter_kernels.borders import mirror
from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load_slim, prefetch, slim, store
from rtfilter_kernels.engine.rows import Row, Rows, columns_of, rows_from
from rtfilter_kernels.engine.vector import LANES, SLIM, Vector
from rtfilter_kernels.engine.wide import WIDE, load_quarters, load_wide, store_wide, write_quarters
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.maps import LAYERS, CellMap, read_map
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, repeat_ends

BLOCK, STEP = 8, 4
AREA = BLOCK * BLOCK
GROUPS = 4 * LANES  # are worked on at once, which keeps the scratch in the cache
MARGIN = STEP * LANES  # that a stack needs, since whole vectors of groups are read

MISFIT = 0.7  # times the noise's variance: where pilots differ by so much, half of the difference is taken for misfit
PILOT_TRUST = 1.5  # times the pilot's variance, as a share of the noise's, is held against that of the stack's mean

# Scratch rows, with a value for each group. They are followed by the frames' rows, and by those transformed in time.
COLUMNS, NOISE, SUMS, REBUILT = 0, 2 * BLOCK * STEP, AREA + 2 * BLOCK * STEP, 2 * AREA + 2 * BLOCK * STEP
GAINS, TOTALS = REBUILT, REBUILT + AREA  # gains are done with before blocks are rebuilt
WEIGHTS = TOTALS + BLOCK * STEP
COST = WEIGHTS + BLOCK * STEP
TRUST, FRAME_ROWS = COST + 1, COST + 2

Eight = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]
C1, C2, C3, C4, C5, C6, C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
TAPER = tuple(math.sin((i + 1) * math.pi / (BLOCK + 1)) for i in range(BLOCK))  # against the edges of blocks


class Stack(NamedTuple):
    """Each has the planes of all frames, one below the other."""

    noisy: Rows
    pilots: Rows


class Basis(NamedTuple):
    # A row for each frequency: a weight for each frame, one for each pilot, and the noise's factor.
    through_time: Rows
    centre: int  # the wanted frame
    scales: Rows  # a row for each frequency of a block: the share of each layer of the noise map in it


def scratch_rows(frames: int) -> int:
    return FRAME_ROWS + 2 * STEP * frames * (1 + BLOCK)


@inline
def _odd_part(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """This half of the transform is its own inverse."""
    return (
        a * C1 + b * C3 + c * C5 + d * C7,
        a * C3 - b * C7 - c * C1 - d * C5,
        a * C5 - b * C1 + c * C7 + d * C3,
        a * C7 - b * C5 + c * C3 - d * C1,
    )


@inline
def _forward(s: Eight) -> Eight:
    a, b, c, d = s[0] + s[7], s[1] + s[6], s[2] + s[5], s[3] + s[4]
    odd, outer, inner = _odd_part(s[0] - s[7], s[1] - s[6], s[2] - s[5], s[3] - s[4]), a - d, b - c
    a, b = (a + d) * C4, (b + c) * C4
    return a + b, odd[0], outer * C2 + inner * C6, odd[1], a - b, odd[2], outer * C6 - inner * C2, odd[3]


@inline
def _inverse(f: Eight) -> Eight:
    odd, plus, minus = _odd_part(f[1], f[3], f[5], f[7]), (f[0] + f[4]) * C4, (f[0] - f[4]) * C4
    outer, inner = f[2] * C2 + f[6] * C6, f[2] * C6 - f[6] * C2
    a, b, c, d = plus + outer, minus + inner, minus - inner, plus - outer
    return a + odd[0], b + odd[1], c + odd[2], d + odd[3], d - odd[3], c - odd[2], b - odd[1], a - odd[0]


@inline
def _four(rows: Rows, first: int, stride: int, x: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b = load_slim(rows[first], x), load_slim(rows[first + stride], x)
    return a, b, load_slim(rows[first + 2 * stride], x), load_slim(rows[first + 3 * stride], x)


@inline
def _eight(rows: Rows, first: int, second: int, stride: int, x: int, shift: int) -> Eight:
    (a, b, c, d), (e, f, g, h) = _four(rows, first, stride, x), _four(rows, second, stride, x + shift)
    return a, b, c, d, e, f, g, h


@inline
def _ring(rows: Rows, frames: int, frequency: int, pilot: int) -> Rows:
    """The last BLOCK rows of one frequency in time, STEP scratch rows each."""
    return rows_from(rows, FRAME_ROWS + STEP * (2 * frames + BLOCK * (2 * frequency + pilot)))


@routine
def _take_row(stack: Stack, basis: Basis, height: int, y: int, left: int, groups: int, noise: Row, rows: Rows) -> None:
    frames, inside, taken = basis.through_time.height, mirror(y, height), rows_from(rows, FRAME_ROWS)
    for x in range(0, groups, SLIM):
        column, least = STEP * (left + x), load_slim(noise, x) * (STEP * MISFIT) + NEGLIGIBLE
        wanted = load_quarters(stack.pilots[basis.centre * height + inside], column)
        for frame in range(frames):
            row = frame * height + inside
            noisy, pilot = load_quarters(stack.noisy[row], column), load_quarters(stack.pilots[row], column)
            prefetch((stack.noisy[row + STEP], stack.pilots[row + STEP]), column)
            if STEP * SLIM > WIDE:
                prefetch((stack.noisy[row + STEP], stack.pilots[row + STEP]), column + WIDE)
            # Where a frame does not fit, the wanted frame's pilot takes the place of its picture.
            apart = pilot[0] - wanted[0], pilot[1] - wanted[1], pilot[2] - wanted[2], pilot[3] - wanted[3]
            energy = apart[0] * apart[0] + apart[1] * apart[1] + apart[2] * apart[2] + apart[3] * apart[3]
            misfit = energy / (energy + least)
            for phase in range(STEP):
                store(taken[2 * STEP * frame + phase], x, noisy[phase] - apart[phase] * misfit)
                store(taken[2 * STEP * frame + STEP + phase], x, pilot[phase] - apart[phase] * misfit)
        for frequency in range(frames):
            a = b = c = d = e = f = g = h = slim(0)
            for frame in range(frames):
                s = _eight(taken, 2 * STEP * frame, 2 * STEP * frame + STEP, 1, x, 0)
                weights = basis.through_time[frequency]
                own, other = weights[frame], weights[frames + frame]
                a, b, c, d = a + s[0] * own, b + s[1] * own, c + s[2] * own, d + s[3] * own
                e, f, g, h = e + s[4] * other, f + s[5] * other, g + s[6] * other, h + s[7] * other
            sums = a, b, c, d, e, f, g, h
            for index in range(2 * STEP):
                store(_ring(rows, frames, frequency, index // STEP)[y % BLOCK * STEP + index % STEP], x, sums[index])


@routine
def _columns(ring: Rows, top: int, groups: int, out: Rows) -> None:
    for phase in range(STEP):
        upper, lower = top % BLOCK * STEP + phase, (top + STEP) % BLOCK * STEP + phase
        for x in range(0, groups, SLIM):
            spectrum = _forward(_eight(ring, upper, lower, STEP, x, 0))
            for v in range(BLOCK):
                store(out[v * STEP + phase], x, spectrum[v])


@inline
def _across(rows: Rows, pilot: int, v: int, x: int) -> Eight:
    first = COLUMNS + (pilot * BLOCK + v) * STEP
    return _forward(_eight(rows, first, first, 1, x, 1))


@routine
def _shrink(share: float, factor: float, groups: int, rows: Rows) -> None:
    """In two loops, each of which fits the registers."""
    for v in range(BLOCK):
        noises = rows_from(rows, NOISE + v * BLOCK)
        sums = rows_from(rows, SUMS + v * BLOCK)
        gains = rows_from(rows, GAINS)
        for x in range(0, groups, SLIM):
            pilot, cost = _across(rows, 1, v, x), slim(0)
            for u in range(BLOCK):
                noise, power = load_slim(noises[u], x), pilot[u] * pilot[u] + NEGLIGIBLE
                gain = power / (noise * factor + power)
                store(gains[u], x, gain * share)
                cost += gain * gain * noise
            store(rows[COST], x, load_slim(rows[COST], x) + cost * (factor * share * share))
        for x in range(0, groups, SLIM):
            noisy = _across(rows, 0, v, x)
            for u in range(BLOCK):
                store(sums[u], x, load_slim(sums[u], x) + noisy[u] * load_slim(gains[u], x))


@routine
def _lean_on_pilot(share: float, groups: int, rows: Rows) -> None:
    """The mean through time does, as far as that is trusted. Its coarsest part is the pilot's alone."""
    for v in range(BLOCK):
        for x in range(0, groups, SLIM):
            pilot, trust = _across(rows, 1, v, x), load_slim(rows[TRUST], x)
            for u in range(BLOCK):
                own = load_slim(rows[SUMS + v * BLOCK + u], x)
                store(rows[SUMS + v * BLOCK + u], x, own + (pilot[u] * share - own) * (trust if u + v else slim(1)))


@routine
def _begin_blocks(basis: Basis, layers: Rows, groups: int, rows: Rows) -> None:
    """`layers` has this row's noise at each scale, and then the pilot's variance."""
    for x in range(0, groups, SLIM):
        noise = _four(layers, 0, 1, x)
        for index in range(AREA):
            shares = basis.scales[index]
            store(
                rows[NOISE + index],
                x,
                noise[0] * shares[0] + noise[1] * shares[1] + noise[2] * shares[2] + noise[3] * shares[3],
            )
            store(rows[SUMS + index], x, slim(0))
        doubt = load_slim(layers[LAYERS], x) * (PILOT_TRUST * basis.through_time.height / UNIT_VARIANCE)
        store(rows[TRUST], x, 1 / (doubt * doubt + 1))
        store(rows[COST], x, slim(NEGLIGIBLE))


@routine
def _add_blocks(top: int, groups: int, rows: Rows) -> None:
    """A block counts for more the less noise it has kept."""
    for x in range(0, groups, SLIM):
        weight = 1 / load_slim(rows[COST], x)
        store(rows[COST], x, weight)
        for u in range(BLOCK):
            column = _inverse(_eight(rows, SUMS + u, SUMS + u + 4 * BLOCK, BLOCK, x, 0))
            for line in range(BLOCK):
                store(rows[SUMS + line * BLOCK + u], x, column[line] * weight)
        for line in range(BLOCK):
            samples = _inverse(_eight(rows, SUMS + line * BLOCK, SUMS + line * BLOCK + 4, 1, x, 0))
            for at in range(BLOCK):
                store(rows[REBUILT + line * BLOCK + at], x, samples[at])
    for line in range(BLOCK):
        for phase in range(STEP):
            # A group is the left half of its own block, and the right half of the one before.
            own = TAPER[line] * TAPER[phase]
            other = TAPER[line] * TAPER[phase + STEP]
            at = (top + line) % BLOCK * STEP + phase
            first, second = rows[REBUILT + line * BLOCK + phase], rows[REBUILT + line * BLOCK + phase + STEP]
            for x in range(0, groups, SLIM):
                total = load_slim(first, x) * own + load_slim(second, x - 1) * other
                weight = load_slim(rows[COST], x) * own + load_slim(rows[COST], x - 1) * other
                if line < STEP:
                    total, weight = total + load_slim(rows[TOTALS + at], x), weight + load_slim(rows[WEIGHTS + at], x)
                    store(rows[TOTALS + at], x, total / weight)
                else:
                    store(rows[TOTALS + at], x, total)
                    store(rows[WEIGHTS + at], x, weight)


@routine
def _read_layers(noise: CellMap, variance: Rows, strength: float, i: int, left: int, layers: Rows) -> None:
    """From group `left` on. The groups at the ends stand in for those beyond."""
    first = max(left, 0)
    count = min(variance.samples - first, GROUPS)
    part = CellMap(columns_of(noise.rows, first, count), noise.pitch)
    inside, shift = min(max(i, 0), variance.height - 1), int(left < 0)
    for layer in range(LAYERS + 1):
        out = columns_of(layers, shift, GROUPS)[layer]
        if layer < LAYERS:
            read_map(part, layer, inside, strength, out)
        else:
            for x in range(0, count, SLIM):
                store(out, x, load_slim(variance[inside], first + x))
        out[-shift], out[count] = out[0], out[count - 1]


@Kernel
def filter_stack(
    out: Rows,
    stack: Stack,
    basis: Basis,
    noise: CellMap,
    variance: Rows,
    strength: float,
    layers: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """The map and the pilot's `variance` have a cell for each group. `start` and `stop` count STEP rows."""
    frames = basis.through_time.height
    for left in range(-1, variance.samples - 1, GROUPS - 2):
        groups = min(GROUPS, variance.samples + 1 - left)
        for i in range(start - 2, stop):
            _read_layers(noise, variance, strength, i + 1, left, layers)
            for y in range(STEP * (i + 1), STEP * (i + 2)):
                _take_row(stack, basis, out.height, y, left, groups, layers[1], rows)
            if i < start - 1:
                continue
            _begin_blocks(basis, layers, groups, rows)
            for frequency in range(frames):
                for pilot in range(2):
                    target = rows_from(rows, COLUMNS + pilot * BLOCK * STEP)
                    _columns(_ring(rows, frames, frequency, pilot), STEP * i, groups, target)
                weights = basis.through_time[frequency]
                _shrink(weights[basis.centre], weights[2 * frames], groups, rows)
                if frequency == 0:
                    _lean_on_pilot(weights[basis.centre], groups, rows)
            _add_blocks(STEP * i, groups, rows)
            for y in range(STEP * max(i, start), min(STEP * (i + 1), out.height)):
                _write_row(rows_from(rows, TOTALS + y % BLOCK * STEP), left, groups, out, y)


@inline
def _write_row(phases: Rows, left: int, groups: int, out: Rows, y: int) -> None:
    end = min(STEP * (left + groups - 1), out.samples)
    for x in range(1, groups - 1, SLIM):
        write_quarters(out[y], STEP * (left + x), end, _four(phases, 0, 1, x))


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
