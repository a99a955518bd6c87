"""The kernels behind `temporal` and `motion` against their plain references, borders and seams included."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from rtfilter.video.temporal.compensation import warp_weights
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import dct, kalman, maps, network, probe, pyramid, residue, sparks, survey, warping
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE, Gains, Level, Pair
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
    maps.spread(regions.reshape(-1, maps.LAYERS).astype(np.float32), 0, spread)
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


def assert_close(result, expected):
    np.testing.assert_allclose(result, expected, rtol=0, atol=0.53 if result.dtype.kind in "iu" else 0.03)


@every_frame
@given(shape=shapes, seed=seeds, frame=frames)
def test_reduce_and_filter_level(dtype, shape, seed, frame):
    now, target = Midstream(shape, dtype, seed, frame), np.empty(shape, dtype)
    in_strips(pyramid.reduce, now.source, now.level.coarser_source, now.scratch(pyramid.REDUCE_ROWS), rows=now.rows)
    assert_close(now.level.coarser_source, reference.reduce(now.values))
    room = now.scratch(kalman.SCRATCH_ROWS), scratch(kalman.QUAD_ROWS, 4 * (now.cells + LANES), np.float32)
    in_strips(kalman.filter_level, now.source, target, now.level, GAINS, *room, rows=now.rows)
    result, estimate, variance = reference.filter_level(now.values, now.level, now.regions, GAINS)
    assert_close(target, (result / 64).clip(0, 255) if dtype == "uint8" else result)
    assert_close(now.level.estimate.own, estimate)
    assert_close(now.level.next_variance, variance)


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
    room = now.scratch(kalman.SCRATCH_ROWS), scratch(kalman.QUAD_ROWS, 4 * (now.cells + LANES), np.float32)
    kalman.filter_level(now.source, moved, now.level, GAINS, *room, 0, now.rows)  # which fills the margins
    past, grid = now.level.estimate.own, [-(-length // TILE) for length in shape]
    field = (np.random.default_rng(seed).integers(-reach, reach, (2, *grid)) / warping.PHASES).astype(np.float32)
    field[:, 0, 0] = 1
    arguments = past, moved, tuple(field), (1.0, 1.0), warp_weights(past.dtype), scratch(TILE, TILE, dtype)
    in_strips(warping.warp, *arguments, rows=grid[0])
    expected = reference.warp(past, field, warp_weights(np.dtype("float32")).taps)
    np.testing.assert_allclose(moved, expected, rtol=0, atol=6 if dtype == "int16" else 0.03)  # each tap rounds


@every_frame
@given(shape=shapes, seed=seeds)
def test_survey(dtype, shape, seed):
    now, last_change = Midstream(shape, dtype, seed), 0
    (down, across, _), level = now.regions.shape, now.level
    kept, out = padded((8 * down, 4 * (now.cells + LANES)), now.dtype), np.zeros((down * across, survey.MEASURES), "f4")
    for _ in range(2):
        arguments = level.coarser_source, level.prediction, survey.Grid(across, PITCH, 8), kept, out
        in_strips(survey.survey, now.source, *arguments, now.scratch(survey.SCRATCH_ROWS), rows=down)
        band = now.values - reference.enlarge(level.coarser_source, shape)
        past = level.prediction.own - reference.enlarge(level.prediction.coarser, shape)
        np.testing.assert_allclose(out**0.5, reference.survey(band, past, last_change, 8) ** 0.5, atol=0.6)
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


@every_frame
@given(shape=shapes, seed=seeds)
def test_find_sparks(dtype, shape, seed):
    rng = np.random.default_rng(seed)
    picture = np.rint(rng.normal(120, 2, shape) + (rng.random(shape) < 0.04) * rng.uniform(-90, 90, shape))
    frame = picture.astype(dtype) if dtype == "uint8" else filled(picture * 64, dtype)
    past = filled(rng.normal(120 * 64, 50, shape), "float32" if dtype == "float32" else "int16")
    noise = cell_map(np.full((-(-shape[0] // 16), -(-shape[1] // 16), maps.LAYERS), 200.0**2), -(-shape[1] // 2))
    found, heights = np.zeros((shape[0], 2 * shape[1] + 3), np.float32), np.zeros(shape)
    in_strips(sparks.find_sparks, frame, past, noise, found, rows=shape[0])
    for y, row in enumerate(found):
        columns, heights_found = row[1 : 1 + 2 * int(row[0])].reshape(-1, 2).T
        heights[y, columns.astype(int)] = heights_found
    np.testing.assert_allclose(heights, reference.find_sparks(picture * 64, past, 200), atol=0.01)


@given(down=st.integers(1, 6), across=st.integers(1, 7), seed=seeds)
def test_the_networks_layers(down, across, seed):
    rng = np.random.default_rng(seed)
    inputs, weights, bias = (rng.normal(size=shape).astype("f4") for shape in ((down * across, 19), (19, 32), (1, 32)))
    out, nearby = np.zeros((2, down * across, 32), np.float32)
    network.dense(inputs, weights, bias, 0.0, out)
    np.testing.assert_allclose(out, np.maximum(inputs @ weights + bias, 0), atol=1e-4)
    network.look_around(out, across, nearby, bias)
    expected = scipy.ndimage.uniform_filter(out.reshape(down, across, -1), (3, 3, 1), mode="nearest")
    np.testing.assert_allclose(nearby, expected.reshape(out.shape), atol=1e-4)
    np.testing.assert_allclose(bias[0], out.mean(axis=0), atol=1e-4)
