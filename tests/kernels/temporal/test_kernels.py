"""The kernels behind `temporal` and `motion` against their plain references, borders and seams included."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

from rtfilter.video.temporal.compensation import BLEND, Compensation, lanczos_taps
from rtfilter.video.temporal.plane import BANDS, PlaneState
from rtfilter.video.temporal.profile import white_shares
from rtfilter.video.temporal.sampler import Sampler
from rtfilter_kernels.engine.pool import Job, run, split
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import dct, motion, pyramid
from rtfilter_kernels.temporal.kalman import KNOTS, UNIT_VARIANCE, WHITE, Gains
from tests.kernels.temporal import reference
from tests.pictures import patchwork, seeds, shapes
from tests.video.footage import pan

CURVE = np.linspace(1, 3, KNOTS) * 400**2
every_state = pytest.mark.parametrize("dtype", ["int16", "float32"])


def filled(values, dtype):
    plane = padded(values.shape, dtype)
    plane[...] = values
    return plane


def random_state(shape, dtype, seed):
    """A plane in the middle of a video."""
    rng, picture = np.random.default_rng(seed), patchwork(shape, seed=seed)
    state = PlaneState(picture if dtype == "uint8" else filled(picture * 64.0, dtype), None, threads=1)
    run(state.take(state.levels[0]), 1)
    state.set_noise(np.tile(CURVE, (BANDS, 1)))
    state.filtered[1][...] = state.levels[1] + rng.normal(0, 100, state.levels[1].shape)
    state.variances[0][...] = state.next_variances[0][...] = rng.integers(10, 255, state.levels[1].shape)
    band = picture * 64.0 - reference.enlarge(state.levels[1], shape)
    state.estimates[0][...] = band + rng.normal(0, 600, shape)
    if shape[1] % 2:  # as the kernel leaves it: the missing half of the last cell repeats the other
        np.lib.stride_tricks.as_strided(state.estimates[0], (shape[0], shape[1] + 1))[:, -1] = state.estimates[0][:, -1]
    return state, picture * 64.0


def in_strips(job, rows):
    job.strips = split(rows, 3)
    run([job], 1)


def assert_close(result, expected):
    np.testing.assert_allclose(result, expected, rtol=0, atol=0.53 if result.dtype.kind in "iu" else 0.03)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@given(shape=shapes, seed=seeds)
def test_reduce_and_filter_level(dtype, shape, seed):
    state, source = random_state(shape, dtype, seed)
    assert_close(state.levels[1], reference.reduce(source))
    gains, target = Gains(0.01, 1.0, 0.9), np.empty(shape, dtype)
    in_strips(state.filter_job(0, gains, target), len(state.levels[1]))
    filtered, estimate, variance = reference.filter_level(source, state.level(0), CURVE, gains)
    assert_close(target, (filtered / 64).clip(0, 255) if dtype == "uint8" else filtered)
    assert_close(state.next_estimates[0], estimate)
    assert_close(state.next_variances[0], variance)


@every_state
@given(shape=shapes, seed=seeds)
def test_smooth_finest(dtype, shape, seed):
    (state, source), target = random_state(shape, dtype, seed), np.empty(shape, dtype)
    in_strips(state.fine_chroma_job(target), len(state.levels[1]))
    assert_close(target, reference.smooth_finest(source, state.level(0), CURVE))


@every_state
@given(shape=shapes, seed=seeds, stride=st.sampled_from([1, 2]))
def test_shrink_blocks(dtype, shape, seed, stride):
    (state, source), target = random_state(shape, dtype, seed), padded(shape, dtype)
    rows, cells = state.levels[1].shape
    arguments = (state.levels[0], target, state.level(0), 3.0, stride, scratch(dct.SCRATCH_ROWS, cells, np.float32))
    in_strips(Job(dct.shrink_blocks, arguments, ()), rows)
    noise = 3 * reference.noise_at(CURVE, state.levels[1]) * state.next_variances[0] / UNIT_VARIANCE
    assert_close(target, reference.shrink_blocks(source, noise, stride))


@every_state
@given(shape=shapes, seed=seeds)
def test_add_enlarged_and_warp(dtype, shape, seed):
    state, _ = random_state(shape, dtype, seed)
    past, coarser, moved = state.estimates[0], state.levels[1], padded(shape, dtype)
    expected = past + reference.enlarge(coarser, shape)
    in_strips(
        Job(pyramid.add_enlarged, (past, coarser, 1.0, scratch(2, coarser.shape[1], np.float32)), ()), len(coarser)
    )
    assert_close(past, expected)
    grid = [-(-length // motion.STEP) for length in shape]
    field = (np.random.default_rng(seed).integers(-96, 96, (2, *grid)) / motion.PHASES).astype(np.float32)
    field[:, 0, 0] = 1
    rows = scratch(motion.WARP_ROWS, shape[1], np.float32), scratch(1, motion.MATCH_ROWS * motion.TILE, np.float32)
    arguments = (past, moved, tuple(field), (1.0, 1.0), lanczos_taps(), BLEND, *rows)
    in_strips(Job(motion.warp, arguments, ()), motion.tile_rows(shape[0]))
    assert_close(moved, reference.warp(past, field, lanczos_taps()))


@pytest.mark.parametrize("speed", [0, 0.3, 2.6, 11.2])
def test_match_finds_a_known_shift(speed):
    before, now = (filled(frame * 64, "int16") for frame in pan(data.gravel(), speed, 2))
    state = PlaneState(before, None, threads=1)
    run(state.take(before), 1)
    compensation = Compensation([state])
    compensation.remember()
    for band in range(BANDS):
        level = state.levels[band]
        state.next_estimates[band][...] = np.rint(level - reference.enlarge(state.levels[band + 1], level.shape))
    np.copyto(before, now)
    run(state.take(before), 1)
    run(compensation.jobs, 1)
    for part, truth in zip(compensation.fields[0], (speed, 0.4 * speed), strict=True):
        assert np.percentile(np.abs(part[:-3, :-3] - truth), 90) < 0.12


def test_sample_band():
    frames = [filled(patchwork((12, 37), seed=seed) * 64.0, "float32") for seed in range(3)]
    state = PlaneState(frames[0], None, threads=1)
    sampler, bands = Sampler(state, 0, (2, 4)), []
    for frame in frames:
        run([*state.take(frame), sampler.job()], 1)
        bands.append(frame - reference.enlarge(state.levels[1], frame.shape))
    centres = np.ix_([1, 3], [3, 7, 11, 15])
    for order, gain in enumerate((1, 2, 6)):
        expected = reference.window_mean(np.diff(bands, order, axis=0)[-1])[centres] / gain
        np.testing.assert_allclose(sampler.windows[order], expected, rtol=1e-4)
    np.testing.assert_array_equal(sampler.windows.brightness, state.levels[1][centres])
    diagonal = frame[::2, :-1:2] - frame[::2, 1::2] - frame[1::2, :-1:2] + frame[1::2, 1::2]
    np.testing.assert_allclose(sampler.windows.diagonal, np.abs(diagonal[centres]) / 2)


def test_the_bands_shares_of_white_noise():
    level = np.random.default_rng(0).normal(WHITE / 2, 1, (1024, 1024))
    for share in white_shares()[:4]:
        coarser = reference.reduce(level)
        assert np.var(level - reference.enlarge(coarser, level.shape)) == pytest.approx(share, rel=0.04)
        level = coarser
