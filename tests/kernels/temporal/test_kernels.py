"""The kernels behind `temporal` and `motion` against their plain references, borders and seams included."""

import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

from rtfilter.frames.colour import luma_chroma_matrix
from rtfilter.temporal.kalman import band_workspace
from rtfilter.temporal.motion import warp_weights
from rtfilter.temporal.noise_map import NoiseMap
from rtfilter_kernels.engine.arguments import Record
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.temporal import (
    areas,
    dct,
    features,
    hot_pixels,
    kalman,
    network,
    noise_map,
    pyramid,
    region_stats,
    restoring,
    scene,
    subsampling,
    warping,
)
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE, Band, BandParameters, LevelPair, Workspace
from rtfilter_kernels.temporal.warping import TILE
from rtfilter_kernels.threads.pool import split
from tests.kernels.temporal import reference
from tests.pictures import patchwork, seeds, shapes

PARAMETERS = BandParameters(0.7, 1.1, 0.4, 0.3, 0.01, 1.5, 0.9, 0.8, 0.1, 0.2)
PITCH = 1 / 8
every_state = pytest.mark.parametrize("dtype", ["int16", "float32"])
every_frame = pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
frames = st.sampled_from([(1, 1, 0), (1.5, 0, 0), (0.7, 1, 1e6), (1.2, 1, 0, 1)])


def filled(values, dtype):
    plane = padded(values.shape, dtype)
    plane[...] = values
    return plane


def cell_map(regions, cells):
    upsample = noise_map.CellMap(padded((noise_map.LAYERS * len(regions), cells), np.float32), PITCH)
    noise_map.upsample(regions.reshape(-1, noise_map.LAYERS).astype(np.float32), 0, upsample, 0, len(regions))
    return upsample


class Sample:
    """Random arrays for one band in the middle of a video. `values` are those of `source`, in working units."""

    def __init__(self, shape, dtype, seed, frame=(1, 1, 0)):
        rng, picture = np.random.default_rng(seed), patchwork(shape, seed=seed)
        self.values, self.dtype = picture * 64.0, "float32" if dtype == "float32" else "int16"
        self.source = picture if dtype == "uint8" else filled(self.values, dtype)
        coarser = reference.reduce(self.values)
        self.rows, self.cells = coarser.shape
        self.regions = rng.uniform(1, 3, (*(-(-n // 16) for n in shape), noise_map.LAYERS)) * (
            400**2,
            400**2,
            1,
            400**2,
        )

        def near(values, sigma):
            return filled(values + rng.normal(0, sigma, values.shape), self.dtype)

        prediction = near(self.values, 600)
        self.level = Band(
            LevelPair(prediction, near(coarser, 100)),
            LevelPair(padded(shape, self.dtype), near(coarser, 50)),
            prediction,
            near(coarser, 0),
            near(coarser, 100),
            *(filled(rng.integers(10, 255, coarser.shape), np.uint8) for _ in range(2)),
            tuple(filled(rng.integers(10, 255, reference.reduce(coarser).shape), np.uint8) for _ in range(2)),
            cell_map(self.regions, self.cells),
            kalman.FrameParameters(*map(float, frame)),
            0,
        )
        self.whole = np.array([(1, 0, 0, 0), (0, shape[0], 0, shape[1])], np.int32)

    def scratch(self, height):
        return scratch(height, self.cells, np.float32)


def in_strips(kernel, *arguments, rows):
    for strip in split(rows, 3):
        kernel(*arguments, *strip)


def assert_close(result, expected, units=0.53):
    """In int16 each product rounds, so some kernels stray by a few of the pyramid's `units`."""
    tolerance = {"f": 0.03, "i": units, "u": 0.5 + max(units / 64, 0.03)}[result.dtype.kind]
    np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance)


def reduce(sample, source, out, spans):
    rows = scratch(1, source.shape[1], sample.dtype)
    in_strips(pyramid.reduce, source, out, np.array(spans, np.int32), 1, rows, rows=sample.rows)


@every_frame
@given(shape=shapes, seed=seeds, frame=frames)
def test_reduce_and_filter_band(dtype, shape, seed, frame):
    sample, target = Sample(shape, dtype, seed, frame), np.empty(shape, dtype)
    workspace = band_workspace(sample.cells, sample.dtype)
    reduce(sample, sample.source, sample.level.coarser_source, [(0, shape[1])])
    assert_close(sample.level.coarser_source, reference.reduce(sample.values), 2)
    in_strips(
        kalman.filter_band,
        sample.source,
        target,
        sample.level,
        PARAMETERS,
        sample.whole,
        workspace,
        rows=sample.rows,
    )
    result, estimate, variance = reference.filter_band(sample.values, sample.level, sample.regions, PARAMETERS)
    assert_close(target, (result / 64).clip(0, 255) if dtype == "uint8" else result, 5)
    assert_close(sample.level.estimate.own, estimate, 5)
    assert_close(sample.level.next_variance, variance, 10)


def random_areas(shape, seed, share):
    """Return a mask of tiles, the table of areas that cover them, and how many areas cover each sample."""
    awake = padded([-(-length // TILE) for length in shape], np.uint8)
    awake[...] = np.random.default_rng(seed).random(awake.shape) < share
    table, covered = np.zeros((1 + awake.size, areas.AREA_FIELDS), np.int32), np.zeros(shape, int)
    areas.find_areas(awake, table, scratch(areas.SCRATCH_ROWS, -(-awake.shape[1] // 2), np.int32), 0, 1)
    for top, bottom, left, right in table[1 : 1 + table[0, 0]]:
        covered[top:bottom, left:right] += 1
    return awake, table, covered


@given(shape=st.tuples(st.integers(1, 200), st.integers(1, 300)), seed=seeds, share=st.sampled_from([0, 0.05, 0.3, 1]))
def test_areas_cover_each_tile_that_is_awake_once_and_little_else(shape, seed, share):
    awake, table, covered = random_areas(shape, seed, share)
    tiles, spans = covered[::TILE, ::TILE], table[1 : 1 + table[0, 0]]
    assert covered.max() <= 1 and (tiles >= awake).all() and not (spans[:, 2:] % (2 * TILE)).any()
    assert len(spans) == 1 or share < 1
    for top, bottom, left, right in spans // TILE:
        inside = awake[top:bottom, left:right]
        assert (
            inside[0].any() and inside[-1].any() and np.add.reduceat(inside.any(0), range(0, len(inside[0]), 2)).all()
        )


@given(shape=st.tuples(st.integers(1, 150), st.integers(1, 200)), seed=seeds, share=st.sampled_from([0.1, 0.3, 1]))
def test_filtering_areas_in_place_gives_the_same_there_and_leaves_the_rest(shape, seed, share):
    sample, (apart, in_place) = Sample(shape, "uint8", seed), np.zeros((2, *shape), np.uint8)
    band, workspace = sample.level, band_workspace(sample.cells, sample.dtype)
    (_, table, covered), before = random_areas(shape, seed, share), band.prediction.own.copy()
    in_strips(kalman.filter_band, sample.source, apart, band, PARAMETERS, sample.whole, workspace, rows=sample.rows)
    shared = band._replace(estimate=band.estimate._replace(own=band.prediction.own), halo=padded(shape, sample.dtype))
    in_strips(kalman.copy_halo, shared, table, rows=sample.rows)
    in_strips(kalman.filter_band, sample.source, in_place, shared, PARAMETERS, table, workspace, rows=sample.rows)
    inner = scipy.ndimage.minimum_filter1d(covered, 13) > 0  # an area's sides reach three cells inward
    np.testing.assert_array_equal(in_place[inner], apart[inner])
    np.testing.assert_array_equal(shared.estimate.own[inner], band.estimate.own[inner])
    np.testing.assert_array_equal(shared.estimate.own[covered == 0], before[covered == 0])
    assert not in_place[covered == 0].any()


@given(shape=st.tuples(st.integers(1, 150), st.integers(1, 300)), seed=seeds)
def test_a_coarser_band_is_filtered_wherever_the_finer_one_reads_it(shape, seed):
    _, table, covered = random_areas(shape, seed, 0.1)
    read = scipy.ndimage.maximum_filter(covered[::2, ::2], 3) > 0
    sample, target = Sample(read.shape, "float32", seed), np.full(read.shape, np.nan, np.float32)
    arguments = sample.level._replace(level=1), PARAMETERS, table, band_workspace(sample.cells, sample.dtype)
    in_strips(kalman.filter_band, sample.source, target, *arguments, rows=sample.rows)
    assert np.isfinite(target[read]).all()


@given(shape=shapes, seed=seeds)
def test_reduce_within_spans_reaches_all_that_changed(shape, seed):
    sample, rng = Sample(shape, "float32", seed), np.random.default_rng(seed)
    spans, (y, x) = [(shape[1], 0)] * -(-shape[0] // pyramid.SPAN_ROWS), map(rng.integers, shape)
    sample.source[y, x], spans[y // pyramid.SPAN_ROWS] = -9000, (x, x + 1)
    reduce(sample, sample.source, sample.level.coarser_source, spans)
    assert_close(sample.level.coarser_source, reference.reduce(sample.source))


@every_state
@given(shape=shapes, seed=seeds, frame=frames)
def test_filter_residue(dtype, shape, seed, frame):
    sample = Sample(shape, dtype, seed, frame)
    sample.level.prediction.coarser[::2] += 900
    in_strips(
        kalman.filter_residue,
        sample.level,
        sample.level.noise,
        PARAMETERS,
        sample.scratch(kalman.RESIDUE_ROWS),
        rows=sample.rows,
    )
    assert_close(sample.level.estimate.coarser, reference.filter_residue(sample.level, sample.regions, PARAMETERS))


@every_frame
@given(shape=shapes, seed=seeds, stride=st.sampled_from([1, 2]))
def test_shrink_blocks(dtype, shape, seed, stride):
    sample, target = Sample(shape, dtype, seed), np.empty(shape, dtype)
    source, workspace = filled(sample.values, sample.dtype), sample.scratch(dct.SCRATCH_ROWS)
    in_strips(dct.shrink_blocks, target, source, sample.level, 3.0, stride, sample.whole, workspace, rows=sample.rows)
    noise = reference.at_cells(sample.regions, PITCH, (sample.rows, sample.cells))[noise_map.SPATIAL]
    expected = reference.shrink_blocks(sample.values, 3 * noise * sample.level.next_variance / UNIT_VARIANCE, stride)
    assert_close(target, (expected / 64).clip(0, 255) if dtype == "uint8" else expected)


@every_state
@given(shape=shapes, seed=seeds, reach=st.sampled_from([1, 5, 96]))
def test_warp(dtype, shape, seed, reach):
    sample, moved = Sample(shape, dtype, seed), padded(shape, dtype)
    kalman.filter_band(
        sample.source,
        moved,
        sample.level,
        PARAMETERS,
        sample.whole,
        band_workspace(sample.cells, dtype),
        0,
        sample.rows,
    )  # for margins
    past, grid = sample.level.estimate.own, [-(-length // TILE) for length in shape]
    field = (np.random.default_rng(seed).integers(-reach, reach, (3, *grid)) / warping.PHASES).astype(np.float32)
    field[:2, 0, 0], field[:2, 1:, :2], field[2] = 1, 0, np.abs(field[2]) / 4
    expected = reference.warp(past, field, warp_weights(np.dtype("float32")).taps)
    moves, (moving, spans) = np.zeros((grid[0], 3 * grid[1]), np.int32), np.zeros((2, grid[0], 2), np.int32)
    changed, workspace = warping.Changed(np.ones(grid, np.uint8), spans), scratch(warping.SCRATCH_ROWS, TILE, dtype)
    in_strips(warping.resample_field, (*field[:2], field[2] / 2), (1.0, 1.0), 2.0, moves, moving, rows=grid[0])
    in_strips(warping.warp, past, moved, moves, moving, changed, warp_weights(past.dtype), workspace, 0, rows=grid[0])
    in_strips(warping.copy_changed, moved, past, changed, rows=grid[0])
    assert_close(past, expected, 6)


@every_frame
@given(shape=shapes, seed=seeds)
def test_measure_regions(dtype, shape, seed):
    sample, last_change = Sample(shape, dtype, seed), 0
    (down, across, _), level = sample.regions.shape, sample.level
    kept, out = (
        padded((down, 4 * (sample.cells + LANES)), sample.dtype),
        np.zeros((down * across, region_stats.MEASURES), "f4"),
    )
    for _ in range(2):
        workspace = Workspace(
            sample.scratch(region_stats.SCRATCH_ROWS), scratch(kalman.LOW_ROWS, sample.cells, sample.dtype), kept
        )
        arguments = (
            level.coarser_source,
            level.prediction,
            region_stats.Sampling(across, 8.0, 4000.0),
            out,
            workspace,
        )
        in_strips(region_stats.measure_regions, sample.source, *arguments, rows=down)
        band = sample.values - reference.enlarge(level.coarser_source, shape)
        past = level.prediction.own - reference.enlarge(level.prediction.coarser, shape)
        expected, typical = reference.measure_regions(band, past, last_change, 8, 4000) ** 0.5, [1, 2, 6]
        np.testing.assert_allclose(out[:, typical] ** 0.5, expected[:, typical], rtol=0.035, atol=1)
        np.testing.assert_allclose(np.delete(out, typical, 1) ** 0.5, np.delete(expected, typical, 1), atol=3)
        last_change = band - past
        level.prediction.own[::2] += 300


@every_frame
@given(shape=shapes, seed=seeds)
def test_measure_tiles(dtype, shape, seed):
    sample, last = Sample(shape, dtype, seed), [(length - 1) // TILE for length in shape]
    kept, out = padded((2, TILE * TILE), sample.dtype), np.zeros((scene.TILE_STATISTICS, 2), np.float32)
    kept[...] = 5000
    prediction, motion = sample.level.prediction.own, (np.float32([[0]]), np.float32([[-3.8]]))
    scene.measure_tiles(sample.source, prediction, motion, 0.5, np.array([(0, 0), last]), kept, out, 0, 2)
    moved = np.pad(prediction, [(2, TILE), (0, 0)], mode="edge")
    for found, tile in zip(out.T, (np.s_[:TILE, :TILE], np.s_[-TILE:, -TILE:]), strict=True):
        lines = np.minimum(np.arange(TILE), shape[0] - 1)
        top = range(shape[0])[tile[0]].start
        own, past = sample.values[tile][lines], moved[top : top + TILE, tile[1]].astype(float)
        expected = own.var(), past.var(), (own - past).var(), np.square(own - 5000).mean()
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=30)


def verdicts(frames, predictions, motion=0.0, sigma=1.0):
    """Return the verdicts on the suspects of 8-bit frames, as a list for each frame. The first has no past."""
    height, width = frames[0].shape
    noise = cell_map(np.full((1, 1, noise_map.LAYERS), (64.0 * sigma) ** 2), -(-width // 2))
    lists, field = np.zeros((height, 1 + 3 * hot_pixels.SUSPECT_FIELDS), np.float32), np.float32([[motion]])
    workspace, found = hot_pixels.Workspace(*(scratch(1, width, each) for each in ("int16", "uint8", "int32"))), []
    for index, (frame, prediction) in enumerate(zip(frames, predictions, strict=True)):
        inspection = hot_pixels.Inspection(
            filled(prediction * 64 + np.random.default_rng(0).normal(0, 32, prediction.shape), "int16"),
            (field, 0 * field),
            noise,
        )
        flag = np.zeros((1, 1), np.uint8)
        hot_pixels.find_hot_pixels(frame.astype(np.uint8), inspection, index, lists, flag, workspace, 0, height)
        found.append(
            [v for row in lists for v in row[1 + hot_pixels.VERDICT :: hot_pixels.SUSPECT_FIELDS][: int(row[0])]]
        )
        assert flag.item() == any(found[-1])
    return found


def with_dot(height, halo=0):
    picture = 100 + np.indices((13, 13)).sum(axis=0) % 3
    picture[5, 5] -= 1
    picture[6, 6] += height
    picture[[5, 7, 6, 6], [6, 6, 5, 7]] += halo
    return picture


@pytest.mark.parametrize(
    ("frame", "prediction", "expected"),
    [
        (with_dot(60), with_dot(0), [hot_pixels.SPECK]),
        (with_dot(15), with_dot(0), []),
        (with_dot(-25), with_dot(60), []),
        (with_dot(100, halo=10), with_dot(0), []),
    ],
    ids=["new", "too faint", "one has gone", "through a lens"],
)
def test_what_counts_as_a_speck(frame, prediction, expected):
    assert verdicts([with_dot(0), frame], [with_dot(0), prediction])[1] == expected


def test_a_dot_that_stays_is_hot_only_once_the_picture_has_moved_and_unless_it_has_company():
    kept, hot = [hot_pixels.KEPT], [hot_pixels.HOT]
    frames, plain = [with_dot(60)] * 5 + [with_dot(0)], [with_dot(0)] * 6
    assert verdicts(frames, plain) == [kept] * 5 + [[]]
    assert verdicts(frames, plain, motion=0.8) == [kept, kept, kept, hot, hot, []]
    caption = with_dot(60)
    caption[2:8, 9] += 60
    assert verdicts([caption] * 6, plain, motion=0.8) == [kept] * 6


@every_frame
@given(shape=shapes, seed=seeds)
def test_find_and_remove_specks(dtype, shape, seed):
    rng = np.random.default_rng(seed)
    picture = np.rint(rng.normal(120, 2, shape) + (rng.random(shape) < 0.04) * rng.uniform(-90, 90, shape))
    frame = picture.astype(dtype) if dtype == "uint8" else filled(picture * 64, dtype)
    past = filled(rng.normal(120 * 64, 50, shape), "float32" if dtype == "float32" else "int16")
    noise = cell_map(np.full((-(-shape[0] // 16), -(-shape[1] // 16), noise_map.LAYERS), 200.0**2), -(-shape[1] // 2))
    lists, repaired = np.zeros((shape[0], 1 + hot_pixels.SUSPECT_FIELDS * shape[1]), np.float32), np.empty(shape, dtype)
    spans = np.zeros((-(-shape[0] // pyramid.SPAN_ROWS), 2), np.int32)
    workspace = hot_pixels.Workspace(*(scratch(1, shape[1], each) for each in (past.dtype, frame.dtype, np.int32)))
    inspection = hot_pixels.Inspection(past, tuple(np.zeros((2, 1, 1), np.float32)), noise)
    in_strips(
        hot_pixels.find_hot_pixels, frame, inspection, 1, lists, np.zeros((1, 1), np.uint8), workspace, rows=shape[0]
    )
    in_strips(hot_pixels.remove_hot_pixels, frame, lists, repaired, spans, rows=len(spans))
    heights = reference.find_hot_pixels(picture * 64, past, 200)
    assert_close(repaired, (picture * 64 - heights) / (64 if dtype == "uint8" else 1), 1)
    assert all(
        spans[y // pyramid.SPAN_ROWS, 0] <= x < spans[y // pyramid.SPAN_ROWS, 1] for y, x in np.argwhere(heights)
    )


@every_state
@given(shape=shapes, seed=seeds)
def test_restore_band(dtype, shape, seed):
    sample = Sample(shape, dtype, seed)
    level, out = sample.level, np.empty(shape, dtype)
    frame, limits = LevelPair(sample.source, level.coarser_source), cell_map(4 * sample.regions, sample.cells)
    rows = sample.scratch(1), scratch(restoring.LOW_ROWS, sample.cells, dtype)
    restored = LevelPair(out, level.coarser_result)
    in_strips(restoring.restore_band, frame, level.prediction, restored, limits, *rows, rows=sample.rows)
    limits = reference.at_cells(4 * sample.regions, PITCH, (sample.rows, sample.cells))[0]
    assert_close(out, reference.restore_band(frame, level.prediction, level.coarser_result, limits), 5)


@pytest.mark.parametrize("channels", [3, 4])
@given(shape=shapes, seed=seeds)
def test_split_and_join_420(channels, shape, seed):
    image, rng = patchwork((*shape, channels), seed=seed), np.random.default_rng(seed)
    weights, half = (
        subsampling.ColourMatrix(0.114, 0.299, 0.5 / 0.886, 0.5 / 0.701),
        tuple(-(-length // 2) for length in shape),
    )
    planes, out = [padded(each, np.int16) for each in (shape, half, half)], np.empty_like(image)
    in_strips(subsampling.split_420, image, *planes, weights, rows=half[0])
    matrix = luma_chroma_matrix("bgr")
    luma, *chroma = np.moveaxis(image[..., :3] @ matrix.T * 64, 2, 0)
    for plane, expected in zip(planes, (luma, *(np.mean(reference.corners(c), axis=0) for c in chroma)), strict=True):
        assert_close(plane, expected, 3)

    results = [filled(plane + rng.normal(0, 60, plane.shape), np.int16) for plane in planes]
    noise = cell_map(np.full((-(-half[0] // 16), -(-half[1] // 16), noise_map.LAYERS), 80.0**2), -(-half[1] // 2))
    pairs = tuple(subsampling.Chroma(*pair, noise) for pair in zip(planes[1:], results[1:], strict=True))
    lows = scratch(subsampling.LOW_ROWS, half[1], np.int16)
    in_strips(
        subsampling.join_420,
        image,
        out,
        results[0],
        pairs,
        weights,
        Record(kalman.FrameParameters(2)),
        lows,
        rows=half[0],
    )
    restored = [reference.restore(full, *pair[:2], 2 * 80.0**2) for full, pair in zip(chroma, pairs, strict=True)]
    expected = np.dstack([results[0], *restored]) @ np.linalg.inv(matrix).T / 64
    assert_close(out[..., :3], expected.clip(0, 255), 20)
    np.testing.assert_array_equal(out[..., 3:], image[..., 3:])


@given(seed=seeds)
def test_the_networks_inputs_and_outputs(seed):
    rng, count = np.random.default_rng(seed), 6
    measures, means = np.float32(rng.lognormal(3, 6, (count, 48))), np.float32(rng.normal(4, 2, (count, 48)))
    running = features.RunningMeans(means, *np.float32(rng.random((3, 1, 48))))
    level = features.NoiseLevel(log_variance=4, flat=0.5, has_past=1, is_chroma=1, luma_offset=2)
    frame = features.FrameFeatures(*rng.random(8))
    expected = means + running.rates * (np.log(measures * running.normalisers + level.flat).clip(-6, 14) - means)
    noise, inputs = NoiseMap((2, 3)).regions, np.zeros((count, features.INPUTS), np.float32)
    outputs = np.float32(rng.normal(0, 5, (count, 32)))
    luma, x, y = np.float32(rng.random((3, 2, 3)) * [[[pyramid.WHITE]], [[6]], [[-6]]])
    variances = rng.integers(256, size=(2, 2, 3), dtype=np.uint8)
    features.update_means(measures, running, Record(level), inputs, noise, 0, count)
    context = features.RegionContext(luma, (x, 0 * y), (0 * x, y), tuple(variances), outputs, 3)
    features.write_features(context, Record(frame), Record(level), 3, inputs, noise, 0, count)
    speed, fraction = np.minimum(np.hypot(x, y) ** 0.5, 2), 2 * np.hypot(x - x.round(), y - y.round())
    own = np.reshape([2 * np.sqrt(luma / pyramid.WHITE) - 1, speed, fraction, *np.sqrt(variances / 255)], (5, -1)).T
    of_luma = (outputs[:, :5:2] + level.luma_offset).clip(-10, 10) / 4
    parts = (expected - level.log_variance) * running.known / 4, own, np.tile(frame, (count, 1)), of_luma
    np.testing.assert_allclose(inputs, np.hstack(parts), atol=1e-3)
    np.testing.assert_array_equal(noise.brightness.ravel(), luma.ravel())

    for has_past, measure in enumerate((region_stats.TYPICAL, region_stats.TYPICAL_CHANGE)):
        of_luma = Record(level._replace(has_past=has_past, is_chroma=0))
        features.write_features(context._replace(other=means), Record(frame), of_luma, 3, inputs, noise, 0, count)
        of_chroma = means[:, measure :: region_stats.MEASURES][:, :3]
        np.testing.assert_allclose(inputs[:, -3:], (of_chroma - level.log_variance).clip(-10, 10) / 4, atol=1e-3)

    tables, layers = features.OutputTables(*np.float32(rng.uniform(1, 4, (3, 1, 32)))), np.zeros((count, 24), "f4")
    factors = np.exp(outputs.clip(-tables.bounds, tables.bounds))[:, :24]
    variance, temporal, spatial, process = np.split(factors, 4, axis=1)
    features.read_outputs(outputs, tables, Record(level), noise, layers, scratch(1, 32, np.float32), 0, count)
    variance = variance * np.exp(level.log_variance)
    total = (variance * tables.level_shares[:, :6])[:, ::-1].cumsum(axis=1)[:, ::-1]
    in_band = variance * tables.band_shares[:, :6]
    expected = np.dstack([in_band * temporal, in_band * spatial, process, total])
    np.testing.assert_allclose(layers, expected.reshape(count, -1), rtol=1e-3)
    np.testing.assert_allclose([noise.variances, noise.spatial_variances], [variance, variance * spatial], rtol=1e-3)


@given(down=st.integers(1, 6), across=st.integers(1, 7), seed=seeds)
def test_the_networks_layers(down, across, seed):
    rng = np.random.default_rng(seed)
    inputs, weights, bias = (rng.normal(size=shape).astype("f4") for shape in ((down * across, 19), (19, 32), (1, 32)))
    out, nearby = np.zeros((2, down * across, 32), np.float32)
    network.dense(inputs, weights, bias, 0.0, out, 0, len(out))
    np.testing.assert_allclose(out, np.maximum(inputs @ weights + bias, 0), atol=1e-4)
    network.pool(out, across, nearby, bias, 0, 32)
    expected = scipy.ndimage.uniform_filter(out.reshape(down, across, -1), (3, 3, 1), mode="nearest")
    np.testing.assert_allclose(nearby, expected.reshape(out.shape), atol=1e-4)
    np.testing.assert_allclose(bias[0], out.mean(axis=0), atol=1e-4)
