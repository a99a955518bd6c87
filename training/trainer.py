"""Train one network from snapshots: to estimate the true noise, and above all to make the filter's error small."""

import functools

import numpy as np
import torch

from rtfilter.temporal.features import FLAT
from rtfilter.temporal.noise_map import WHITE_SHARES
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from training.config import REGION
from training.model import NOISE, TorchModel, bands_of, pyramid_of
from training.recording import LEVEL, Snapshot

FILTERED, MAP_ONLY = 8, 4  # snapshots in a step that go through the filter, and further ones that only test the map
RATE, CONSTANTS_RATE = 4e-3, 1e-2
ESTIMATE_WEIGHT, FORGETTING = 0.3, 0.12  # an estimate's error is paid for in 1 / (its variance + this) later frames
MAP_WEIGHT = 0.25
CORRECTION_PENALTY = 0.002  # a correction of the noise's use must earn its size
GIVEN_SHARE = 0.06  # are filtered with their true noise and no corrections, as when `noise=` is given
DCT_EVERY = 4  # steps
LEAST_ERROR = (0.05 * LEVEL) ** 2  # does not show in deep frames


class Trainer:
    """A model with its optimisers."""

    def __init__(self, seed, config, start=None):
        """Start from nothing, or from the arrays in `start`, whose filter constants are then kept."""
        torch.manual_seed(seed)
        self.config, self.is_new = config, start is None
        self.model = model = TorchModel() if self.is_new else TorchModel.of(start)
        inner = [layer.weight for layer in (model.first, *model.context_layers, *model.global_layers)]
        constants = [model.log_parameters, model.log_dct_factors, model.log_thresholds]
        for constant in constants:
            constant.requires_grad_(self.is_new)
        rest = [model.last.weight, model.last.bias, model.first.bias, *(layer.bias for layer in model.context_layers)]
        self._optimisers = (
            torch.optim.Muon([{"params": inner, "peak": RATE}], weight_decay=0.01, adjust_lr_fn="match_rms_adamw"),
            torch.optim.Adam([{"params": rest, "peak": RATE}, {"params": constants, "peak": CONSTANTS_RATE}]),
        )

    def train(self, stacks, rate_factors, seed, *, filtering):
        """Take a step at each of these shares of the peak learning rate, and return the mean filter and map losses."""
        random, losses = np.random.default_rng(seed), []
        sizes = np.array([len(stack.frame) for stack, _ in stacks])
        for index, rate_factor in enumerate(rate_factors):
            stack, truths = stacks[random.choice(len(stacks), p=sizes / sizes.sum())]
            chosen = random.integers(len(truths), size=FILTERED + MAP_ONLY)
            truth = torch.from_numpy(truths[chosen])
            corrections = self.model.corrections(inputs_of(stack.inputs[chosen], stack.frame.shape[1:]))
            map_loss, filter_loss = (corrections[:, NOISE] - truth).abs().mean(), torch.zeros(())
            if filtering:
                given = torch.from_numpy(random.random(FILTERED) < GIVEN_SHARE).view(-1, 1, 1, 1, 1)
                plain = torch.zeros_like(corrections[:FILTERED])
                plain[:, NOISE] = truth[:FILTERED]
                used = torch.where(given, plain, corrections[:FILTERED])
                filter_loss = self._filter_loss(batch_of(stack, chosen[:FILTERED]), used, dct=index % DCT_EVERY == 0)
            self._descend(
                filter_loss + MAP_WEIGHT * map_loss + CORRECTION_PENALTY * corrections[:, NOISE + 1 :].square().mean(),
                rate_factor,
            )
            losses.append((filter_loss.item(), map_loss.item()))
        return np.mean(losses, axis=0)

    def _filter_loss(self, batch, corrections, *, dct):
        """Return the logarithm of the error against the input's, so that a decibel counts alike in every clip."""
        is_clean = (batch.frame == batch.clean).flatten(1).all(1)
        floor = (
            self.config.error_floor * batch.step**2 + LEAST_ERROR + self.config.clean_error_floor * LEVEL**2 * is_clean
        )
        power = torch.where(is_clean, self.config.clean_power, 2).view(-1, 1, 1)
        before, result, estimate = (
            (_error(picture - batch.clean, power) + floor).log()
            for picture in (batch.frame, *self.model.step(batch, corrections, dct=dct))
        )
        lasting = ESTIMATE_WEIGHT / (batch.variances.mean(1) / UNIT_VARIANCE + FORGETTING)
        harm = (result - before - torch.where(is_clean, self.config.clean_margin, 0)).relu()
        return (
            result - before + self.config.harm_weight * (1 + batch.is_reset) * harm + lasting * (estimate - before)
        ).mean()

    def _descend(self, loss, rate_factor):
        self.model.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), 1.0, error_if_nonfinite=True)
        for optimiser in self._optimisers:
            for group in optimiser.param_groups:
                group["lr"] = rate_factor * group["peak"]
            optimiser.step()


def _error(differences, power):
    """Return the mean square of the differences. With a higher `power`, the large ones count for more."""
    return ((differences.square() + 1) ** (power / 2)).mean((1, 2)) ** (2 / power.flatten()) - 1


def batch_of(stack, chosen):
    return Snapshot(*(torch.from_numpy(field[chosen]).float() for field in stack))


def inputs_of(inputs, shape):
    return torch.from_numpy(inputs).float().unflatten(1, [length // REGION for length in shape])


def true_noise(stack):
    """Return what the network should say of each snapshot's noise, by scale and region."""
    found = []
    for chosen in np.array_split(np.arange(len(stack.frame)), len(stack.frame) // FILTERED + 1):
        batch = batch_of(stack, chosen)
        *bands, residue = bands_of(pyramid_of(batch.frame - batch.clean))
        energies = [*(band.square().mean(1) for band in bands), residue.square()]
        (height, width) = batch.frame.shape[1:]
        means = [_pooling(height, each.shape[1]) @ each @ _pooling(width, each.shape[2]).T for each in energies]
        variances = torch.stack(means, 1) / torch.from_numpy(WHITE_SHARES).view(-1, 1, 1)
        logs = (variances + FLAT * batch.step.view(-1, 1, 1, 1) ** 2).log() - batch.log_level.view(-1, 1, 1, 1)
        found.append(logs.clamp(-8, 8).numpy())
    return np.concatenate(found)


@functools.cache
def _pooling(length, cells):
    """Return the matrix that takes the mean over each region, widened to three cells where it has fewer."""
    size = length / cells
    distances = ((torch.arange(length // REGION)[:, None] + 0.5) * REGION - (torch.arange(cells) + 0.5) * size).abs()
    return torch.nn.functional.normalize((distances < max(REGION / 2, 1.6 * size)).float(), p=1, dim=1)
