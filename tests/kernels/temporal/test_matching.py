"""The sums behind block matching, against their plain references."""

import numpy as np
import pytest
from hypothesis import given

from rtfilter.temporal.motion import warp_weights
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import averaging, matching
from rtfilter_kernels.temporal.noise_map import CellMap
from rtfilter_kernels.temporal.warping import TILE
from tests.pictures import patchwork, seeds, shapes


def plain_match(frame, reference, shift):
    """Return a tile's fields after one Lucas-Kanade step from a whole shift. The reference is the shifted tile."""
    width, error = frame.shape[1], frame - reference[:, : frame.shape[1]]
    inner = np.s_[1:-1, 1 : min(width, TILE - 1)]
    gy, gx = (slope[inner].ravel() for slope in np.gradient(reference))
    slopes, before = np.array([gx, gy]), error.var() * error.size
    tensor, pull = slopes @ slopes.T, slopes @ (error[inner] - (error[inner].mean() if gx.size else 0)).ravel()
    damped = tensor + (matching.DAMPING * before + 1e-6) * np.eye(2)
    step = (matching.STEP_SIZE * np.linalg.solve(damped, pull)).clip(-1, 1)
    return *(shift + step), max(before - step @ pull, 0), *tensor.ravel()[[0, 1, 3]]


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@given(shape=shapes, seed=seeds)
def test_each_tile_is_refined_from_the_coarser_vector(dtype, shape, seed):
    rng, grid, shift = np.random.default_rng(seed), [-(-length // TILE) for length in shape], np.array([-3, 2])
    frame, reference = padded(shape, dtype), padded(shape, dtype)
    for plane in (frame, reference):
        plane[...] = np.rint(patchwork(shape, seed=seed) * 60.0 + rng.normal(0, 300, shape))
    averaging.fill_margins(reference, 0, len(reference))
    field, noise = np.zeros((3, *grid), np.float32), CellMap(padded((4, shape[1]), np.float32), 1 / 8)
    field[:2] = shift[:, None, None]  # as in the last frame, so that nothing is searched
    matches = np.zeros((grid[0], matching.MATCH_FIELDS * grid[1]), np.float32)
    taps = warp_weights(frame.dtype).taps
    limits = 0.0, 0.0, np.zeros((1, 1), np.float32), np.ones((1, 1), np.uint8)
    variance = padded(shape, np.uint8)
    search = matching.Search(reference, variance, noise, noise, *limits, taps, matches, matches, tuple(field))
    matching.match(frame, search, tuple(field / 2), 0, scratch(matching.SCRATCH_ROWS, TILE, dtype), 0, grid[0])

    frame, reference = (np.pad(plane.astype(float), 32, mode="edge") for plane in (frame, reference))
    for i, j in np.ndindex(*grid):
        y, x = (32 + max(min(TILE * index, length - TILE), 0) for index, length in zip((i, j), shape, strict=True))
        own, theirs = frame[y : y + TILE, x : x + min(shape[1], TILE)], reference[y + 2 :, x - 3 :][:TILE, :TILE]
        found, expected = matches[i].reshape(grid[1], -1)[j, : matching.BENEFIT], plain_match(own, theirs, shift)
        np.testing.assert_allclose(found[:2], expected[:2], atol=0.03)
        rounding = np.sqrt(own.size * expected[2]) / matching.SHRINK / 4 if dtype == "int16" else 0
        np.testing.assert_allclose(found[2:], expected[2:], atol=0.02 * max(expected[2:]) + 100 + rounding)
