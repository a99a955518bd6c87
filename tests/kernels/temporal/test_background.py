"""The kernels of the background against their plain references, borders and seams included."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtfilter.temporal.background import PlaneBackground, survey_places
from rtfilter.temporal.network import load_weights
from rtfilter.temporal.plane import Plane
from rtfilter_kernels.engine.scratch import padded
from rtfilter_kernels.temporal import foreground, survey
from rtfilter_kernels.temporal.background import Update
from rtfilter_kernels.temporal.foreground import Allowance
from rtfilter_kernels.temporal.residual import Patches, Tiles
from rtfilter_kernels.threads.pool import split
from tests.kernels.temporal import background_reference as reference
from tests.pictures import patchwork, seeds

every_frame = pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
shapes = st.tuples(st.sampled_from([1, 2, 5, 16, 19, 50]), st.sampled_from([1, 3, 16, 17, 34, 63, 65, 130, 277]))
ALLOWANCES = [
    Allowance(1.0, 1.2, 0.9, 0.3, 0.0, 200.0, 2.0, 3.0, 1.4, 3.5, 20.0, 32.0, 1.0, 13.0),
    Allowance(0.3, 2.0, 1.5, 0.2, 0.7, 200.0, 1.2, 4.0, 2.0, 1.5, -90.0, 3.0, 1.0),
    Allowance(is_new=0.0, floor=1.0),
]
UPDATES = [
    Update(1.0, 1.0, 0.0, 32.0, 1.2, 20.0, 0.0, 0.0, 0.3),
    Update(1.0, 0.5, 12.0, 10.0, 0.8, -90.0, 150.0, -0.02, -0.4),
    Update(settled=32.0),
]


def fill(plane, values):
    """Set a plane of patches or tiles, and its mirrored margins."""
    margin, whole = 2, np.pad(values, [(0, 0), (2, 2)], mode="reflect")
    start = plane.ctypes.data - plane.base.ctypes.data - margin * plane.itemsize
    np.ndarray(whole.shape, plane.dtype, plane.base, start, plane.strides)[...] = whole


class Sample:
    """One plane's background in the middle of a video, with copies of all its state in float64."""

    def __init__(self, shape, dtype, seed, luma=None):
        self.random = random = np.random.default_rng(seed)
        self.unit, picture = (64 if dtype == "uint8" else 1), patchwork(shape, seed=seed) * 0.8 + 25
        frame, result = (np.rint(random.normal(picture, 4) * 64 / self.unit).astype(dtype) for _ in range(2))
        plane = Plane(frame, result, None, load_weights().luma, 1)
        variance = padded(plane.shapes[2], np.uint8)
        variance[...] = random.integers(1, 255, variance.shape)
        self.own = own = PlaneBackground(plane, (frame, result, variance), luma, 64.0)
        own.pictures.background[...] = np.rint(random.normal(picture, 2) * 64)
        own.pictures.drift[...] = random.normal(0, 60, own.pictures.drift.shape)
        self.frame, self.result = (each.astype(float) * self.unit for each in (frame, result))
        self.known, self.drift = (each.astype(float) for each in own.pictures[3:])

        def set_randomly(planes, **ranges):
            for name, (low, high) in ranges.items():
                each = getattr(planes, name)
                fill(each, random.uniform(low, high, each.shape).clip(*((0, 1) if high < 2 else (low, high))))

        set_randomly(own.patches, near=(-250, 250), evidence=(-2, 1), share=(-6, 1.9), body=(-1, 1.5))
        set_randomly(own.patches, energy=(2e4, 3e5))
        set_randomly(own.tiles, mean=(-100, 100), energy=(2e4, 1e5), detail=(0, 1e6), roughness=(0, 2e3))
        own.tiles.energy[::2, ::3] = 0
        set_randomly(own.tiles, drift=(0, 5e3), noise=(2e4, 1e5), count=(1, 50), hidden=(0, 30))
        own.plane.awake[...] = self.awake = random.choice([0, 0, 0, 1, 3], plane.grid)
        own.tiles.cover[...] = reference.in_blocks(own.patches.share, 4).max(axis=(2, 3))
        for each, typical in zip(own.noise, (3e3, 1e3, 5e4, 2e3), strict=True):
            each[...] = typical * random.uniform(0.1, 2, each.shape)

    def run(self, job, rows=None):
        """Run a job in several strips, and keep copies of the patches and tiles as they were."""
        self.patches = Patches(*(each.astype(float) for each in self.own.patches))
        self.tiles = Tiles(*(each.astype(float) for each in self.own.tiles))
        for strip in split(rows or len(self.tiles.mean), 3):
            job.call(*strip)


def assert_all_close(results, expected, tolerance=1e-3):
    for result, values in zip(results, expected, strict=True):
        np.testing.assert_allclose(result, values, rtol=2e-3, atol=tolerance)


@every_frame
@given(shape=shapes, seed=seeds)
def test_measure_and_blur(dtype, shape, seed):
    sample = Sample(shape, dtype, seed)
    own, (measure, blur, _) = sample.own, sample.own.measure_jobs
    sample.run(measure)
    sample.run(blur, len(own.patches.mean))
    (mean, energy), tiles, drift = reference.measure(sample.frame, sample.known, sample.drift)
    results = *own.patches[:3], *own.tiles[:5], own.pictures.drift
    assert_all_close(results, (mean, reference.blurred(mean), energy, *tiles, drift), 0.02)


def assert_is_quantile(found, values, weights, share, step):
    values = values.clip(max=survey.MOST_RATIO if step < 0.02 else None)
    assert weights[values < found - step].sum() <= share + 1e-5
    assert weights[values <= found + step].sum() >= share - 1e-5


@given(shape=shapes, seed=seeds)
def test_survey(shape, seed):
    sample = Sample(shape, "uint8", seed)
    sample.run(sample.own.measure_jobs[-1], 1)
    found, places = survey.Survey(*sample.own.found[0].tolist()), survey_places(*sample.patches.near.shape)
    state = sample.known, sample.patches, sample.tiles, sample.own.noise
    weights, means, levels, ratios = reference.surveyed(*state, places, found.offset)
    assert_is_quantile(found.offset, means, weights, 0.5, 0.05)
    assert_all_close(found[-3:], reference.light(weights, means, levels, found.offset), 0.01 * (len(means) < 9) + 1e-5)
    squares = survey.SQUARE_AT_80
    for ratio, values, share, factor in zip(
        found, ratios, (0.8, 0.8, 0.5, 0.5), (squares, squares, 1, 1), strict=False
    ):
        assert_is_quantile(ratio * factor, values, weights, share, 0.01)
    energies = ratios[foreground.ENERGY].clip(0, survey.MOST_RATIO)
    low, high = np.quantile(energies, [0.2, 0.8], weights=weights, method="inverted_cdf").clip(0.004)
    assert found.spread == pytest.approx(min(found.energy / low, high / found.energy), rel=0.05)


@given(shape=shapes, seed=seeds, allowance=st.sampled_from(ALLOWANCES))
def test_judge(shape, seed, allowance):
    sample = Sample(shape, "uint8", seed)
    own = sample.own
    own.allowance.hold(allowance)
    sample.run(own.judge_jobs[0])
    *expected, drift = reference.judge(sample.patches, sample.tiles, own.noise, allowance)
    assert_all_close((own.patches.evidence, own.patches.body, own.tiles.noise, own.tiles.count), expected)
    is_clear = abs(drift - foreground.STALE) > 0.01
    hidden = np.where(drift > foreground.STALE, foreground.NEVER, sample.tiles.hidden)
    np.testing.assert_array_equal(own.tiles.hidden[is_clear], hidden[is_clear])


@given(shape=shapes, seed=seeds, subsampling=st.sampled_from([0, 1, 2]))
def test_outline(shape, seed, subsampling):
    patches = np.add(shape, 3) // 4
    luma = Sample(tuple(4 * subsampling * patches), "uint8", seed + 1).own if subsampling else None
    sample = Sample(shape, "uint8", seed, luma)
    own, middles = sample.own, np.s_[subsampling // 2 :: subsampling]
    own.allowance.hold(ALLOWANCES[0])
    sample.run(own.judge_jobs[1])
    least = luma.patches.share[middles, middles] if luma else 0
    expected = reference.outline(sample.patches, sample.tiles, least, ALLOWANCES[0].sleeps_from, sample.awake)
    assert_all_close((own.patches.share, own.tiles.cover, own.plane.awake), expected)
    np.testing.assert_array_equal(own.woken.tiles, (own.plane.awake > 0) & (sample.awake == 0))
    for tiles, (left, right) in zip(own.woken.tiles, own.woken.spans // 16, strict=True):
        assert tiles[left:right].sum() == tiles.sum()


@every_frame
@given(shape=shapes, seed=seeds)
def test_measure_fading(dtype, shape, seed):
    sample = Sample(shape, dtype, seed)
    sample.run(sample.own.average_jobs[0])
    expected = reference.faded(sample.frame, sample.result, sample.patches, sample.awake)
    assert_all_close([sample.own.patches.faded], [expected])


@every_frame
@given(shape=shapes, seed=seeds, update=st.sampled_from(UPDATES))
def test_average(dtype, shape, seed, update):
    sample = Sample(shape, dtype, seed)
    own, pictures = sample.own, sample.own.pictures
    fill(own.patches.faded, sample.random.normal(0, 100, own.patches.faded.shape))
    own.update.hold(update)
    sample.run(own.average_jobs[1])
    state = sample.frame, sample.result, pictures.variance, sample.known, sample.drift, sample.patches, sample.tiles
    result, known, *others = reference.average(*state, sample.awake, own.noise[foreground.WIDE], update)
    units = 0.05 if dtype == "float32" else 4  # in int16, each product rounds
    np.testing.assert_allclose(pictures.result * float(sample.unit), result, rtol=0, atol=units + sample.unit // 2)
    np.testing.assert_allclose(pictures.background, known, rtol=0, atol=units)
    assert_all_close((pictures.drift, own.tiles.count, own.tiles.hidden), others)
