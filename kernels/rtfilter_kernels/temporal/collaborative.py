"""Filter groups of similar blocks together, as BM3D does.

A group is transformed by the DCT in each block, and by Haar's transform from block to block. What its blocks share then
lies in a few large coefficients, while the noise is spread over all. The coefficients are shrunk and transformed back,
and each block is added to a weighted mean of the picture.

A vector holds one line of a block. So only the DCT across mixes lanes, and it is done as a matrix product.
"""

import math
from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, make_load, store, write
from rtfilter_kernels.engine.rows import Row, Rows, columns_of, rows_from
from rtfilter_kernels.engine.simd import cast, lane_sum
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal.averaging import NoisyAndPilot
from rtfilter_kernels.temporal.dct8 import BLOCK, Eight, forward, inverse
from rtfilter_kernels.temporal.grouping import GROUP_FIELDS, MOST_MEMBERS, block_start
from rtfilter_kernels.temporal.noise_map import LAYERS
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE

AREA = BLOCK * BLOCK
LEAST_WEIGHT = 1e-30  # keeps the division defined past the end of a row
# Each scratch row holds a block: the noisy group, the pilot's, and the noise's variance at each frequency.
NOISY, PILOT, NOISE, SCRATCH_ROWS = 0, MOST_MEMBERS, 2 * MOST_MEMBERS, 2 * MOST_MEMBERS + 1

load_line = make_load(BLOCK)


class Tables(NamedTuple):
    """Constants, each of them as BLOCK x BLOCK values in a row."""

    matrices: Rows  # of the DCT, and of its inverse
    taper: Rows  # the weight of each sample of a block
    scales: Rows  # for each of the noise map's LAYERS finest scales, its share in each frequency


class Shrinkage(NamedTuple):
    """How a coefficient's power is estimated, for its Wiener gain: as a sum of the pilot's and of its own."""

    pilot_weight: float
    own_weight: float
    threshold: float  # Its own counts only as far as it passes this multiple of the noise's variance.


class Mean(NamedTuple):
    """A weighted mean of blocks, while it is being added up."""

    sums: Rows
    weights: Rows


@inline
def _lines(block: Row) -> Eight:
    return (
        load_line(block, 0),
        load_line(block, BLOCK),
        load_line(block, 2 * BLOCK),
        load_line(block, 3 * BLOCK),
        load_line(block, 4 * BLOCK),
        load_line(block, 5 * BLOCK),
        load_line(block, 6 * BLOCK),
        load_line(block, 7 * BLOCK),
    )


@inline
def _across(blocks: Rows, size: int, matrix: Row) -> None:
    """Multiply each line of a group's blocks by a matrix."""
    m = _lines(matrix)
    for member in range(size):
        b = blocks[member]
        for x in range(0, AREA, BLOCK):
            first = m[0] * b[x] + m[1] * b[x + 1] + m[2] * b[x + 2] + m[3] * b[x + 3]
            store(b, x, first + (m[4] * b[x + 4] + m[5] * b[x + 5] + m[6] * b[x + 6] + m[7] * b[x + 7]))


@inline
def _butterflies(blocks: Rows, size: int, spacing: int) -> None:
    """Do one level of Haar's transform, which is its own inverse."""
    for member in range(0, size, 2 * spacing):
        for x in range(0, AREA, LANES):
            a, b = load(blocks[member], x) * math.sqrt(0.5), load(blocks[member + spacing], x) * math.sqrt(0.5)
            store(blocks[member], x, a + b)
            store(blocks[member + spacing], x, a - b)


@routine
def _transform(plane: Rows, x: int, y: int, group: Row, tables: Tables, blocks: Rows) -> None:
    """Write a group's spectrum to `blocks`."""
    size, spacing = group[0] + 0, 1
    for member in range(size):
        rows, block = rows_from(plane, y + group[2 * member + 2]), blocks[member]
        for line in range(BLOCK):
            store(block, line * BLOCK, load_line(rows[line], x + group[2 * member + 1]))
        spectrum = forward(_lines(block))
        for line in range(BLOCK):
            store(block, line * BLOCK, spectrum[line])
    while spacing < size:
        _butterflies(blocks, size, spacing)
        spacing *= 2
    _across(blocks, size, tables.matrices[0])


@routine
def _shrink(size: int, shrinkage: Shrinkage, rows: Rows) -> float:
    """Apply Wiener gains to the noisy group's spectrum, and return the noise that is kept."""
    kept = cast(NEGLIGIBLE, rows)
    for member in range(size):
        noisy, pilot = rows[NOISY + member], rows[PILOT + member]
        for x in range(0, AREA, LANES):
            value, guide, noise = load(noisy, x), load(pilot, x), load(rows[NOISE], x)
            power = max(value * value - noise * shrinkage.threshold, 0) * shrinkage.own_weight
            power += guide * guide * shrinkage.pilot_weight + NEGLIGIBLE
            gain = power / (power + noise)
            kept += gain * gain * noise
            store(noisy, x, value * gain)
    rows[NOISY][0] = rows[PILOT][0]  # The group's mean is the pilot's, which is rid of noise too coarse for a block.
    return lane_sum(kept)


@routine
def _add_group(x: int, y: int, group: Row, weight: float, tables: Tables, blocks: Rows, mean: Mean) -> None:
    """Transform a group's spectrum back, and add its blocks to the mean."""
    size = group[0] + 0
    _across(blocks, size, tables.matrices[1])
    spacing = size // 2
    while spacing:
        _butterflies(blocks, size, spacing)
        spacing //= 2
    for member in range(size):
        left, top, lines = x + group[2 * member + 1], y + group[2 * member + 2], inverse(_lines(blocks[member]))
        for line in range(BLOCK):
            share = load_line(tables.taper[0], line * BLOCK) * weight
            sums, weights = mean.sums[top + line], mean.weights[top + line]
            store(sums, left, load_line(sums, left) + lines[line] * share)
            store(weights, left, load_line(weights, left) + share)


@Kernel
def filter_groups(
    images: NoisyAndPilot,
    groups: Rows,
    variances: Rows,
    region: int,
    shrinkage: Shrinkage,
    tables: Tables,
    mean: Mean,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Filter groups and add them to the mean. Strips are rows of groups. They overlap, so run one at a time.

    `variances` has LAYERS values for each region down and across, with its noise at each scale.
    """
    noisy = images.noisy
    for i in range(start, stop):
        y = block_start(i, noisy.height)
        for j in range(groups.samples // GROUP_FIELDS):
            x, group = block_start(j, noisy.samples), columns_of(groups, j * GROUP_FIELDS, GROUP_FIELDS)[i]
            by_scale = columns_of(variances, (x + BLOCK // 2) // region * LAYERS, LAYERS)[(y + BLOCK // 2) // region]
            for at in range(0, AREA, LANES):
                noise = cast(0, rows)
                for scale in range(LAYERS):
                    noise += load(tables.scales[scale], at) * by_scale[scale]
                store(rows[NOISE], at, noise)
            _transform(noisy, x, y, group, tables, rows_from(rows, NOISY))
            _transform(images.pilot, x, y, group, tables, rows_from(rows, PILOT))
            kept = _shrink(group[0] + 0, shrinkage, rows)
            _add_group(x, y, group, 1 / kept, tables, rows_from(rows, NOISY), mean)


@Kernel
def finish_mean(mean: Mean, out: Rows, start: int, stop: int) -> None:
    """Write the mean to `out`, and clear it for the next."""
    for y in range(start, stop):
        for x in range(0, out.samples, LANES):
            write(out[y], x, out.samples, load(mean.sums[y], x) / max(load(mean.weights[y], x), LEAST_WEIGHT))
            store(mean.sums[y], x, 0)
            store(mean.weights[y], x, 0)
