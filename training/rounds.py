"""The fit's rounds: in turn, record the filter at work and teach its twin from that."""

import multiprocessing
import pickle
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cv2
import numpy as np
import torch

from rtfilter.noise.weights import Models, Weights
from training.recording import record
from training.training import Pupil, true_noise

CHROMA_STEPS = 1.6  # times as many, since its planes are smaller
REMEMBERED = 6  # rounds
WARM_UP = 50  # steps


def fit(wallpapers, seed, course, starts=(None, None)):
    """Luma's arrays and chroma's. Two processes of one thread each on any machine, so that the seed decides them."""
    pupils, began = [pickle.dumps(Pupil(seed, course, start)) for start in starts], time.monotonic()
    rounds, steps = course.rounds, course.steps
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), _use_one_thread) as pool,
    ):
        for turn in range(rounds):
            files = [Path(folder, f"{turn % REMEMBERED}-{worker}") for worker in range(2)]
            tasks = [
                pool.submit(_record, f, wallpapers, _weights(pupils), (seed, turn, i), course)
                for i, f in enumerate(files)
            ]
            for task in tasks:
                task.result()
            tasks = [
                pool.submit(
                    _teach, pupil, sorted(Path(folder).glob(f"*.{kind}")), _paces(turn, rounds, count), seed, turn
                )
                for pupil, kind, count in zip(pupils, Weights._fields, (steps, int(steps * CHROMA_STEPS)), strict=True)
            ]
            pupils, losses = zip(*(task.result() for task in tasks), strict=True)
            told = "; ".join(
                f"{k} filter {a:.3f}, map {b:.3f}" for k, (a, b) in zip(Weights._fields, losses, strict=True)
            )
            print(f"round {turn + 1} of {rounds}, {time.monotonic() - began:.0f} s: {told}", flush=True)
    return [models.video for models in _weights(pupils)]


def _weights(pupils):
    """Each pupil serves for every frame."""
    return Weights(*(Models(*[pickle.loads(pupil).twin.arrays()] * 2) for pupil in pupils))


def _paces(turn, rounds, steps):
    done = turn * steps + np.arange(1, steps + 1)
    return np.minimum(done / WARM_UP, np.minimum(1.5 * (1 - done / (rounds * steps + 1)), 1))


def _use_one_thread():
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)


def _record(file, wallpapers, weights, seed, course):
    stacks = record(wallpapers, weights, seed, course)
    for kind in Weights._fields:
        taught = [(stack, true_noise(stack)) for (owner, _), stack in stacks.items() if owner == kind]
        file.with_suffix(f".{kind}").write_bytes(pickle.dumps(taught))


def _teach(pickled, files, paces, seed, turn):
    """A new pupil first learns the map alone: the filter's errors say little until that is roughly right."""
    pupil, stacks = pickle.loads(pickled), [stack for file in files for stack in pickle.loads(file.read_bytes())]
    losses = pupil.learn(stacks, paces, (seed, turn), filtering=turn > 0 or not pupil.is_new)
    return pickle.dumps(pupil), losses
