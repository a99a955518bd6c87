"""Tests of `denoise` on Dask arrays."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from rtfilter import denoise
from rtfilter.arrays import lazy
from tests.footage import without_background
from tests.pictures import gain, hills, noisy


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(lazy, "BLOCK_BYTES", 1)


def static_scene(frames):
    """Return a clean and a noisy stack of a static scene, where a filter gains longest and chunking costs most."""
    clean = np.stack([hills() + np.random.default_rng(1).normal(0, 8, (96, 128))] * frames)
    return clean, noisy(clean, 10)


@pytest.mark.parametrize("method", ["temporal", "motion", "best"])
@pytest.mark.slow
def test_chunks_cost_little_but_the_longer_background(method):
    clean, stack = static_scene(5 * lazy.LEAD_IN + 1)
    array = da.from_array(stack, chunks=(7, 50, 50))
    result = denoise(array, method, time_axis=0)
    assert (result.chunks, result.dtype) == (array.chunks, array.dtype)
    whole, chunked = denoise(stack, method, time_axis=0), result.compute()
    assert (chunked != whole).any()
    with without_background():
        short = denoise(stack, method, time_axis=0)
    assert gain(clean, short, chunked) > 0
    assert gain(clean, whole, chunked) > -1.2


def test_nothing_is_read_until_the_result_is_wanted():
    def unreadable(block):
        raise OSError("read")

    array = da.zeros((9, 32, 32), chunks=3).map_blocks(unreadable, meta=np.empty((0, 0, 0)))
    result = denoise(xr.DataArray(array, dims=("time", "y", "x")), dtype="float32")
    assert isinstance(result.data, da.Array) and result.dtype == np.float32
    with pytest.raises(OSError, match="read"):
        result.compute()


@pytest.mark.parametrize("frames", [1, 3, 2 * lazy.LEAD_IN + 1])
def test_a_stack_of_any_length_keeps_its_frames_in_place(frames):
    stack = np.broadcast_to(np.arange(frames, dtype=np.uint8), (20, 24, frames))
    result = denoise(da.from_array(stack, chunks=2), time_axis=2, strength=0)
    np.testing.assert_array_equal(result.compute(), stack)


def test_a_huge_frame_goes_in_tiles_that_leave_no_seam(monkeypatch):
    monkeypatch.setattr(lazy, "LARGEST_FRAME", 1)
    monkeypatch.setattr(lazy, "TILE", 256)
    clean = hills(shape=(530, 600))
    image = noisy(clean, 10)
    whole, tiled = denoise(image), denoise(da.from_array(image, chunks=100)).compute()
    assert (tiled != whole).any()
    assert gain(clean, whole, tiled) > -0.3
    assert gain(clean[:, 254:258], whole[:, 254:258], tiled[:, 254:258]) > -0.5
