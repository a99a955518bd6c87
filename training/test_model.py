"""What is trained is what runs: the PyTorch model against the kernels. These tests need the `train` extra."""

import subprocess
import sys
from importlib import resources

import numpy as np
import pytest
import torch

from rtfilter.temporal.network import OUTPUT_BOUNDS, Network, PlaneWeights, Weights, load_weights
from rtfilter_kernels.threads.pool import Program
from training.config import VIDEO
from training.footage import random_clip
from training.model import TorchModel
from training.pictures import PictureLibrary
from training.recording import LEVEL, Snapshot, play
from training.trainer import batch_of, inputs_of


def model_of(models, use):
    return TorchModel.of(models.video | getattr(models, use)).requires_grad_(False)


@pytest.mark.parametrize("use", PlaneWeights._fields)
@pytest.mark.parametrize("kind", Weights._fields)
def test_the_network_matches_the_kernels(kind, use):
    models, inputs = (
        getattr(load_weights(), kind),
        np.random.default_rng(0).normal(0, 0.5, (1, 5, 7, 64)).astype(np.float32),
    )
    network = Network(models.video, (5, 7), [(0, 35)])
    network.use(getattr(models, use))
    network.inputs[...] = inputs.reshape(35, -1)
    Program(network.jobs, 1)()
    raw, bounds = network.outputs[:, :24].reshape(35, 4, 6), np.array(OUTPUT_BOUNDS)[:, None]
    expected = model_of(models, use).corrections(torch.from_numpy(inputs))[0].flatten(2).permute(2, 0, 1)
    np.testing.assert_allclose(raw / np.hypot(1, raw / bounds), expected, atol=1e-3)


@pytest.mark.parametrize("method", ["temporal", "motion"])
def test_a_step_of_the_filter_matches_the_kernels(method):
    random, library, changes = np.random.default_rng(0), PictureLibrary(None), []
    for clip in (random_clip(library, random, VIDEO.mix) for _ in range(12)):
        if clip.noisy[0][0].dtype != np.uint8:
            continue
        for results, snapshots in play(clip, load_weights(), {0, len(clip.noisy) - 1}, method=method):
            for result, snapshot, models in zip(
                results, snapshots, (*load_weights(), load_weights().chroma), strict=True
            ):
                model = model_of(models, "still" if snapshot.is_reset else "video")
                stack = Snapshot(*(np.array([field]) for field in snapshot))
                corrections = model.corrections(inputs_of(stack.inputs, result.shape))
                expected = model.step(batch_of(stack, [0]), corrections, dct=method == "motion")[0][0] / LEVEL
                np.testing.assert_allclose(result[4:-4, 4:-4], expected.clamp(0, 255)[4:-4, 4:-4], atol=0.75)
                changes.append(np.abs(result - snapshot.frame / LEVEL).mean())
    assert max(changes) > 2  # so that a model which did nothing would fail


def test_a_few_steps_run_and_the_seed_decides_them(tmp_path):
    for name in "ab":
        subprocess.run([sys.executable, "-m", "training", "--quick", "--output", tmp_path / f"{name}.npz"], check=True)
    first, second = (dict(np.load(tmp_path / f"{name}.npz")) for name in "ab")
    np.testing.assert_equal(first, second)
    with np.load(resources.files("rtfilter.temporal") / "weights.npz") as stored:
        assert {name: array.shape for name, array in first.items()} == {name: stored[name].shape for name in stored}
    assert first["luma.video.last"].any()  # it starts at zero
    assert not np.array_equal(first["luma.still.last"], first["luma.video.last"])
