"""The second pass of `best` against a plain three-dimensional transform."""

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st

from rtfilter.video.best.spectrum import basis_for
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import maps, wiener
from rtfilter_kernels.threads.pool import split
from tests.kernels.temporal import reference
from tests.pictures import patchwork, seeds


def plain(noisy, pilots, basis, noise, variance):
    """`noise` is (layer, row of groups, group)."""
    (frames, height, width), (down, groups) = noisy.shape, variance.shape

    def widened(stack):
        rows = np.pad(stack.astype(float), ((0, 0), (4, 4 * down + 4 - height), (0, 0)), mode="reflect")
        return np.pad(rows, ((0, 0), (0, 0), (4, 4 * groups + 4 - width)), mode="edge")

    def by_block(values):
        return np.pad(values, 1, mode="edge")

    noisy, pilots, layers = widened(noisy), widened(pilots), np.array([by_block(layer) for layer in noise])
    apart = (pilots - pilots[basis.centre]).reshape(frames, -1, groups + 2, 4)
    energy = np.square(apart).mean(axis=3, keepdims=True)
    misfit = (apart * energy / (energy + wiener.MISFIT * layers[1].repeat(4, 0)[..., None])).reshape(noisy.shape)
    noisy = noisy - misfit
    pilots = pilots - misfit
    trusts = 1 / (1 + by_block(wiener.PILOT_TRUST * frames * variance / 255) ** 2)
    own, pilot_weights, factors = np.split(basis.through_time, [frames, 2 * frames], axis=1)
    total, weights = np.zeros((2, *noisy.shape[1:]))
    for i, j in np.ndindex(down + 1, groups + 1):
        block = np.s_[..., 4 * i : 4 * i + 8, 4 * j : 4 * j + 8]
        spectrum, pilot = (
            scipy.fft.dctn(np.tensordot(rows, stack[block], 1), axes=(1, 2), norm="ortho")
            for rows, stack in ((own, noisy), (pilot_weights, pilots))
        )
        variances = factors[..., None] * (basis.scales @ layers[:, i + 1, j]).reshape(8, 8)
        gains = pilot**2 / (pilot**2 + variances)
        kept, shares = gains * spectrum, own[:, basis.centre, None, None]
        kept[0] += trusts[i + 1, j] * (pilot[0] - kept[0])
        kept[0, 0, 0] = pilot[0, 0, 0]
        weight = np.outer(wiener.TAPER, wiener.TAPER) / np.sum((shares * gains) ** 2 * variances)
        total[block] += weight * scipy.fft.idctn((shares * kept).sum(axis=0), norm="ortho")
        weights[block] += weight
    return (total / weights)[4 : 4 + height, 4 : 4 + width]


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@settings(max_examples=12)
@given(
    shape=st.tuples(st.integers(1, 22), st.sampled_from([1, 7, 64, 247, 249, 270])),
    frames=st.integers(1, 7),
    seed=seeds,
)
def test_filter_stack(dtype, shape, frames, seed):
    rng, (height, width) = np.random.default_rng(seed), shape
    pilots = np.rint(patchwork(shape, seed=seed) * 50.0 + rng.normal(0, 200, (frames, *shape)))
    noisy = np.rint(pilots + rng.normal(0, 400, pilots.shape))
    stack = wiener.Stack(*(padded((frames * height, width), dtype, wiener.MARGIN) for _ in range(2)))
    for part, values in zip(stack, (noisy, pilots), strict=True):
        part[...] = values.reshape(-1, width)
        wiener.copy_with_margins(part, part, 0, len(part))
    cells, regions = [-(-n // 4) for n in shape], rng.uniform(1, 3, (*(-(-n // 16) for n in shape), 4)) * 300**2
    noise, variance = maps.CellMap(padded((4 * len(regions), cells[1]), np.float32), 1 / 4), padded(cells, np.uint8)
    maps.spread(np.float32(regions.reshape(-1, 4)), 0, noise, 0, len(regions))
    variance[...] = rng.integers(5, 255, cells)
    basis, out = basis_for(frames, seed % frames, 0.3), np.empty(shape, dtype)
    room = scratch(5, wiener.GROUPS, np.float32), scratch(wiener.scratch_rows(frames), wiener.GROUPS, np.float32)
    for strip in split(cells[0], 3):
        wiener.filter_stack(out, stack, basis, noise, variance, 1.5, *room, *strip)
    expected = plain(noisy, pilots, basis, 1.5 * reference.at_cells(regions, 1 / 4, cells), variance)
    np.testing.assert_allclose(out, expected, rtol=0, atol=0.6 if dtype == "int16" else 0.1)
