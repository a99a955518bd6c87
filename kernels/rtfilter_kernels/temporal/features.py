"""Build the noise network's inputs from the regions' statistics, and turn its outputs into the noise map.

Arrays have a row for each region. A row of inputs holds each scale's measures, then the `RegionFeatures`, the
`FrameFeatures`, and what is known of the other kind of plane.
"""

import math
from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.power import exp2, log2
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import noise_map
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.pyramid import SCALES, WHITE
from rtfilter_kernels.temporal.region_stats import ENERGY, MEASURES, TYPICAL, TYPICAL_CHANGE

LOG_RANGE = 10.0  # how far the logarithm of a measure may lie from that of the frame's noise level
LOG_SCALE = 0.25  # brings logarithms to about the size of the network's other inputs


class RegionFeatures(NamedTuple):
    """The network's inputs that describe one region, apart from its measures."""

    brightness: float
    speed: float
    subsample_shift: float  # interpolation leaves a mismatch of its own
    fine_variance: float  # of the prediction, in the finest band
    coarse_variance: float


class FrameFeatures(NamedTuple):
    """The network's inputs that are the same for all regions of a plane."""

    inverse_age: float = 0.0  # one over the number of measurements since the last reset
    is_first: float = 0.0  # whether there is no earlier frame to compare with
    quiet_0: float = 0.0  # the energy of the quietest regions in each of the three finest bands, against the level
    quiet_1: float = 0.0
    quiet_2: float = 0.0
    level: float = 0.0  # the noise level against an 8-bit step
    level_in_steps: float = 0.0  # and against the frame's own step, since rounding shapes faint noise
    has_full_size_chroma: float = 0.0  # that is not flat


MEASURE_COLUMNS = SCALES * MEASURES
FRAME_COLUMN = MEASURE_COLUMNS + len(RegionFeatures._fields)
# Chroma is told luma's noise at every other scale. Luma is told chroma's change at the finest scales, or in a first
# frame its energy: chroma has little texture, so it shows whether luma's grain is noise.
OTHER_COLUMN = FRAME_COLUMN + len(FrameFeatures._fields)
INPUTS = OTHER_COLUMN + SCALES // 2

# The outputs are natural logarithms, one of each kind for each scale: the noise's variance against the frame's level,
# and the factors that make the noise map's TEMPORAL, SPATIAL and PROCESS layers from that.
NOISE, TEMPORAL, SPATIAL, PROCESS = range(0, 4 * SCALES, SCALES)


class NoiseLevel(NamedTuple):
    """A plane's overall noise level, and what else is needed to read its measures."""

    log_variance: float = 0.0
    flat: float = 0.0  # a region with less energy shows no noise at all
    has_past: float = 0.0
    is_chroma: float = 0.0
    luma_offset: float = 0.0  # luma's `log_variance` minus this plane's


class RunningMeans(NamedTuple):
    """The running means of the measures' logarithms. All but `means` have one row, with a value for each measure."""

    means: Rows
    normalisers: Rows  # turn an energy into the variance of white noise that has as much
    rates: Rows  # the weight of the new measurement
    known: Rows  # 1 once the measure has been taken, and 0 before


class RegionContext(NamedTuple):
    """The planes from which the `RegionFeatures` are sampled. Each covers the picture, at any size."""

    luma: Rows
    motion: tuple[Rows, Rows]
    unfollowed: tuple[Rows, Rows]  # Either this or the `motion` is zero.
    variances: tuple[Rows, Rows]  # of a fine band and a coarse one
    other: Rows  # for chroma, the outputs of luma's network; for luma, chroma's running means
    other_across: int  # regions in a row


class RegionNoise(NamedTuple):
    """The estimated noise in each region. Variances are those of white noise that is as strong at each scale."""

    variances: Rows
    spatial_variances: Rows  # as the spatial filters should take them
    brightness: Rows
    has_noise: Rows  # 0 in bars and clipped areas


class OutputTables(NamedTuple):
    """The constants for reading the network's outputs, in one row each."""

    bounds: Rows  # of each output
    band_shares: Rows  # the share of white noise's variance that falls in each scale
    level_shares: Rows  # what each scale adds to the variance of a level that holds it


@Kernel
def update_means(
    measures: Rows, running: RunningMeans, level: NoiseLevel, inputs: Rows, noise: RegionNoise, start: int, stop: int
) -> None:
    """Add new measures to their running means, and write those to the inputs.

    The means are of logarithms, in which a passing object counts for little.
    """
    log_level, normalisers = level.log_variance, running.normalisers[0]
    for region in range(start, stop):
        noise.has_noise[region][0] = measures[region][ENERGY] * normalisers[ENERGY] > level.flat
        for x in range(0, MEASURE_COLUMNS, LANES):
            logs = log2(load(measures[region], x) * load(normalisers, x) + level.flat) * math.log(2)
            mean = load(running.means[region], x)
            mean += (min(max(logs, log_level - LOG_RANGE), log_level + LOG_RANGE) - mean) * load(running.rates[0], x)
            store(running.means[region], x, mean)
            store(inputs[region], x, (mean - log_level) * load(running.known[0], x) * LOG_SCALE)


@inline
def _nearest(plane: Rows, down: float, along: float) -> float:
    """Return the sample at these shares of a plane's height and width."""
    return plane[int(down * plane.height)][int(along * plane.samples)]


@inline
def _region_features(context: RegionContext, down: float, along: float, has_past: float) -> RegionFeatures:
    x = _nearest(context.motion[0], down, along) + _nearest(context.unfollowed[0], down, along)
    y = _nearest(context.motion[1], down, along) + _nearest(context.unfollowed[1], down, along)
    fraction_x, fraction_y = x - round(x), y - round(y)
    return RegionFeatures(
        brightness=2 * math.sqrt(min(max(_nearest(context.luma, down, along) / WHITE, 0.0), 1.0)) - 1,
        speed=min(math.sqrt(math.sqrt(x * x + y * y)), 2.0) * has_past,
        subsample_shift=2 * math.sqrt(fraction_x * fraction_x + fraction_y * fraction_y) * has_past,
        fine_variance=math.sqrt(_nearest(context.variances[0], down, along) / UNIT_VARIANCE) * has_past,
        coarse_variance=math.sqrt(_nearest(context.variances[1], down, along) / UNIT_VARIANCE) * has_past,
    )


@Kernel
def write_features(
    context: RegionContext,
    frame: FrameFeatures,
    level: NoiseLevel,
    across: int,
    inputs: Rows,
    noise: RegionNoise,
    start: int,
    stop: int,
) -> None:
    """Write the inputs that follow the measures, for a grid with `across` regions in a row."""
    for region in range(start, stop):
        down, along = (region // across + 0.5) * across / inputs.height, (region % across + 0.5) / across
        row, own = inputs[region], _region_features(context, down, along, level.has_past)
        noise.brightness[region][0] = _nearest(context.luma, down, along)
        for column in range(MEASURE_COLUMNS, FRAME_COLUMN):
            row[column] = own[column - MEASURE_COLUMNS]
        for column in range(FRAME_COLUMN, OTHER_COLUMN):
            row[column] = frame[column - FRAME_COLUMN]
        width = context.other_across
        other = context.other[int(down * (context.other.height // width)) * width + int(along * width)]
        for index in range(INPUTS - OTHER_COLUMN):
            if level.is_chroma:
                relative = other[NOISE + 2 * index] + level.luma_offset
            else:
                relative = (
                    other[index * MEASURES + (TYPICAL_CHANGE if level.has_past else TYPICAL)] - level.log_variance
                )
            row[OTHER_COLUMN + index] = LOG_SCALE * min(max(relative, -LOG_RANGE), LOG_RANGE)


@Kernel
def read_outputs(
    outputs: Rows,
    tables: OutputTables,
    level: NoiseLevel,
    noise: RegionNoise,
    layers: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Bound the network's outputs in place, whatever they are, and write each scale's `layers` of the noise map."""
    frame_variance, factors = math.exp(level.log_variance), rows[0]
    for region in range(start, stop):
        for x in range(0, outputs.samples, LANES):
            bound = load(tables.bounds[0], x)
            bounded = min(max(load(outputs[region], x), 0 - bound), bound)
            store(outputs[region], x, bounded)
            store(factors, x, exp2(bounded * (1 / math.log(2))))
        total, out = 0.0, layers[region]
        for scale in range(SCALES - 1, -1, -1):
            variance = min(factors[NOISE + scale] * frame_variance, float(WHITE**2))
            spatial_variance = variance * factors[SPATIAL + scale]
            total += variance * tables.level_shares[0][scale]
            noise.variances[region][scale] = variance
            noise.spatial_variances[region][scale] = spatial_variance
            first, band_share = scale * noise_map.LAYERS, tables.band_shares[0][scale]
            out[first + noise_map.TEMPORAL] = variance * band_share * factors[TEMPORAL + scale]
            out[first + noise_map.SPATIAL] = spatial_variance * band_share
            out[first + noise_map.PROCESS] = factors[PROCESS + scale]
            out[first + noise_map.TOTAL] = total
