"""The kernels of `best` against their plain references."""

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

from rtfilter.temporal.noise_map import SCALE_SHARES
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import averaging, noise_map, wiener
from rtfilter_kernels.temporal.averaging import NoisyAndPilot
from rtfilter_kernels.threads.pool import split
from tests.kernels.temporal import reference
from tests.pictures import patchwork, seeds, shapes

every_state = pytest.mark.parametrize("dtype", ["int16", "float32"])


def plain_wiener(noisy, pilot, noise, pilot_variance):
    """Filter block by block. `noise` is shaped (layer, row of groups, group)."""
    (height, width), (down, groups) = noisy.shape, pilot_variance.shape

    def widened(plane):
        rows = np.pad(plane.astype(float), ((4, 4 * down + 4 - height), (0, 0)), mode="reflect")
        return np.pad(rows, ((0, 0), (4, 4 * groups + 4 - width)), mode="edge")

    noisy, pilot = widened(noisy), widened(pilot)
    layers, pilot_weights = (
        np.pad(noise, ((0, 0), (1, 1), (1, 1)), mode="edge"),
        1 / (1 + np.pad(pilot_variance, 1, mode="edge") ** 2),
    )
    total, weights = np.zeros((2, *noisy.shape))
    for i, j in np.ndindex(down + 1, groups + 1):
        block = np.s_[4 * i : 4 * i + 8, 4 * j : 4 * j + 8]
        spectrum, guide = (scipy.fft.dctn(plane[block], norm="ortho") for plane in (noisy, pilot))
        variances = (SCALE_SHARES @ layers[:, i + 1, j]).reshape(8, 8)
        gains = guide**2 / (guide**2 + variances)
        kept = gains * spectrum + pilot_weights[i + 1, j] * (guide - gains * spectrum)
        kept[0, 0] = guide[0, 0]
        weight = np.outer(wiener.TAPER, wiener.TAPER) / np.sum(gains**2 * variances)
        total[block] += weight * scipy.fft.idctn(kept, norm="ortho")
        weights[block] += weight
    return (total / weights)[4 : 4 + height, 4 : 4 + width]


def pictures_of(scene, dtype, rng):
    pilot = np.rint(scene + rng.normal(0, 200, scene.shape))
    pictures = NoisyAndPilot(*(padded(scene.shape, dtype, wiener.MARGIN) for _ in range(2)))
    for part, values in zip(pictures, (np.rint(pilot + rng.normal(0, 400, scene.shape)), pilot), strict=True):
        part[...] = values
        averaging.copy_with_margins(part, part, 0, len(part))
    return pictures


def random_map(shape, side, rng):
    """Return a noise map for cells of that side: as the kernels take it, and as (layer, row, cell)."""
    cells, regions = [-(-n // side) for n in shape], rng.uniform(1, 3, (*(-(-n // 16) for n in shape), 4)) * 300**2
    noise = noise_map.CellMap(padded((4 * len(regions), cells[1]), np.float32), side / 16)
    noise_map.upsample(np.float32(regions.reshape(-1, 4)), 0, noise, 0, len(regions))
    return noise, reference.at_cells(regions, side / 16, cells)


@every_state
@settings(max_examples=12)
@given(shape=st.tuples(st.integers(1, 22), st.sampled_from([1, 7, 64, 247, 249, 270])), seed=seeds)
def test_filter_blocks(dtype, shape, seed):
    rng, out = np.random.default_rng(seed), np.empty(shape, dtype)
    pictures, (noise, layers) = pictures_of(patchwork(shape, seed=seed) * 50.0, dtype, rng), random_map(shape, 4, rng)
    variance = padded(layers.shape[1:], np.uint8)
    variance[...] = rng.integers(5, 255, variance.shape)
    workspace = scratch(5, wiener.GROUPS, np.float32), scratch(wiener.SCRATCH_ROWS, wiener.GROUPS, np.float32)
    for strip in split(len(variance), 3):
        wiener.filter_blocks(
            out, pictures, noise, SCALE_SHARES, variance, wiener.Factors(1.5, 0.02), *workspace, *strip
        )
    expected = plain_wiener(*pictures, 1.5 * layers, 0.02 * variance)
    np.testing.assert_allclose(out, expected, rtol=0, atol=0.6 if dtype == "int16" else 0.1)


@every_state
@given(shape=shapes, seed=seeds)
def test_add_frame(dtype, shape, seed):
    rng, scene = np.random.default_rng(seed), patchwork(shape, seed=seed) * 50.0
    (noise, layers), mean = random_map(shape, 2, rng), pictures_of(scene, dtype, rng)
    wanted, weights = pictures_of(scene, dtype, rng).pilot, padded(layers.shape[1:], np.float32)
    weights[...], sums, total = 1, np.array(mean, float), 1
    for view in (scene, np.roll(scene, 3, axis=1)):
        moved, rows = pictures_of(view, dtype, rng), scratch(averaging.SCRATCH_ROWS, weights.shape[1], np.float32)
        for strip in split(len(weights), 3):
            averaging.add_frame(moved, wanted, mean, weights, noise, rows, *strip)
        apart = moved.pilot.astype(float) - wanted
        misfit = (
            reference.window_mean(reference.cell_energy(apart), averaging.CENTRE_WEIGHT)
            / (layers[averaging.MISMATCH_BAND])
        )
        fit = reference.per_sample(1 / (1 + misfit), shape)
        sums, total = sums + fit * (np.array(moved) - (1 - fit) * apart), total + fit
    np.testing.assert_allclose(np.array(mean), sums / total, rtol=0, atol=2 if dtype == "int16" else 0.05)
