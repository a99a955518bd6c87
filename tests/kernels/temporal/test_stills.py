"""The kernels that filter single pictures, against their plain references."""

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

from rtfilter.temporal.noise_map import SCALE_SHARES
from rtfilter.temporal.stills import DRAFT, FINAL, TABLES
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import collaborative, grouping
from rtfilter_kernels.temporal.averaging import NoisyAndPilot
from rtfilter_kernels.temporal.dct8 import TAPER
from tests.pictures import patchwork, seeds

shapes = st.tuples(st.integers(8, 44), st.integers(8, 44))


def picture(shape, seed, sigma):
    plane = padded(shape, np.float32)
    plane[...] = patchwork(shape, seed=seed) + np.random.default_rng([seed, sigma]).normal(0, sigma, shape)
    return plane


def corners(shape):
    starts = [sorted({*range(0, length - 8, grouping.STEP), length - 8}) for length in shape]
    return np.array([[(y, x) for x in starts[1]] for y in starts[0]])


def groups_of(guide, members):
    """Return the groups as the kernels store them, and as a list of each one's corners."""
    places = corners(guide.shape)
    stored = np.zeros((len(places), places.shape[1] * grouping.GROUP_FIELDS), np.int8)
    grouping.find_groups(guide, members, stored, scratch(grouping.SCRATCH_ROWS, 32, np.int32), 0, len(stored))
    pairs = zip(places.reshape(-1, 2), stored.reshape(-1, grouping.GROUP_FIELDS), strict=True)
    return stored, [corner + group[1 : 1 + 2 * group[0]].reshape(-1, 2)[:, ::-1] for corner, group in pairs]


def haar(size):
    if size == 1:
        return np.ones((1, 1))
    return np.vstack([np.kron(haar(size // 2), [1, 1]), np.kron(np.eye(size // 2), [1, -1])]) / 2**0.5


@settings(max_examples=10)
@given(shape=shapes, seed=seeds, members=st.sampled_from([16, 32]))
def test_find_groups(shape, seed, members):
    guide = picture(shape, seed, 5)
    blocks = np.lib.stride_tricks.sliding_window_view(guide.astype(float), (8, 8))
    for group in groups_of(guide, members)[1]:
        (y, x), reach = group[0], grouping.REACH
        mismatches = np.square(blocks - blocks[y, x]).sum(axis=(2, 3))
        nearby = np.sort(mismatches[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach], axis=None)
        assert len(group) == len({*map(tuple, group)}) == min(members, 2 ** int(np.log2(len(nearby))))
        np.testing.assert_allclose(mismatches[*group.T], nearby[: len(group)], rtol=2**-12)  # a key's precision


def test_a_group_starts_with_its_reference_among_blocks_that_are_all_the_same():
    flat = padded((30, 40), np.float32)
    firsts = [group[0] for group in groups_of(flat, 16)[1]]
    np.testing.assert_array_equal(firsts, corners(flat.shape).reshape(-1, 2))


@pytest.mark.parametrize("shrinkage", [DRAFT.shrinkage, FINAL.shrinkage])
@settings(max_examples=10)
@given(shape=shapes, seed=seeds)
def test_filter_groups(shrinkage, shape, seed):
    images = NoisyAndPilot(picture(shape, seed, 10), picture(shape, seed, 2))
    stored, groups = groups_of(images.pilot, 16)
    variances = np.random.default_rng(seed).uniform(50, 200, (3, 3, 4)).astype(np.float32)
    mean, out = collaborative.Mean(padded(shape, np.float32), padded(shape, np.float32)), np.empty(shape, np.float32)
    rows = scratch(collaborative.SCRATCH_ROWS, collaborative.AREA, np.float32)
    collaborative.filter_groups(
        images, stored, variances.reshape(3, -1), 16, shrinkage, TABLES, mean, rows, 0, len(stored)
    )
    collaborative.finish_mean(mean, out, 0, len(out))

    sums, weights = np.zeros((2, *shape))
    for group in groups:
        blocks, across = [np.s_[y : y + 8, x : x + 8] for y, x in group], haar(len(group))
        noisy, pilot = (
            np.tensordot(across, scipy.fft.dctn([image[block] for block in blocks], axes=(1, 2), norm="ortho"), 1)
            for image in images
        )
        noise = (SCALE_SHARES @ variances[*(group[0] + 4) // 16]).reshape(8, 8)
        power = shrinkage.pilot_weight * pilot**2
        power += shrinkage.own_weight * np.maximum(noisy**2 - shrinkage.threshold * noise, 0)
        gains = power / (power + noise)
        kept = gains * noisy
        kept[0, 0, 0] = pilot[0, 0, 0]
        weight = np.outer(TAPER, TAPER) / np.sum(gains**2 * noise)
        for block, samples in zip(
            blocks, scipy.fft.idctn(np.tensordot(across.T, kept, 1), axes=(1, 2), norm="ortho"), strict=True
        ):
            sums[block] += weight * samples
            weights[block] += weight
    np.testing.assert_allclose(out, sums / weights, atol=0.02)
    assert not np.any(mean)
