"""What is fitted is what runs: the twin against the kernels, with the shipped weights. Needs the `fit` extra."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from rtfilter.noise import weights
from rtfilter.noise.network import BOUNDS, Network
from rtfilter.noise.weights import Models, Weights, shipped
from rtfilter.video.temporal.stream import MotionStream, TemporalStream
from rtfilter_kernels.threads.pool import Program
from training.courses import VIDEO
from training.footage import random_clip
from training.pictures import Library
from training.recording import LEVEL, Snapshot, play
from training.training import batch_of, inputs_of
from training.twin import Twin


def twin_of(models, use):
    return Twin.of(models.video | getattr(models, use)).requires_grad_(False)


@pytest.mark.parametrize("use", Models._fields)
@pytest.mark.parametrize("kind", Weights._fields)
def test_the_model_is_its_twin(kind, use):
    models, inputs = getattr(shipped(), kind), np.random.default_rng(0).normal(0, 0.5, (1, 5, 7, 64)).astype(np.float32)
    model = Network(models.video, (5, 7), [(0, 35)])
    model.use(getattr(models, use))
    model.inputs[...] = inputs.reshape(35, -1)
    Program(model.jobs, 1)()
    raw, bounds = model.outputs[:, :24].reshape(35, 4, 6), np.array(BOUNDS)[:, None]
    expected = twin_of(models, use).corrections(torch.from_numpy(inputs))[0].flatten(2).permute(2, 0, 1)
    np.testing.assert_allclose(raw / np.hypot(1, raw / bounds), expected, atol=1e-3)


@pytest.mark.parametrize("kind", [TemporalStream, MotionStream])
def test_a_step_of_the_filter_is_its_twin(kind):
    random, library, changes = np.random.default_rng(0), Library(None), []
    for clip in (random_clip(library, random, VIDEO.mix) for _ in range(12)):
        if clip.noisy[0][0].dtype != np.uint8:
            continue
        for results, snapshots in play(clip, shipped(), {0, len(clip.noisy) - 1}, kind=kind):
            for result, snapshot, models in zip(results, snapshots, (*shipped(), shipped().chroma), strict=True):
                twin = twin_of(models, "still" if snapshot.afresh else "video")
                stack = Snapshot(*(np.array([field]) for field in snapshot))
                corrections = twin.corrections(inputs_of(stack.inputs, result.shape))
                expected = twin.step(batch_of(stack, [0]), corrections, dct=kind is MotionStream)[0][0] / LEVEL
                np.testing.assert_allclose(result[4:-4, 4:-4], expected.clamp(0, 255)[4:-4, 4:-4], atol=0.75)
                changes.append(np.abs(result - snapshot.frame / LEVEL).mean())
    assert max(changes) > 2  # so that a twin which did nothing would fail


def test_a_few_steps_run_and_the_seed_decides_them(tmp_path):
    for name in "ab":
        subprocess.run([sys.executable, "-m", "training", "--quick", "--output", tmp_path / f"{name}.npz"], check=True)
    first, second = (dict(np.load(tmp_path / f"{name}.npz")) for name in "ab")
    np.testing.assert_equal(first, second)
    with np.load(Path(weights.__file__).with_name("weights.npz")) as stored:
        assert {name: array.shape for name, array in first.items()} == {name: stored[name].shape for name in stored}
    assert first["luma.video.last"].any()  # it starts at zero
    assert not np.array_equal(first["luma.still.last"], first["luma.video.last"])
