"""Find where a frame differs from the background by more than noise. Four tests each take a measure of the residual:

    near, wide   its mean over about 8 and 16 samples, in which a faint body stands out though no one sample does
    energy       its mean square, for what has texture and little contrast
    drift        the variance of its running mean, for what changes too slowly to show in one frame

The first three find foreground, in each patch. The last finds that the background itself is out of date, in each tile.
"""

from typing import NamedTuple

from rtfilter_kernels.engine.jit import Kernel, inline, routine
from rtfilter_kernels.engine.memory import load, load_pairs, store
from rtfilter_kernels.engine.power import log2
from rtfilter_kernels.engine.rows import Row, Rows
from rtfilter_kernels.engine.simd import lane_bits, where
from rtfilter_kernels.engine.vector import LANES, Vector
from rtfilter_kernels.temporal.pyramid import cell_rows, minus, read_quad
from rtfilter_kernels.temporal.residual import (
    PATCH,
    PATCHES,
    Patches,
    Pictures,
    Tiles,
    Window,
    around,
    blurred,
    cell_sums,
    finish_row,
    pair_sums,
)
from rtfilter_kernels.temporal.warping import TILE, Changed

NEAR, WIDE, ENERGY, DRIFT, TESTS = range(5)
# Scratch rows: the inverse of what the first three tests allow, and RECENT; for patches, and then the same for tiles.
RECENT, SCRATCH_ROWS = DRIFT, 2 * TESTS

# Where the evidence of a mean begins and where it is certain, in squared sigmas. Noise passes 3.5 sigmas once in 2,000.
MEAN_LIMITS = (3.5**2, 4.5**2)
HYSTERESIS = 1.7  # Evidence counts so many times more where something has just been, and so is likely to be.
# In powers of the noise's spread, where drift begins to shorten the memory, and where it does so most. Beyond the
# third, the background starts afresh.
DOUBT_LIMITS, STALE = (2.0, 3.5), 4.0
FORGETTING = 0.2  # The share of its count that a doubted tile loses in a frame,
LEAST_COUNT = 0.25  # down to this share of a settled tile's.
CODEC_ERROR = 0.01  # A codec's error grows with the detail, by about this share of its energy.
# No noise has so many times the energy of its slopes. So where a box is drawn over the picture, there is none.
MOST_SMOOTHNESS = 100.0
LEAST_NOISE = 0.6  # The share of the map's variance that is allowed for, however quiet the survey finds the frame.
RELEASE = 0.05  # The share of the way by which held noise falls in a frame, if the residual is less than that.
SHARE_LIMITS = (0.09, 0.38)  # of the blurred evidence: one doubtful patch is no foreground, but a body's thin parts are
# The background gives way to what has hidden it for so many frames, or for this share of its count if that is fewer.
LONGEST_HIDDEN, HIDDEN_SHARE = 48.0, 0.5
WAKING_COVER = 0.5  # A tile with less foreground than this shows mostly its background, and mostly has only noise.
WAKING_FRAMES = 3  # A tile stays awake for so many, by when both of the Kalman stage's buffers are up to date.
NEVER = 1e6  # A background that has been hidden for so many frames is sure to be replaced.

NoiseByTest = tuple[Rows, Rows, Rows, Rows]  # the variance that the map gives each test, in each tile


class Allowance(NamedTuple):
    """How much of each measure noise explains in the present frame. The first four are multiples of the map's."""

    near: float = 1.0
    wide: float = 1.0
    energy: float = 1.0
    drift: float = 1.0
    coded: float = 0.0  # from 0 to 1, how much the noise is like a codec's
    floor: float = 0.0  # a variance too small to show
    least_energy: float = 1.0  # The multiple of the noise's energy at which its evidence begins,
    most_energy: float = 2.0  # where it is certain,
    hysteresis: float = 1.0  # and its factor where something has just been.
    per_octave: float = 1.0  # the powers of the noise's spread in a doubling
    offset: float = 0.0  # the change of light all over
    settled: float = 1.0  # a lower count shows that something has happened in a tile lately
    is_new: float = 1.0  # 0 for a repeated frame
    sleeps_from: float = NEVER  # the count from which the background alone shows in a quiet tile


@inline
def ramp(value: Vector, limits: tuple[float, float]) -> Vector:
    """Return 0 up to the first limit, 1 from the second, and a straight line between."""
    return min(max((value - limits[0]) * (1 / (limits[1] - limits[0])), 0), 1)


@inline
def least_count(settled: float) -> float:
    """Return the count of a tile whose background is doubted, or has just started afresh."""
    return max(settled * LEAST_COUNT, 1)


@inline
def longest_hidden(count: float) -> float:
    """Return the frames for which a background with this count may be hidden before it starts afresh."""
    return min(count * HIDDEN_SHARE, LONGEST_HIDDEN)


@inline
def widened(evidence: Window, x: int) -> Vector:
    """Return the share of each patch that some evidence around it covers."""
    return ramp(blurred(evidence, x), SHARE_LIMITS)


@inline
def measures(means: Window, energies: Window, x: int, offset: float) -> tuple[Vector, Vector, Vector]:
    """Return the first three tests' measures, as squares, without what a change of light by `offset` adds."""
    near, wide = load(means[1], x) - offset, blurred(means, x) - offset
    return near * near, wide * wide, blurred(energies, x) - (near * 2 + offset) * offset


@routine
def _judge_tiles(tiles: Tiles, noise: NoiseByTest, allowance: Allowance, i: int, rows: Rows) -> None:
    """Update a row of tiles by their drift, and write the scratch rows that their patches are judged by."""
    drifts, details, floor = around(tiles.drift, i, 1), around(tiles.detail, i, 1), allowance.floor
    for x in range(0, tiles.count.samples, LANES):
        count, held, mapped = load(tiles.count[i], x), load(tiles.noise[i], x), load(noise[ENERGY][i], x)
        square = load(tiles.energy[i], x) - (load(tiles.mean[i], x) * 2 - allowance.offset) * allowance.offset
        held = max(held + min(square - held, 0) * max(1 / count, RELEASE), mapped)
        store(tiles.noise[i], x, held)
        boost = (held + max(load(details[1], x), blurred(details, x)) * (CODEC_ERROR * allowance.coded)) / mapped
        possible = min(load(tiles.roughness[i], x) * MOST_SMOOTHNESS / mapped + allowance.coded, 1)
        for test in range(TESTS):
            expected = load(noise[test][i], x) * max(boost * allowance[test], LEAST_NOISE) * possible
            store(rows[TESTS + test], x, 1 / (expected + (floor if test == ENERGY else floor / 4)))
        recent = max(1 - count / allowance.settled, 0)
        drift = (blurred(drifts, x) + load(drifts[1], x)) * 0.5 * load(rows[TESTS + DRIFT], x)
        drift = log2(max(drift, 1)) * (recent * (HYSTERESIS - 1) + 1) * (allowance.per_octave * allowance.is_new)
        least = min(count, least_count(allowance.settled))
        store(tiles.count[i], x, max(count * (1 - ramp(drift, DOUBT_LIMITS) * FORGETTING), least))
        store(tiles.hidden[i], x, where(drift > STALE, NEVER, load(tiles.hidden[i], x)))
        store(rows[TESTS + RECENT], x, recent)
    for row in range(TESTS):
        for j in range(tiles.count.samples):
            store(rows[row], PATCHES * j, rows[TESTS + row][j])


@Kernel
def judge(
    patches: Patches, tiles: Tiles, noise: NoiseByTest, allowance: Allowance, rows: Rows, start: int, stop: int
) -> None:
    """Write the patches' `evidence` and `body`, and update the tiles. Strips are rows of tiles."""
    energy_limits = allowance.least_energy, allowance.most_energy
    for i in range(start, stop):
        _judge_tiles(tiles, noise, allowance, i, rows)
        for y in range(PATCHES * i, min(PATCHES * (i + 1), patches.near.height)):
            means, energies = around(patches.near, y, 2), around(patches.energy, y, 1)
            for x in range(0, patches.near.samples, LANES):
                near, wide, square = measures(means, energies, x, allowance.offset)
                recent = max(load(patches.share[y], x), load(rows[RECENT], x))
                mean = max(near * load(rows[NEAR], x), wide * load(rows[WIDE], x))
                body = ramp(mean * (recent * (HYSTERESIS**2 - 1) + 1), MEAN_LIMITS)
                square *= load(rows[ENERGY], x) * (recent * (allowance.hysteresis - 1) + 1)
                store(patches.body[y], x, body)
                store(patches.evidence[y], x, max(body, ramp(square, energy_limits)))
            finish_row(patches.body, y)
            finish_row(patches.evidence, y)


@routine
def _removed(pictures: Pictures, y: int, first: int, sums: Row) -> Vector:
    """Return the mean of what the filter has taken from the frame, in the patches from `first` on."""
    width = pictures.frame.samples
    for x in (0, LANES):
        store(sums, x, 0)
        for row in range(2 * y, min(2 * y + 2, pictures.drift.height) if 2 * (2 * first + x) < width else 0):
            frame = read_quad(cell_rows(pictures.frame, row), 2 * first + x, width)
            result = read_quad(cell_rows(pictures.result, row), 2 * first + x, width)
            store(sums, x, load(sums, x) + cell_sums(minus(frame, result)))
    return pair_sums(sums, 0) * (1 / PATCH**2)


@routine
def _resample(luma: Rows, like: Rows, y: int, out: Row) -> None:
    """Write the luma's shares that lie nearest to a row of another plane's patches."""
    theirs, pitch = luma[(2 * y + 1) * luma.height // (2 * like.height)], (luma.samples << 16) // like.samples
    if pitch == 2 << 16:  # as in most video
        for x in range(0, like.samples, LANES):
            store(out, x, load_pairs(theirs, 2 * x)[1])
        return
    for x in range(like.samples):
        out[x] = theirs[(2 * x + 1) * pitch >> 17]


@routine
def _wake(tiles: Tiles, sleeps_from: float, i: int, awake: Row, woken: Changed) -> None:
    """Wake the tiles that need the Kalman filter's result, and count down the others' frames awake."""
    left, right = TILE * tiles.cover.samples, 0
    for j in range(tiles.cover.samples):
        count = tiles.count[i][j]
        wakes = (
            tiles.cover[i][j] > WAKING_COVER or count < sleeps_from or tiles.hidden[i][j] + 1 > longest_hidden(count)
        )
        woken.tiles[i][j] = wakes and not awake[j]
        awake[j] = WAKING_FRAMES if wakes else awake[j] - (awake[j] > 0)
        if woken.tiles[i][j]:
            left, right = min(left, TILE * j), TILE * (j + 1)
    woken.spans[i][0], woken.spans[i][1] = left, right


@Kernel
def outline(
    patches: Patches,
    tiles: Tiles,
    luma: Rows,
    allowance: Allowance,
    awake: Rows,
    woken: Changed,
    rows: Rows,
    start: int,
    stop: int,
) -> None:
    """Write the patches' `share`, and the tiles' `cover` and `awake`. Chroma's share is at least the `luma`'s.

    `woken` gets the tiles that have slept until now.
    """
    least, most = rows[0], rows[1]
    for i in range(start, stop):
        for y in range(PATCHES * i, min(PATCHES * (i + 1), patches.share.height)):
            if luma.height:
                _resample(luma, patches.share, y, least)
            evidence = around(patches.evidence, y, 1)
            for x in range(0, patches.share.samples, LANES):
                share = max(widened(evidence, x), load(least, x))
                store(patches.share[y], x, share)
                store(most, x, max(load(most, x), share) if y % PATCHES else share)
        store(most, patches.share.samples, 0)
        for j in range(tiles.cover.samples):
            x = PATCHES * j
            tiles.cover[i][j] = max(max(most[x], most[x + 1]), max(most[x + 2], most[x + 3]))
        _wake(tiles, allowance.sleeps_from, i, awake[i], woken)


@Kernel
def measure_fading(pictures: Pictures, patches: Patches, awake: Rows, rows: Rows, start: int, stop: int) -> None:
    """Write the patches' `faded`, which is 0 where there is no foreground or no result. Strips are rows of tiles."""
    for i in range(start, stop):
        for j in range(awake.samples):
            store(rows[1], PATCHES * j, awake[i][j])
        for y in range(PATCHES * i, min(PATCHES * (i + 1), patches.share.height)):
            bodies = around(patches.body, y, 1)
            for x in range(0, patches.share.samples, LANES):
                shows = load(patches.share[y], x) * load(rows[1], x)
                faded = widened(bodies, x) * _removed(pictures, y, x, rows[0]) if lane_bits(shows > 0) else shows
                store(patches.faded[y], x, where(shows > 0, faded, 0))
            finish_row(patches.faded, y)
