"""Steadying the coarsest level, in which a camera's brightness jitters and its largest blotches lie."""

from rtfilter_kernels.engine.jit import Kernel
from rtfilter_kernels.engine.memory import load, store
from rtfilter_kernels.engine.rows import Rows
from rtfilter_kernels.engine.simd import cast, sqrt
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal.kalman import DOUBT, STRENGTH, TRUST, UNIT_VARIANCE, Gains, Level
from rtfilter_kernels.temporal.maps import DRIFT, IN_TIME, CellMap, read_map
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE, WHITE

SCRATCH_ROWS = 3
# Whatever the map says, a change of light is followed to within this, plus the sigma of the coarsest band's noise.
MAX_LAG = 0.75 * WHITE / 255


@Kernel
def steady(level: Level, noise_map: CellMap, gains: Gains, rows: Rows, start: int, stop: int) -> None:
    """The Kalman gain for each sample alone. `level` is the coarsest band's, whose cells these samples are."""
    strength, trust, doubt = level.frame[0][STRENGTH], level.frame[0][TRUST], level.frame[0][DOUBT]
    for y in range(start, stop):
        read_map(noise_map, IN_TIME, y, strength, rows[0])
        read_map(noise_map, DRIFT, y, gains.drift, rows[1])
        read_map(level.noise, IN_TIME, y, strength, rows[2])
        for x in range(0, level.variance.samples, LANES):
            sample = cast(load(level.coarser_source[y], x), rows)
            change = sample - cast(load(level.prediction.coarser[y], x), rows)
            motion = change * change / (load(rows[0], x) + NEGLIGIBLE)
            variance = cast(load(level.variance[y], x), rows) * (1 / UNIT_VARIANCE)
            prior = (variance + load(rows[1], x)) * trust + doubt + motion * (motion * gains.wariness + gains.motion)
            most = MAX_LAG + sqrt(load(rows[2], x))
            store(level.estimate.coarser[y], x, sample - min(max(change / (prior + 1), -most), most))
