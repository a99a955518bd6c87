"""Run the rounds of training. Each records the filter with the present weights, and then trains on the recordings."""

import multiprocessing
import pickle
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import torch

from rtfilter.temporal.network import PlaneWeights, Weights
from training.recording import record
from training.trainer import Trainer, true_noise

CHROMA_STEPS = 1.6  # times as many, since its planes are smaller
KEPT_ROUNDS = 6  # rounds
WARM_UP = 50  # steps


def fit(wallpapers, seed, config, starts=(None, None)):
    """Return the trained arrays for luma and for chroma.

    It uses two processes of one thread each on any machine, so that the seed decides the result.
    """
    trainers, began = [pickle.dumps(Trainer(seed, config, start)) for start in starts], time.monotonic()
    rounds, steps = config.rounds, config.steps
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), _use_one_thread) as pool,
    ):
        for round_index in range(rounds):
            files = [Path(folder, f"{round_index % KEPT_ROUNDS}-{worker}") for worker in range(2)]
            tasks = [
                pool.submit(_record, f, wallpapers, _weights(trainers), (seed, round_index, i), config)
                for i, f in enumerate(files)
            ]
            for task in tasks:
                task.result()
            tasks = [
                pool.submit(
                    _train,
                    trainer,
                    sorted(Path(folder).glob(f"*.{kind}")),
                    _rate_factors(round_index, rounds, count),
                    seed,
                    round_index,
                )
                for trainer, kind, count in zip(
                    trainers, Weights._fields, (steps, int(steps * CHROMA_STEPS)), strict=True
                )
            ]
            trainers, losses = zip(*(task.result() for task in tasks), strict=True)
            report = "; ".join(
                f"{k} filter {a:.3f}, map {b:.3f}" for k, (a, b) in zip(Weights._fields, losses, strict=True)
            )
            print(f"round {round_index + 1} of {rounds}, {time.monotonic() - began:.0f} s: {report}", flush=True)
    return [models.video for models in _weights(trainers)]


def _weights(trainers):
    """Return the trainers' present weights, for first frames and later ones alike."""
    return Weights(*(PlaneWeights(*[pickle.loads(trainer).model.arrays()] * 2) for trainer in trainers))


def _rate_factors(round_index, rounds, steps):
    """Return each step's share of the peak learning rate: a warm-up, a plateau, and a linear decay."""
    done = round_index * steps + np.arange(1, steps + 1)
    return np.minimum(done / WARM_UP, np.minimum(1.5 * (1 - done / (rounds * steps + 1)), 1))


def _use_one_thread():
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)


def _record(file, wallpapers, weights, seed, config):
    """Record one worker's clips, and save them with their true noise."""
    stacks = record(wallpapers, weights, seed, config)
    for kind in Weights._fields:
        labelled = [(stack, true_noise(stack)) for (owner, _), stack in stacks.items() if owner == kind]
        file.with_suffix(f".{kind}").write_bytes(pickle.dumps(labelled))


def _train(pickled, files, rate_factors, seed, round_index):
    """Train for one round. A new network first learns the noise alone: until then, filter errors say little."""
    trainer, stacks = pickle.loads(pickled), [stack for file in files for stack in pickle.loads(file.read_bytes())]
    losses = trainer.train(stacks, rate_factors, (seed, round_index), filtering=round_index > 0 or not trainer.is_new)
    return pickle.dumps(trainer), losses
