"""Turn recorded snapshots into batches of tensors, and work out the true noise in them."""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch

from rtfilter.temporal.features import FLAT
from rtfilter.temporal.noise_map import REGION, WHITE_SHARES
from rtfilter_kernels.temporal.kalman import UNIT_VARIANCE
from rtfilter_kernels.temporal.pyramid import SCALES
from training.model import bands_of, pyramid_of

TRUE_NOISE_RANGE = 9  # in logarithms, either side of the frame's level; inside the bound, where no gradient is left


class Batch(NamedTuple):
    """Several snapshots of square planes. The fields are those of `Snapshot`, with a tensor for each level."""

    levels: list
    predictions: list
    variances: list  # as shares of the noise's
    clean: torch.Tensor
    emphasis: torch.Tensor
    inputs: torch.Tensor
    log_level: torch.Tensor
    is_new: torch.Tensor
    is_reset: torch.Tensor
    first_remembered: torch.Tensor
    is_clean: torch.Tensor
    step: torch.Tensor


def batch_of(snapshots):
    """Return a batch of all the snapshots in a record array."""
    height = snapshots["clean"].shape[1]

    def pyramid(joined, finest):
        sides = [height >> level for level in range(finest, SCALES)]
        parts = np.split(joined, np.cumsum(np.square(sides))[:-1], axis=1)
        return [_tensor(part).view(-1, side, side) for part, side in zip(parts, sides, strict=True)]

    return Batch(
        levels=pyramid(snapshots["levels"], 0),
        predictions=pyramid(snapshots["predictions"], 0),
        variances=[variance / UNIT_VARIANCE for variance in pyramid(snapshots["variances"], 1)],
        **{name: _tensor(snapshots[name]) for name in Batch._fields[Batch._fields.index("clean") :]},
    )


def true_noise(snapshots):
    """Return what the network should say of each snapshot's noise, by scale and region."""
    found = []
    for part in np.array_split(snapshots, math.ceil(len(snapshots) / 16)):
        clean = _tensor(part["clean"])
        frame = _tensor(part["levels"][:, : clean[0].numel()]).view_as(clean)
        *bands, residue = bands_of(pyramid_of(frame - clean))
        energies = [*(band.square().mean(1) for band in bands), residue.square()]
        means = [region_means(energy, clean.shape[1]) for energy in energies]
        variances = torch.stack(means, 1) / torch.from_numpy(WHITE_SHARES).view(-1, 1, 1)
        step, log_level = (_tensor(part[name]).view(-1, 1, 1, 1) for name in ("step", "log_level"))
        found.append(
            ((variances + FLAT * step**2).log() - log_level).clamp(-TRUE_NOISE_RANGE, TRUE_NOISE_RANGE).numpy()
        )
    return np.concatenate(found)


def region_means(cells, side):
    """Return the mean of a band's values in each region of a square picture with this side."""
    pooling = _pooling(side, cells.shape[-1])
    return pooling @ cells @ pooling.T


def _tensor(array):
    return torch.from_numpy(array.astype(np.float32, order="C"))


@functools.cache
def _pooling(length, cells):
    """Return the matrix that takes the mean over each region, widened to three cells where it has fewer."""
    size = length / cells
    distances = ((torch.arange(length // REGION)[:, None] + 0.5) * REGION - (torch.arange(cells) + 0.5) * size).abs()
    return torch.nn.functional.normalize((distances < max(REGION / 2, 1.6 * size)).float(), p=1, dim=1)
