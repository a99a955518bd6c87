"""Tests that run the examples in demo/ as a user would."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

import rtfilter
from tests.media.material import FFMPEG, NOISY, SOUND, ffmpeg, lumas, summary
from tests.pictures import gain, hills, noisy
from tests.programs import needs_aiortc, wine_lacks

ROOT = Path(__file__).parents[2]
needs_a_cluster = wine_lacks("the coarse clock of Windows, for whose tick Dask's scheduler waits")


def run(name, *arguments, **options):
    """Run one of the examples, and return what it prints."""
    command = [sys.executable, ROOT / "demo" / name, *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, timeout=600, **options).stdout


@pytest.fixture
def video(tmp_path):
    return ffmpeg(f"{NOISY} {SOUND} -c:v ffv1", tmp_path / "a b.mkv")


def test_ffmpeg_pipe(video, tmp_path):
    shutil.copy(FFMPEG, tmp_path / ("ffmpeg.exe" if os.name == "nt" else "ffmpeg"))
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    run("ffmpeg_pipe.py", video, tmp_path / "out.mkv", env=os.environ | {"PATH": path})
    assert len(lumas(tmp_path / "out.mkv")) == 12
    assert lumas(tmp_path / "out.mkv").std() < 0.5 * lumas(video).std()
    assert "Audio:" in summary(tmp_path / "out.mkv")


@needs_aiortc
def test_aiortc_track():
    before, after = map(float, re.findall(r"\d+\.\d", run("aiortc_track.py")))
    assert before == pytest.approx(10, rel=0.15)
    assert after < 4


@needs_a_cluster
def test_dask_videos(video, tmp_path):
    other = shutil.copy(video, tmp_path / "other.mkv")
    assert run("dask_videos.py", tmp_path / "clean", video, other).count("12 frames") == 2
    for name in (video.name, other.name):
        assert lumas(tmp_path / "clean" / name).std() < 0.5 * lumas(video).std()


@needs_a_cluster
def test_dask_raster_equals_the_whole_image(tmp_path):
    y, x = np.mgrid[:250, :330]
    raster = np.random.default_rng(0).normal(80 + 60 * ((x // 37 + y // 29) % 2), 8).astype(np.uint8)
    np.save(tmp_path / "in.npy", raster)
    run("dask_raster.py", tmp_path / "in.npy", tmp_path / "out.npy", "82")  # This leaves tiles of 4 and 2 pixels.
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), rtfilter.lee(raster, rtfilter.estimate_noise(raster)))


@pytest.mark.slow
@needs_a_cluster
def test_dask_stack_larger_than_the_memory_of_both_workers(tmp_path):
    clean = hills(shape=(256, 512))
    chunks = 27
    frames = noisy(np.stack([clean] * 64), 10, dtype="float64")
    source = zarr.create_array(tmp_path / "in", shape=(64 * chunks, 256, 512), chunks=frames.shape, dtype="float64")
    source[:64] = frames
    for chunk in range(1, chunks):  # the same again, without filling the disk
        shutil.copytree(tmp_path / "in/c/0", tmp_path / f"in/c/{chunk}", copy_function=os.link)
    assert source.nbytes > 2 * 900e6
    run("dask_stack.py", tmp_path / "in", tmp_path / "out", "900MB")
    result = zarr.open_array(tmp_path / "out")
    assert (result.shape, result.nchunks_initialized) == (source.shape, result.nchunks)
    assert gain(clean, frames, result[-64:]) > 15
    shutil.rmtree(tmp_path / "out")
