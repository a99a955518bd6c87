"""Train one network from snapshots: to estimate the true noise, and above all to make the filter's error small."""

import copy

import numpy as np
import torch

from training.batches import batch_of
from training.model import NOISE, TorchModel
from training.muon import Muon, descend
from training.objects import contrast_loss, sudden_objects, with_objects
from training.recording import LEVEL

# A batch has whole frames, up to so many samples. The error of a part would not do: its logarithm would weigh a
# calm part as much as one with a moving object, and the filter would learn to leave ghosts.
BATCH_SAMPLES = 10 * 128 * 128
LARGEST_BATCH = 24
RATE, CONSTANTS_RATE = 3e-3, 1e-2  # peak learning rates
# A network that fits its clips too closely guesses wildly at a camera unlike them all, and differently for each seed.
# So its weights decay quickly, and each snapshot's inputs are shifted at random by about this much.
WEIGHT_DECAY, INPUT_JITTER = 0.1, 0.03
ESTIMATE_WEIGHT, FORGETTING = 0.3, 0.12  # an estimate's error is paid for in 1 / (its variance + this) later frames
MAP_WEIGHT = 0.35
CORRECTION_PENALTY = 0.002  # a correction of how the noise is used must earn its size
GIVEN_SHARE = 0.06  # of snapshots are filtered with their true noise and no corrections, as when `noise=` is given
# The last steps leave the weights wherever their few clips have pushed them. So what is used is a moving average,
# whose memory is this share of all steps.
AVERAGED_SHARE = 1 / 14
DCT_EVERY = 7  # steps
LEAST_ERROR = (0.05 * LEVEL) ** 2  # does not show in deep frames


class Trainer:
    """A model with its optimisers, and the moving `average` of its weights, which is the result."""

    def __init__(self, seed, phase, start=None):
        """Start from nothing, or from the arrays in `start`, whose constants are then kept."""
        torch.manual_seed(seed)
        self.phase = phase
        self.model = model = TorchModel() if start is None else TorchModel.of(start)
        self.average = copy.deepcopy(model).requires_grad_(False)
        self._steps = 0
        inner = [layer.weight for layer in (model.first, *model.context_layers, *model.global_layers)]
        constants = [model.log_parameters, model.log_dct_factors, model.log_thresholds]
        for constant in constants:
            constant.requires_grad_(start is None)
        rest = [model.last.weight, model.last.bias, model.first.bias, *(layer.bias for layer in model.context_layers)]
        self._optimisers = (
            Muon([{"params": inner, "peak": RATE}], WEIGHT_DECAY),
            torch.optim.AdamW(
                [
                    {"params": rest, "peak": RATE, "weight_decay": WEIGHT_DECAY},
                    {"params": constants, "peak": CONSTANTS_RATE, "weight_decay": 0},
                ]
            ),
        )

    def train(self, recordings, rate_factors, seed, *, filtering):
        """Take a step at each of these shares of the peak learning rate, and return the mean filter and map losses.

        Each recording is a record array of snapshots, with their true noise. Unless `filtering`, only that is learnt.
        """
        random, losses = np.random.default_rng(seed), []
        sizes = np.array([len(snapshots) for snapshots, _ in recordings])
        for index, rate_factor in enumerate(rate_factors):
            snapshots, truths = recordings[random.choice(len(recordings), p=sizes / sizes.sum())]
            size = min(BATCH_SAMPLES // snapshots["clean"][0].size, LARGEST_BATCH)
            chosen = random.integers(len(snapshots), size=size)
            batch, truth = batch_of(snapshots[chosen]), torch.from_numpy(truths[chosen])
            jitter = random.normal(0, INPUT_JITTER, (size, 1, 1, batch.inputs.shape[-1])).astype(np.float32)
            corrections = self.model.corrections(batch.inputs + torch.from_numpy(jitter) * (batch.inputs != 0))
            map_loss, filter_loss = (corrections[:, NOISE] - truth).abs().mean(), torch.zeros(())
            if filtering:
                is_given = torch.from_numpy(random.random(size) < GIVEN_SHARE).view(-1, 1, 1, 1, 1)
                given = torch.zeros_like(corrections)
                given[:, NOISE] = truth
                used = torch.where(is_given, given, corrections)
                objects = sudden_objects(batch, truth, random)
                batch = with_objects(batch, objects)
                filter_loss = self._filter_loss(batch, objects, truth, used, dct=index % DCT_EVERY == 0)
            penalty = CORRECTION_PENALTY * corrections[:, NOISE + 1 :].square().mean()
            descend(self.model, filter_loss + MAP_WEIGHT * map_loss + penalty, self._optimisers, rate_factor)
            self._update_average()
            losses.append((filter_loss.item(), map_loss.item()))
        return np.mean(losses, axis=0)

    def _update_average(self):
        """Move the average toward the model. Its memory grows with the steps taken."""
        self._steps += 1
        for mean, weight in zip(self.average.parameters(), self.model.parameters(), strict=True):
            if weight.requires_grad:  # a constant that is kept may have a logarithm of -inf
                mean.lerp_(weight.detach(), 1 / (1 + AVERAGED_SHARE * self._steps))

    def _filter_loss(self, batch, objects, true_noise, corrections, *, dct):
        """Return the logarithm of the error against the input's, so that a decibel counts alike in every clip."""
        phase, is_clean = self.phase, batch.is_clean.bool()
        floor = phase.error_floor * batch.step**2 + LEAST_ERROR + phase.clean_error_floor * LEVEL**2 * is_clean
        weights = 1 + batch.emphasis

        def log_error(picture):
            squares = (picture - batch.clean).square()
            error = (weights * squares).mean((1, 2))
            if phase.clean_power != 2:
                half = phase.clean_power / 2
                error = torch.where(is_clean, ((squares + 1) ** half).mean((1, 2)) ** (1 / half) - 1, error)
            return (error + floor).log()

        pictures = batch.levels[0], *self.model.step(batch, corrections, dct=dct)
        before, result, estimate = map(log_error, pictures)
        lasting = ESTIMATE_WEIGHT / (batch.variances[0].mean((1, 2)) + FORGETTING)
        harm = (result - before - torch.where(is_clean, phase.clean_margin, 0)).relu()
        harm = phase.harm_weight * (1 + batch.is_reset) * harm
        lost = contrast_loss(objects, pictures[1] - batch.clean, true_noise)
        return (result - before + harm + lost + lasting * (estimate - before)).mean()
