"""Into the model and out of it. Arrays have a row for each region."""

import math
from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.power import exp2, log2
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import sqrt
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import maps
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.mapping.survey import ENERGY, MEASURES
from rtfilter_kernels.temporal.pyramid import WHITE

SCALES = 6
REACH = 10.0  # how far a logarithm may lie from the level's
LOG_SCALE = 0.25  # brings logarithms to about the size of the model's other inputs
FAR = 1e6  # an output is at its bound long before this, and its square is still finite

# The model's inputs: each scale's measures, the region's circumstances, what holds for the frame, and luma's noise.
COLUMNS = SCALES * MEASURES
BRIGHTNESS, SPEED, FRACTION, FINE_VARIANCE, COARSE_VARIANCE, OF_FRAME = range(COLUMNS, COLUMNS + 6)
GUIDES, INPUTS = 61, 64
# Its outputs, a natural logarithm for each scale: of the noise's variance against the frame's level; and of what the
# filter makes of that noise in time and in space, and of its drift.
NOISE, TOLERANCE, SMOOTHING, DRIFT = range(0, 4 * SCALES, SCALES)

# A region's `notes`: each scale's variance; for each, the variance that it is smoothed for; and two more.
VARIANCES, SMOOTHED = 0, SCALES
LUMA, VARIED, NOTES = range(2 * SCALES, 2 * SCALES + 3)
# The rows of `facts`, which hold for the whole frame. The first three have a value for each column of measures.
PER_WHITE, RATES, KNOWN, FRAME_INPUTS, SCALARS, FACT_ROWS = range(6)
LOG_LEVEL, FLAT, HAS_PAST, GUIDED, GUIDE_OFFSET = range(5)  # in SCALARS


class Surroundings(NamedTuple):
    """Each covers the picture, at any size."""

    luma: Rows
    motion: tuple[Rows, Rows]
    variances: tuple[Rows, Rows]
    guide: Rows  # the corrections of luma's model, for `guide_across` regions in a row
    guide_across: int


@Kernel
def absorb(measures: Rows, facts: Rows, means: Rows, inputs: Rows, notes: Rows, start: int, stop: int) -> None:
    """Into running means of logarithms, in which a passing object counts little."""
    level, flat = facts[SCALARS][LOG_LEVEL], facts[SCALARS][FLAT]
    for region in range(start, stop):
        notes[region][VARIED] = measures[region][ENERGY] * facts[PER_WHITE][ENERGY] > flat
        for x in range(0, COLUMNS, LANES):
            logs = log2(load(measures[region], x) * load(facts[PER_WHITE], x) + flat) * math.log(2)
            mean = load(means[region], x)
            mean += (min(max(logs, level - REACH), level + REACH) - mean) * load(facts[RATES], x)
            store(means[region], x, mean)
            store(inputs[region], x, (mean - level) * load(facts[KNOWN], x) * LOG_SCALE)


@inline
def _nearest(plane: Rows, down: float, along: float) -> float:
    return plane[int(down * plane.height)][int(along * plane.samples)]


@Kernel
def describe(around: Surroundings, facts: Rows, across: int, inputs: Rows, notes: Rows, start: int, stop: int) -> None:
    scalars, has_past = facts[SCALARS], facts[SCALARS][HAS_PAST]
    for region in range(start, stop):
        down, along = (region // across + 0.5) * across / inputs.height, (region % across + 0.5) / across
        row, x, y = inputs[region], _nearest(around.motion[0], down, along), _nearest(around.motion[1], down, along)
        store(row, COLUMNS, load(facts[FRAME_INPUTS], 0))
        notes[region][LUMA] = _nearest(around.luma, down, along)
        row[BRIGHTNESS] = 2 * math.sqrt(min(max(notes[region][LUMA] / WHITE, 0.0), 1.0)) - 1
        row[SPEED] = min(math.sqrt(math.sqrt(x * x + y * y)), 2.0) * has_past
        x, y = x - round(x), y - round(y)  # interpolation leaves a mismatch of its own
        row[FRACTION] = 2 * math.sqrt(x * x + y * y) * has_past
        row[FINE_VARIANCE] = math.sqrt(_nearest(around.variances[0], down, along) / UNIT_VARIANCE) * has_past
        row[COARSE_VARIANCE] = math.sqrt(_nearest(around.variances[1], down, along) / UNIT_VARIANCE) * has_past
        if scalars[GUIDED]:
            width = around.guide_across
            guide = around.guide[int(down * (around.guide.height // width)) * width + int(along * width)]
            for index in range(INPUTS - GUIDES):
                row[GUIDES + index] = LOG_SCALE * min(
                    max(guide[NOISE + 2 * index] + scalars[GUIDE_OFFSET], -REACH), REACH
                )


@Kernel
def interpret(
    outputs: Rows, tables: Rows, facts: Rows, notes: Rows, layers: Rows, rows: Rows, start: int, stop: int
) -> None:
    """Bound the outputs in place, whatever they are, and make the map's layers from them.

    `tables` has each output's bound; then each scale's share of white noise, in itself and in a level that holds it.
    """
    level, factors = math.exp(facts[SCALARS][LOG_LEVEL]), rows[0]
    for region in range(start, stop):
        for x in range(0, outputs.samples, LANES):
            raw = min(max(load(outputs[region], x), -FAR), FAR)
            share = raw / load(tables[0], x)
            bounded = raw / sqrt(share * share + 1)
            store(outputs[region], x, bounded)
            store(factors, x, exp2(bounded * (1 / math.log(2))))
        total, out = 0.0, layers[region]
        for scale in range(SCALES - 1, -1, -1):
            variance, at = min(factors[NOISE + scale] * level, float(WHITE**2)), scale * maps.LAYERS
            smoothed, total = variance * factors[SMOOTHING + scale], total + variance * tables[2][scale]
            notes[region][VARIANCES + scale], notes[region][SMOOTHED + scale] = variance, smoothed
            out[at + maps.IN_TIME] = variance * tables[1][scale] * factors[TOLERANCE + scale]
            out[at + maps.IN_SPACE] = smoothed * tables[1][scale]
            out[at + maps.DRIFT], out[at + maps.TOTAL] = factors[DRIFT + scale], total
