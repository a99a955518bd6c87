"""What is trained is what runs: the PyTorch model against the kernels. These tests need the `train` extra."""

import numpy as np
import pytest
import torch

from rtfilter.temporal.config import STEPS
from rtfilter.temporal.network import OUTPUT_BOUNDS, Network, PlaneWeights, Weights, load_weights
from rtfilter_kernels.threads.pool import Program
from training.batches import batch_of
from training.config import VIDEO
from training.footage import random_clip
from training.model import TorchModel
from training.pictures import PictureLibrary
from training.recording import LEVEL, play, stacked

LIBRARY = PictureLibrary(None)


def model_of(weights, use):
    return TorchModel.of(weights.video | getattr(weights, use)).requires_grad_(False)


@pytest.mark.parametrize("use", PlaneWeights._fields)
@pytest.mark.parametrize("kind", Weights._fields)
def test_the_network_matches_the_kernels(kind, use):
    weights, inputs = getattr(load_weights(), kind), np.random.default_rng(0).normal(0, 0.5, (1, 5, 7, 64)).astype("f4")
    network = Network(weights.video, (5, 7), [(0, 35)])
    network.use(getattr(weights, use))
    network.inputs[...] = inputs.reshape(35, -1)
    Program(network.jobs, 1)()
    raw, bounds = network.outputs[:, :24].reshape(35, 4, 6), np.array(OUTPUT_BOUNDS)[:, None]
    expected = model_of(weights, use).corrections(torch.from_numpy(inputs))[0].flatten(2).permute(2, 0, 1)
    np.testing.assert_allclose(raw.clip(-bounds, bounds), expected, atol=1e-3)


@pytest.mark.parametrize("method", STEPS)
def test_a_step_of_the_filter_matches_the_kernels(method, monkeypatch):
    monkeypatch.setattr("training.recording.INPUT_DTYPE", np.float32)  # as the kernels have them
    weights, changes = load_weights(), []
    if method == "fast":  # a snapshot does not say which network made its map
        weights = Weights(*(each._replace(video=each.video | each.fast) for each in weights))
    # At the border the model's DCT is only close to the kernel's. From the coarser bands, that reaches 8 samples in.
    inner = np.s_[8:-8, 8:-8] if method == "motion" else np.s_[:, :]
    for clip in (random_clip(LIBRARY, seed, VIDEO.mix) for seed in range(12)):
        if clip.noisy[0][0].dtype != np.uint8:
            continue
        results, snapshots = play(clip, weights, {0, len(clip.noisy) - 1}, method=method)
        for index, planes in snapshots.items():
            for number, (result, snapshot) in enumerate(zip(results[index], planes, strict=True)):
                use = "still" if snapshot.is_reset else "video"
                model = model_of(weights.chroma if number else weights.luma, use)
                batch = batch_of(stacked([snapshot]))
                expected = model.step(batch, model.corrections(batch.inputs), dct=method == "motion")[0][0] / LEVEL
                np.testing.assert_allclose(result[inner], expected.clamp(0, 255)[inner], atol=0.75)
                changes.append(np.abs(result - batch.levels[0][0].numpy() / LEVEL).mean())
    assert max(changes) > 2  # so that a model which did nothing would fail
