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
WAVE_SHARE = 0.75  # of the objects are patches of stripes, and the others are spots
SPOT_RADII, WAVE_RADII, PERIODS = (0.8, 2), (5, 12), (6, 20)  # in samples
SPOT_PEAKS, WAVE_PEAKS = (5, 12), (0.8, 1.6)  # in sigmas of the noise around them
HARDNESS = (1, 6)  # of the stripes' edges; a sine has 1, and a hard edge also has detail in the finest band
# That sigma is the highest in the bands where objects lie, so that they are as easy to see in coarse noise as in white.
OWN_BANDS, LEAST_SIGMA = 3, 2 * LEVEL
# The weight of the contrast that an object loses, whose squared error alone would let a third go. In white noise it is
# cheap to keep. Coarse noise looks like such objects, and much of it would stay with them.
COARSE_NOISE_WEIGHT, WHITE_NOISE_WEIGHT = 0.55, 5.5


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
    down, across = _tensor(np.exp(-0.5 * np.square(offsets / radii[:, None]).clip(max=40)))
    phases = _tensor(frequencies[..., None] * offsets)
    hardness, peaks = (_tensor(each).view(-1, 1, 1) for each in (random.uniform(*HARDNESS, count), peaks * is_chosen))
    stripes = (hardness * (phases[0, :, :, None] + phases[1, :, None]).cos()).clamp(-1, 1)
    return peaks * stripes * down[:, :, None] * across[:, None]


def _tensor(array):
    return torch.from_numpy(np.float32(array))


def with_objects(batch, objects):
    """Return the batch with the objects in its frames and their truths, but not in its predictions."""
    levels = [level + added for level, added in zip(batch.levels, pyramid_of(objects), strict=True)]
    return batch._replace(levels=levels, clean=batch.clean + objects)


def contrast_loss(objects, errors, true_noise):
    """Return the weighted share of each object's contrast that these errors take away, or 0 if there is no object."""
    by_scale = true_noise.exp().mean((2, 3))
    whiteness = (by_scale[:, 0] / by_scale[:, OWN_BANDS - 1]).clamp(max=1).square()
    share_lost = -(errors * objects).sum((1, 2)) / (objects.square().sum((1, 2)) + 1)
    return (COARSE_NOISE_WEIGHT + (WHITE_NOISE_WEIGHT - COARSE_NOISE_WEIGHT) * whiteness) * share_lost
