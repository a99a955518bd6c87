"""Run the rounds of training. Each trains on the latest recordings of the filter, and meanwhile makes the next ones.

All that a round makes is saved in the run's folder, so a run that is stopped goes on from its last whole round.
"""

import functools
import gc
import multiprocessing
import pickle
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import cv2
import numpy as np
import torch

from rtfilter.temporal.network import PlaneWeights, Weights
from training.batches import true_noise
from training.footage import random_clip
from training.pictures import PictureLibrary
from training.recording import play, record
from training.trainer import Trainer

WORKERS = 2  # of one thread each on any machine, so that the seed alone decides the result
PARTS = range(6)  # of a round's recording or validation, which fill the time that training leaves a worker
KEPT_ROUNDS = 10  # The number of different clips limits the fit, but older ones come from weights that are too poor.
VALIDATED_ROUNDS = 4  # the last; until then, the learning rate is too high for the weights to be the best
WARM_UP = 50  # steps
TRAINING, VALIDATION = range(2)  # these start the seeds of clips, so that no clip is in both sets
VALIDATION_FLOOR = 0.15  # in squared 8-bit levels; a smaller error does not show, and a clean input has none at all


class Checkpoint(NamedTuple):
    """The state of one phase after some rounds."""

    trainers: list  # for luma and for chroma, pickled, since a pool would share live tensors between processes
    rounds: int = 0
    validated: tuple = ()  # for each validated round, its score and its arrays for luma and for chroma


def train_phase(folder, wallpapers, seed, phase, starts=(None, None)):
    """Train one phase, or the rest of it. Return the arrays of the round that validates best, and all scores."""
    saved, began = folder / f"{phase.name}.pickle", time.monotonic()
    if saved.exists():
        state = pickle.loads(saved.read_bytes())
    else:
        state = Checkpoint([pickle.dumps(Trainer(seed, phase, start)) for start in starts])
    with ProcessPoolExecutor(WORKERS, multiprocessing.get_context("spawn"), _prepare_worker) as pool:

        def start_recording(index):
            parts = PARTS if index < phase.rounds else ()
            return _start(pool, _record, parts, folder, wallpapers, seed, phase, index, _arrays_of(state.trainers))

        if not state.rounds:
            _results(start_recording(0))
        for index in range(state.rounds, phase.rounds):
            # A new network first learns the noise alone, since the filter's errors say little until that is near.
            filtering = index > 0 or starts[0] is not None
            kinds = zip(Weights._fields, state.trainers, strict=True)
            training = _start(pool, _train, kinds, folder, seed, index, filtering)
            _results(start_recording(index + 1))
            trainers, losses = zip(*_results(training), strict=True)
            validated, report = state.validated, f"filter and map losses {np.round(losses, 3).tolist()}"
            if index >= phase.rounds - VALIDATED_ROUNDS:
                arrays = _arrays_of(trainers)
                gains = _results(_start(pool, _validate, PARTS, folder, wallpapers, phase, arrays))
                validated = (*validated, (float(np.concatenate(gains).mean()), arrays))
                report += f", validation {validated[-1][0]:.3f} dB"
            state = Checkpoint(trainers, index + 1, validated)
            _write_atomically(saved, pickle.dumps(state))
            _delete_recordings(folder, phase, up_to=index + 2 - KEPT_ROUNDS)
            print(
                f"{phase.name}, round {index + 1} of {phase.rounds}, {time.monotonic() - began:.0f} s: {report}",
                flush=True,
            )
    _delete_recordings(folder, phase, up_to=phase.rounds)
    scores, arrays = zip(*state.validated, strict=True)
    return arrays[int(np.argmax(scores))], scores


def _start(pool, function, shares, *arguments):
    """Have the pool call a function once for each share of the work."""
    return [pool.submit(function, share, *arguments) for share in shares]


def _results(tasks):
    return [task.result() for task in tasks]


def _prepare_worker():
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    gc.freeze()  # or each collection would search all of PyTorch's objects, which takes a tenth of a recording's time


def _arrays_of(trainers):
    """Return each pickled trainer's weights, rounded as they will be stored."""
    averages = (pickle.loads(each).average.arrays() for each in trainers)
    return [{name: array.astype(np.float16).astype(np.float32) for name, array in each.items()} for each in averages]


def _as_weights(arrays):
    """Return weights that use these networks for all frames and methods alike."""
    return Weights(*(PlaneWeights(each, each, each) for each in arrays))


def _record(part, folder, wallpapers, seed, phase, index, arrays):
    """Record one part of a round's clips, and save the snapshots with their true noise."""
    phase_number = PlaneWeights._fields.index(phase.name)
    seeds = [(TRAINING, seed, phase_number, index, clip) for clip in range(part, phase.clips, len(PARTS))]
    recordings = record(_library(wallpapers, validation=False), _as_weights(arrays), seeds, phase.mix, phase.method)
    for (kind, height), snapshots in recordings.items():
        stem = f"{phase.name}-{index:02}-{kind}-{height}-{part}"
        np.save(folder / f"{stem}.snapshots.npy", snapshots)
        np.save(folder / f"{stem}.noise.npy", true_noise(snapshots))


def _train(share, folder, seed, index, filtering):
    """Train one kind of plane's network for a round, on the recordings of the last few."""
    kind, trainer = share[0], pickle.loads(share[1])
    phase, recordings = trainer.phase, []
    for kept in range(max(index + 1 - KEPT_ROUNDS, 0), index + 1):
        for file in sorted(folder.glob(f"{phase.name}-{kept:02}-{kind}-*.snapshots.npy")):
            noise = file.with_name(file.name.replace("snapshots", "noise"))
            recordings.append((np.load(file, mmap_mode="r"), np.load(noise)))
    rate_factors = _rate_factors(index, phase.rounds, phase.steps[kind])
    losses = trainer.train(recordings, rate_factors, (seed, index), filtering=filtering)
    return pickle.dumps(trainer), losses


def _rate_factors(index, rounds, steps):
    """Return each step's share of the peak learning rate in one round: a warm-up, a plateau, and a linear decay."""
    done = index * steps + np.arange(1, steps + 1)
    return np.minimum(done / WARM_UP, np.minimum(1.5 * (1 - done / (rounds * steps + 1)), 1))


def _validate(part, folder, wallpapers, phase, arrays):
    """Return the decibels that the real filter gains on each validation clip of one part."""
    cache = folder / f"{phase.name}-validation-{part}.pickle"
    if not cache.exists():
        library, numbers = _library(wallpapers, validation=True), range(part, phase.validation_clips, len(PARTS))
        _write_atomically(cache, pickle.dumps([random_clip(library, (VALIDATION, n), phase.mix) for n in numbers]))
    gains = []
    for clip in pickle.loads(cache.read_bytes()):
        results, _ = play(clip, _as_weights(arrays), method=phase.method)
        gains.append(np.mean(_decibels(results, clip.clean) - _decibels(clip.noisy, clip.clean)))
    return gains


def _decibels(frames, clean):
    """Return each frame's PSNR over all planes, but for a constant."""
    errors = []
    for planes, truths in zip(frames, clean, strict=True):
        differences = [np.subtract(*pair, dtype=np.float32).ravel() for pair in zip(planes, truths, strict=True)]
        errors.append(np.square(np.concatenate(differences)).mean())
    return -10 * np.log10(np.array(errors) + VALIDATION_FLOOR)


def _delete_recordings(folder, phase, *, up_to):
    for index in range(up_to):
        for file in folder.glob(f"{phase.name}-{index:02}-*.npy"):
            file.unlink()


def _write_atomically(path, content):
    partial = path.with_suffix(".partial")
    partial.write_bytes(content)
    partial.replace(path)


_library = functools.cache(PictureLibrary)
