"""Survey a sample of the quiet patches, for the noise that the residual really has, and for a change of light.

The noise map says where the noise is strong. How strong is measured here, since a codec changes that with each frame.
"""

from typing import NamedTuple

import numpy as np

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import cast, first_lanes, lane_sum, where
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal.foreground import DRIFT, ENERGY, NEAR, TESTS, WIDE, NoiseByTest, measures, ramp
from rtfilter_kernels.temporal.pyramid import WHITE
from rtfilter_kernels.temporal.residual import PATCH, PATCHES, Patches, Tiles, around

MEANS, LEVELS, WEIGHTS, SCRATCH_ROWS = range(TESTS, TESTS + 4)  # after a row for each test
# A patch counts from the first share of the usual noise, and fully from the second: bars and highlights have none.
QUIET_LIMITS = (0.25, 0.5)
SILENT = 0.02  # A tile with less of the map's energy has no noise either, though it lies beside one that has.
FOREGROUND_WEIGHT = 0.01  # The foreground counts only if there is little else,
QUIET_WEIGHT = 1e-6  # and patches without noise only if there is nothing else.
MOST_RATIO = 16.0  # Noise that stands quite still drifts by about this multiple of fresh noise's variance.
LEAST_CONTRAST = 5 * WHITE / 255  # A flatter picture cannot tell a change of gain from noise.
SQUARE_AT_80 = 1.64  # the 80th percentile of a squared Gaussian, over its variance


class Survey(NamedTuple):
    """What the survey finds. The first four are each test's variance, as a multiple of what the map gives."""

    near: float = 1.0
    wide: float = 1.0
    energy: float = 1.0
    drift: float = 1.0
    spread: float = 1.0  # the ratio of the median energy to the nearer of its 20th and 80th percentiles
    offset: float = 0.0  # the change of light at the mean `level`
    gain: float = 0.0  # its rise with the level
    level: float = 0.0
    contrast: float = 0.0  # the levels' variance


@routine
def _quantile(values: Row, rows: Rows, share: float, low: float, high: float, steps: int) -> float:
    """Return the value that has this share of the weights below it, by halving the range so many times."""
    for _ in range(steps):
        middle, below = (low + high) / 2, cast(0, np.float32)
        for x in range(0, rows.samples, LANES):
            below += where(load(values, x) < middle, load(rows[WEIGHTS], x), 0)
        low, high = (middle, high) if lane_sum(below) < share else (low, middle)
    return (low + high) / 2


@inline
def _ratio(rows: Rows, test: int, share: float) -> float:
    return _quantile(rows[test], rows, share, 0.0, MOST_RATIO, 11)


@routine
def _fit_light(rows: Rows) -> tuple[float, float, float, float]:
    """Fit a line to the means by level, so that outliers have little pull. Return the last four of a `Survey`."""
    means, levels, weights = rows[MEANS], rows[LEVELS], rows[WEIGHTS]
    offset = _quantile(means, rows, 0.5, -float(WHITE), float(WHITE), 20)
    total = distance = product = square = cast(0, np.float32)
    for x in range(0, rows.samples, LANES):
        total += load(weights, x) * load(levels, x)
        distance += load(weights, x) * abs(load(means, x) - offset)
    level, most = np.float64(lane_sum(total)), 2 * lane_sum(distance)
    for x in range(0, rows.samples, LANES):
        weighted = load(weights, x) * (load(levels, x) - level)
        product += weighted * min(max(load(means, x) - offset, -most), most)
        square += weighted * (load(levels, x) - level)
    contrast = np.float64(lane_sum(square))
    return offset, lane_sum(product) / (contrast + LEAST_CONTRAST**2), level, contrast


@routine
def _gather(background: Rows, patches: Patches, tiles: Tiles, noise: NoiseByTest, places: Rows, rows: Rows) -> None:
    """Write each surveyed patch's mean, level and weight, what the first three tests expect, and its drift's ratio."""
    usual, total = 0.0, cast(0, np.float32)
    for index in range(places.height):
        y, x, at = places[index][0], places[index][1], index * LANES
        i, pixels = y // PATCHES, background[min(PATCH * y + 1, background.height - 1)]
        for lane in range(0, LANES, PATCHES):  # each store is overwritten by the next, but for its first lanes
            j = min((x + lane) // PATCHES, tiles.noise.samples - 1)
            boost = max(tiles.noise[i][j] / noise[ENERGY][i][j], 1)
            for test in (NEAR, WIDE, ENERGY):
                store(rows[test], at + lane, noise[test][i][j] * boost)
            store(rows[DRIFT], at + lane, tiles.drift[i][j] / (noise[DRIFT][i][j] * boost))
            store(rows[WEIGHTS], at + lane, noise[ENERGY][i][j] * (tiles.energy[i][j] > SILENT * noise[ENERGY][i][j]))
            usual += noise[ENERGY][i][j] * (PATCHES / rows.samples)
        for lane in range(LANES):
            rows[LEVELS][at + lane] = pixels[min(PATCH * (x + lane) + 1, background.samples - 1)]
    for index in range(places.height):
        y, x, at = places[index][0], places[index][1], index * LANES
        is_noisy = ramp(load(rows[WEIGHTS], at) / usual, QUIET_LIMITS)
        weight = (1 + FOREGROUND_WEIGHT - load(patches.share[y], x)) * (is_noisy + QUIET_WEIGHT)
        store(rows[WEIGHTS], at, where(first_lanes(patches.near.samples - x), weight, 0))
        store(rows[MEANS], at, load(patches.near[y], x))
        total += load(rows[WEIGHTS], at)
    for at in range(0, rows.samples, LANES):
        store(rows[WEIGHTS], at, load(rows[WEIGHTS], at) * (1 / lane_sum(total)))


@Kernel
def survey(
    background: Rows,
    patches: Patches,
    tiles: Tiles,
    noise: NoiseByTest,
    places: Rows,
    out: Rows,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write a `Survey` to `out`. Each of the `places` is the row and the column from which LANES patches are taken."""
    _gather(background, patches, tiles, noise, places, rows)
    light = _fit_light(rows)
    for index in range(places.height):
        y, x, at = places[index][0], places[index][1], index * LANES
        found = measures(around(patches.near, y, 2), around(patches.energy, y, 1), x, light[0])
        for test in (NEAR, WIDE, ENERGY):
            store(rows[test], at, found[test] / load(rows[test], at))
    near, wide = _ratio(rows, NEAR, 0.8) / SQUARE_AT_80, _ratio(rows, WIDE, 0.8) / SQUARE_AT_80
    typical = _ratio(rows, ENERGY, 0.5)
    # Motion lengthens only the upper tail, and a map that overstates the noise only the lower.
    spread = min(typical / _ratio(rows, ENERGY, 0.2), _ratio(rows, ENERGY, 0.8) / typical)
    for index, value in enumerate((near, wide, typical, _ratio(rows, DRIFT, 0.5), spread, *light)):
        out[0][index] = value
