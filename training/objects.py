"""Add small things to a batch that have only just appeared, such as a ball or faint moving fingers.

The noise map is updated only every few frames, so it must leave room for what it has not seen. Simulated scenes seldom
teach that: few of their objects are near the limit of what shows through the noise, and those weigh little.
"""

import numpy as np
import torch

from rtfilter.temporal.noise_estimation import SETTLING_FRAMES
from rtfilter.temporal.noise_map import REGION
from rtfilter_kernels.temporal.features import FRAME_COLUMN, FrameFeatures
from training.model import pyramid_of
from training.recording import LEVEL

SHARE = 0.7  # of the snapshots get an object, among those whose map is no longer updated on every frame
WAVE_SHARE = 0.4  # of the objects are patches of stripes, and the others are spots
SPOT_RADII, WAVE_RADII, PERIODS = (0.8, 2), (5, 12), (6, 20)  # in samples
SPOT_PEAKS, WAVE_PEAKS = (5, 12), (1.2, 3)  # in sigmas of the noise around them
# That sigma is the highest in the bands where objects lie, so that they are as easy to see in coarse noise as in white.
OWN_BANDS, LEAST_SIGMA = 3, 2 * LEVEL


def sudden_objects(batch, true_noise, random):
    """Return a picture for each snapshot, which is black but for one object or none."""
    count, side, _ = batch.clean.shape
    is_wave = random.random(count) < WAVE_SHARE
    radii, peaks = (
        np.where(is_wave, random.uniform(*wave, count), random.uniform(*spot, count))
        for wave, spot in ((WAVE_RADII, SPOT_RADII), (WAVE_PEAKS, SPOT_PEAKS))
    )
    centres = random.uniform(0, side, (2, count))
    rows, columns = (centres // REGION).astype(int)
    noise = torch.nn.functional.max_pool2d(true_noise[:, :OWN_BANDS].amax(1), 3, 1, 1)[range(count), rows, columns]
    peaks *= ((noise + batch.log_level) / 2).exp().clamp(min=LEAST_SIGMA).numpy() * random.choice([-1, 1], count)
    inverse_ages = batch.inputs[:, 0, 0, FRAME_COLUMN + FrameFeatures._fields.index("inverse_age")]
    is_settled = (1 / inverse_ages).round() > SETTLING_FRAMES  # the inputs are stored as half floats
    is_chosen = (random.random(count) < SHARE) & (is_settled * batch.is_new * (1 - batch.is_clean)).bool().numpy()

    angles = random.uniform(0, np.pi, count)
    frequencies = is_wave * 2 * np.pi / random.uniform(*PERIODS, count) * np.array([np.sin(angles), np.cos(angles)])
    offsets = np.arange(side) - centres[..., None]
    # A Gabor patch is the real part of a product of one complex profile down and one across.
    profiles = np.exp(-0.5 * np.square(offsets / radii[:, None]).clip(max=40) + 1j * frequencies[..., None] * offsets)
    down, across = torch.from_numpy((profiles * is_chosen[:, None]).astype(np.complex64))
    return (down[:, :, None] * across[:, None]).real * torch.from_numpy(np.float32(peaks)).view(-1, 1, 1)


def with_objects(batch, objects):
    """Return the batch with the objects in its frames and their truths, but not in its predictions."""
    levels = [level + added for level, added in zip(batch.levels, pyramid_of(objects), strict=True)]
    return batch._replace(levels=levels, clean=batch.clean + objects)


def share_lost(objects, errors):
    """Return the share of each object's contrast that these errors take away, and 0 where there is no object."""
    return -(errors * objects).sum((1, 2)) / (objects.square().sum((1, 2)) + 1)
