"""The kernels behind `temporal` and `motion` against their plain references, borders and seams included."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from rtfilter.frames.colour import luma_chroma_matrix
from rtfilter.video.temporal.filtering import room_for
from rtfilter.video.temporal.motion import warp_weights
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import dct, halving, kalman, maps, probe, pyramid, residue, sparks, warping
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE, Gains, Level, Pair, Room
from rtfilter_kernels.temporal.mapping import evidence, network, survey
from rtfilter_kernels.temporal.warping import TILE
from rtfilter_kernels.threads.pool import split
from tests.kernels.temporal import reference
from tests.pictures import patchwork, seeds, shapes

GAINS = Gains(0.7, 1.1, 0.4, 0.3, 0.01, 1.5, 0.9, 0.8, 0.1, 0.2)
PITCH = 1 / 8
every_state = pytest.mark.parametrize("dtype", ["int16", "float32"])
every_frame = pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
frames = st.sampled_from([(1, 1, 0), (1.5, 0, 0), (0.7, 1, 1e6)])


def filled(values, dtype):
    plane = padded(values.shape, dtype)
    plane[...] = values
    return plane


def cell_map(regions, cells):
    spread = maps.CellMap(padded((maps.LAYERS * len(regions), cells), np.float32), PITCH)
    maps.spread(regions.reshape(-1, maps.LAYERS).astype(np.float32), 0, spread, 0, len(regions))
    return spread


class Midstream:
    """One level in the middle of a video. `values` are those of `source`, in the pyramid's unit."""

    def __init__(self, shape, dtype, seed, frame=(1, 1, 0)):
        rng, picture = np.random.default_rng(seed), patchwork(shape, seed=seed)
        self.values, self.dtype = picture * 64.0, "float32" if dtype == "float32" else "int16"
        self.source = picture if dtype == "uint8" else filled(self.values, dtype)
        coarser = reference.reduce(self.values)
        self.rows, self.cells = coarser.shape
        self.regions = rng.uniform(1, 3, (*(-(-n // 16) for n in shape), maps.LAYERS)) * (400**2, 400**2, 1, 400**2)

        def near(values, sigma):
            return filled(values + rng.normal(0, sigma, values.shape), self.dtype)

        self.level = Level(
            Pair(near(self.values, 600), near(coarser, 100)),
            Pair(padded(shape, self.dtype), near(coarser, 50)),
            near(coarser, 0),
            near(coarser, 100),
            *(filled(rng.integers(10, 255, coarser.shape), np.uint8) for _ in range(2)),
            cell_map(self.regions, self.cells),
            np.float32([frame]),
        )

    def scratch(self, height):
        return scratch(height, self.cells, np.float32)


def in_strips(kernel, *arguments, rows):
    for strip in split(rows, 3):
        kernel(*arguments, *strip)


def assert_close(result, expected, units=0.53):
    """In int16 each product rounds, so some kernels stray by a few of the pyramid's `units`."""
    tolerance = {"f": 0.03, "i": units, "u": 0.5 + max(units / 64, 0.03)}[result.dtype.kind]
    np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance)


def reduce(now, source, out, spans):
    rows = scratch(1, source.shape[1], now.dtype)
    in_strips(pyramid.reduce, source, out, np.array(spans, np.int32), 1, rows, rows=now.rows)


@every_frame
@pytest.mark.parametrize("depth", [1, 2])
@given(shape=shapes, seed=seeds, frame=frames)
def test_reduce_and_filter_level(dtype, depth, shape, seed, frame):
    now, target = Midstream(shape, dtype, seed, frame), np.empty(shape, dtype)
    now.level, room = now.level._replace(depth=depth), room_for(now.cells, now.dtype, depth)
    reduce(now, now.source, now.level.coarser_source, [(0, shape[1])])
    assert_close(now.level.coarser_source, reference.reduce(now.values), 2)
    in_strips(kalman.filter_level, now.source, target, now.level, GAINS, room, rows=-(-now.rows // depth))
    result, estimate, variance = reference.filter_level(now.values, now.level, now.regions, GAINS)
    assert_close(target, (result / 64).clip(0, 255) if dtype == "uint8" else result, 5)
    assert_close(now.level.estimate.own, estimate, 5)
    assert_close(now.level.next_variance, variance, 10)


@given(shape=shapes, seed=seeds)
def test_reduce_within_spans_reaches_all_that_changed(shape, seed):
    now, rng = Midstream(shape, "float32", seed), np.random.default_rng(seed)
    spans, (y, x) = [(shape[1], 0)] * -(-shape[0] // pyramid.SPAN_ROWS), map(rng.integers, shape)
    now.source[y, x], spans[y // pyramid.SPAN_ROWS] = -9000, (x, x + 1)
    reduce(now, now.source, now.level.coarser_source, spans)
    assert_close(now.level.coarser_source, reference.reduce(now.source))


@every_state
@given(shape=shapes, seed=seeds, frame=frames)
def test_steady(dtype, shape, seed, frame):
    now = Midstream(shape, dtype, seed, frame)
    now.level.prediction.coarser[::2] += 900
    in_strips(residue.steady, now.level, now.level.noise, GAINS, now.scratch(residue.SCRATCH_ROWS), rows=now.rows)
    assert_close(now.level.estimate.coarser, reference.steady(now.level, now.regions, GAINS))


@every_frame
@given(shape=shapes, seed=seeds, stride=st.sampled_from([1, 2]))
def test_shrink_blocks(dtype, shape, seed, stride):
    now, target = Midstream(shape, dtype, seed), np.empty(shape, dtype)
    source, room = filled(now.values, now.dtype), now.scratch(dct.SCRATCH_ROWS)
    in_strips(dct.shrink_blocks, target, source, now.level, 3.0, stride, room, rows=now.rows)
    noise = reference.at_cells(now.regions, PITCH, (now.rows, now.cells))[maps.IN_SPACE]
    expected = reference.shrink_blocks(now.values, 3 * noise * now.level.next_variance / UNIT_VARIANCE, stride)
    assert_close(target, (expected / 64).clip(0, 255) if dtype == "uint8" else expected)


@every_state
@given(shape=shapes, seed=seeds, reach=st.sampled_from([1, 5, 96]))
def test_warp(dtype, shape, seed, reach):
    now, moved = Midstream(shape, dtype, seed), padded(shape, dtype)
    kalman.filter_level(now.source, moved, now.level, GAINS, room_for(now.cells, dtype, 1), 0, now.rows)  # for margins
    past, grid = now.level.estimate.own, [-(-length // TILE) for length in shape]
    field = (np.random.default_rng(seed).integers(-reach, reach, (2, *grid)) / warping.PHASES).astype(np.float32)
    field[:, 0, 0], field[:, 1:, :2] = 1, 0
    expected = reference.warp(past, field, warp_weights(np.dtype("float32")).taps)
    moves, (moving, spans) = np.zeros((grid[0], 2 * grid[1]), np.int32), np.zeros((2, grid[0], 2), np.int32)
    changed, room = warping.Changed(np.ones(grid, np.uint8), spans), scratch(warping.SCRATCH_ROWS, TILE, dtype)
    in_strips(warping.plan, tuple(field), (1.0, 1.0), moves, moving, rows=grid[0])
    in_strips(warping.warp, past, moved, moves, moving, changed, warp_weights(past.dtype), room, 0, rows=grid[0])
    in_strips(warping.put_back, moved, past, changed, rows=grid[0])
    assert_close(past, expected, 6)


@every_frame
@given(shape=shapes, seed=seeds)
def test_survey(dtype, shape, seed):
    now, last_change = Midstream(shape, dtype, seed), 0
    (down, across, _), level = now.regions.shape, now.level
    kept, out = padded((8 * down, 4 * (now.cells + LANES)), now.dtype), np.zeros((down * across, survey.MEASURES), "f4")
    for _ in range(2):
        room = Room(now.scratch(survey.SCRATCH_ROWS), scratch(kalman.LOW_ROWS, now.cells, now.dtype), kept)
        arguments = level.coarser_source, level.prediction, survey.Grid(across, 8.0, 8, 4000.0), out, room
        in_strips(survey.survey, now.source, *arguments, rows=down)
        band = now.values - reference.enlarge(level.coarser_source, shape)
        past = level.prediction.own - reference.enlarge(level.prediction.coarser, shape)
        expected, typical = reference.survey(band, past, last_change, 8, 4000) ** 0.5, [1, 2, 6]
        np.testing.assert_allclose(out[:, typical] ** 0.5, expected[:, typical], rtol=0.035, atol=1)
        np.testing.assert_allclose(np.delete(out, typical, 1) ** 0.5, np.delete(expected, typical, 1), atol=3)
        last_change = band - past
        level.prediction.own[::2] += 300


@every_frame
@given(shape=shapes, seed=seeds)
def test_probe(dtype, shape, seed):
    now, last = Midstream(shape, dtype, seed), [(length - 1) // TILE for length in shape]
    kept, out = padded((2, TILE * TILE), now.dtype), np.zeros((probe.FINDINGS, 2), np.float32)
    kept[...] = 5000
    probe.probe(now.source, now.level.prediction.own, np.array([(0, 0), last]), kept, out, 0, 2)
    for found, tile in zip(out.T, (np.s_[:TILE, :TILE], np.s_[-TILE:, -TILE:]), strict=True):
        lines = np.minimum(np.arange(TILE), shape[0] - 1)
        own, past = now.values[tile][lines], now.level.prediction.own[tile][lines].astype(float)
        expected = own.var(), past.var(), (own - past).var(), np.square(own - 5000).mean()
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=30)


@pytest.mark.parametrize(
    ("now", "before", "count"), [(60, 0, 1), (15, 0, 0), (-25, 60, 0)], ids=["a spark", "too faint", "one has gone"]
)
def test_what_counts_as_a_spark(now, before, count):
    frame, past = (100 + np.indices((9, 9)).sum(axis=0) % 3 for _ in range(2))
    frame[4, 4], past[4, 4] = frame[4, 4] + now, past[4, 4] + before
    noise, found = cell_map(np.full((1, 1, maps.LAYERS), 64.0**2), 5), np.zeros((9, 5), np.float32)
    rows = scratch(1, 9, np.int16), scratch(1, 9, np.uint8)
    sparks.find_sparks(frame.astype(np.uint8), filled(past * 64, "int16"), noise, found, *rows, 0, 9)
    assert found[:, 0].sum() == count


@every_frame
@given(shape=shapes, seed=seeds)
def test_find_sparks_and_mend(dtype, shape, seed):
    rng = np.random.default_rng(seed)
    picture = np.rint(rng.normal(120, 2, shape) + (rng.random(shape) < 0.04) * rng.uniform(-90, 90, shape))
    frame = picture.astype(dtype) if dtype == "uint8" else filled(picture * 64, dtype)
    past = filled(rng.normal(120 * 64, 50, shape), "float32" if dtype == "float32" else "int16")
    noise = cell_map(np.full((-(-shape[0] // 16), -(-shape[1] // 16), maps.LAYERS), 200.0**2), -(-shape[1] // 2))
    found, mended = np.zeros((shape[0], 2 * shape[1] + 3), np.float32), np.empty(shape, dtype)
    spans = np.zeros((-(-shape[0] // pyramid.SPAN_ROWS), 2), np.int32)
    rows = (scratch(1, shape[1], each.dtype) for each in (past, frame))
    in_strips(sparks.find_sparks, frame, past, noise, found, *rows, rows=shape[0])
    in_strips(sparks.mend, frame, found, mended, spans, rows=len(spans))
    heights = reference.find_sparks(picture * 64, past, 200)
    assert_close(mended, (picture * 64 - heights) / (64 if dtype == "uint8" else 1), 1)
    assert all(
        spans[y // pyramid.SPAN_ROWS, 0] <= x < spans[y // pyramid.SPAN_ROWS, 1] for y, x in np.argwhere(heights)
    )


@pytest.mark.parametrize("channels", [3, 4])
@given(shape=shapes, seed=seeds)
def test_split_and_join_with_halved_chroma(channels, shape, seed):
    image, rng = patchwork((*shape, channels), seed=seed), np.random.default_rng(seed)
    mix, half = halving.Mix(0.114, 0.299, 0.5 / 0.886, 0.5 / 0.701), tuple(-(-length // 2) for length in shape)
    planes, out = [padded(each, np.int16) for each in (shape, half, half)], np.empty_like(image)
    in_strips(halving.split_halved, image, *planes, mix, rows=half[0])
    matrix = luma_chroma_matrix("bgr")
    luma, *chroma = np.moveaxis(image[..., :3] @ matrix.T * 64, 2, 0)
    for plane, expected in zip(planes, (luma, *(np.mean(reference.corners(c), axis=0) for c in chroma)), strict=True):
        assert_close(plane, expected, 3)

    results = [filled(plane + rng.normal(0, 60, plane.shape), np.int16) for plane in planes]
    noise = cell_map(np.full((-(-half[0] // 16), -(-half[1] // 16), maps.LAYERS), 80.0**2), -(-half[1] // 2))
    pairs = tuple(halving.Chroma(*pair, noise) for pair in zip(planes[1:], results[1:], strict=True))
    lows = scratch(halving.LOW_ROWS, half[1], np.int16)
    in_strips(halving.join_halved, image, out, results[0], pairs, mix, np.float32([[2]]), lows, rows=half[0])
    restored = [reference.restore(full, *pair[:2], 2 * 80.0**2) for full, pair in zip(chroma, pairs, strict=True)]
    assert_close(out[..., :3], (np.dstack([results[0], *restored]) @ np.linalg.inv(matrix).T / 64).clip(0, 255), 20)
    np.testing.assert_array_equal(out[..., 3:], image[..., 3:])


@given(seed=seeds)
def test_into_the_model_and_out_of_it(seed):
    rng, count = np.random.default_rng(seed), 6
    facts, measures = np.float32(rng.random((evidence.FACT_ROWS, 48))), np.float32(rng.lognormal(3, 6, (count, 48)))
    per_white, rates, known, common, _ = facts
    facts[evidence.SCALARS, :5] = level, flat, _, _, offset = 4, 0.5, 1, 1, 2
    means, inputs = np.float32(rng.normal(4, 2, (count, 48))), np.zeros((count, evidence.INPUTS), np.float32)
    expected = means + rates * (np.log(measures * per_white + flat).clip(level - 10, level + 10) - means)
    notes, guide = np.zeros((count, evidence.NOTES), np.float32), np.float32(rng.normal(0, 5, (count, 32)))
    luma, x, y = np.float32(rng.random((3, 2, 3)) * [[[pyramid.WHITE]], [[6]], [[-6]]])
    variances = rng.integers(256, size=(2, 2, 3), dtype=np.uint8)
    evidence.absorb(measures, facts, means, inputs, notes, 0, count)
    evidence.describe(
        evidence.Surroundings(luma, (x, y), tuple(variances), guide, 3), facts, 3, inputs, notes, 0, count
    )
    speed, fraction = np.minimum(np.hypot(x, y) ** 0.5, 2), 2 * np.hypot(x - x.round(), y - y.round())
    own = np.reshape([2 * np.sqrt(luma / pyramid.WHITE) - 1, speed, fraction, *np.sqrt(variances / 255)], (5, -1)).T
    parts = (
        (expected - level) * known / 4,
        own,
        np.tile(common[5:13], (count, 1)),
        (guide[:, :5:2] + offset).clip(-10, 10) / 4,
    )
    np.testing.assert_allclose(inputs, np.hstack(parts), atol=1e-3)

    tables, layers = np.float32(rng.uniform(1, 4, (3, 32))), np.zeros((count, 24), np.float32)
    noise, tolerance, smoothing, drift = np.split(np.exp(guide / np.hypot(1, guide / tables[0]))[:, :24], 4, axis=1)
    evidence.interpret(guide, tables, facts, notes, layers, scratch(1, 32, np.float32), 0, count)
    noise, total = noise * np.exp(level), (noise * np.exp(level) * tables[2, :6])[:, ::-1].cumsum(axis=1)[:, ::-1]
    expected = np.dstack([noise * tables[1, :6] * tolerance, noise * tables[1, :6] * smoothing, drift, total])
    np.testing.assert_allclose(layers, expected.reshape(count, -1), rtol=1e-3)
    np.testing.assert_allclose(notes[:, :13], np.column_stack([noise, noise * smoothing, luma.ravel()]), rtol=1e-3)


@given(down=st.integers(1, 6), across=st.integers(1, 7), seed=seeds)
def test_the_networks_layers(down, across, seed):
    rng = np.random.default_rng(seed)
    inputs, weights, bias = (rng.normal(size=shape).astype("f4") for shape in ((down * across, 19), (19, 32), (1, 32)))
    out, nearby = np.zeros((2, down * across, 32), np.float32)
    network.dense(inputs, weights, bias, 0.0, out, 0, len(out))
    np.testing.assert_allclose(out, np.maximum(inputs @ weights + bias, 0), atol=1e-4)
    network.look_around(out, across, nearby, bias, 0, 32)
    expected = scipy.ndimage.uniform_filter(out.reshape(down, across, -1), (3, 3, 1), mode="nearest")
    np.testing.assert_allclose(nearby, expected.reshape(out.shape), atol=1e-4)
    np.testing.assert_allclose(bias[0], out.mean(axis=0), atol=1e-4)
