"""The last step of `best`'s second pass: take out of a result what only later frames had.

A faint change of light hides in the noise of the few samples by which frames are weighted, so the frames after it
would carry it into those before. The frame's own pilot has seen nothing of them. Over larger areas the two differ by
far more than the pilot's noise, and there the pilot is right.
"""

import numpy as np

from rtfilter.core.images import Image, subsample
from rtfilter.temporal.averaging import AverageBuffers
from rtfilter.temporal.noise_map import REGION, WHITE_SHARES
from rtfilter.temporal.plane import Plane
from rtfilter_kernels.engine.arguments import Slot
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import noise_map, restoring
from rtfilter_kernels.temporal.kalman import MAX_LAG, LevelPair
from rtfilter_kernels.temporal.noise_map import LAYERS, CellMap
from rtfilter_kernels.temporal.pyramid import SCALES, WHITE
from rtfilter_kernels.threads.pool import Job

# At each scale, finest first, a cell must differ by this multiple of the pilot's noise energy. Real noise has longer
# tails in the fine bands, above all on edges.
THRESHOLDS = np.array([40, 20, 10, 6, 4, 3], np.float32)
LEAST_CHANGES = np.array([0.5, 0.5, 0.3, 0.2, 0.2, 0.2], np.float32) * WHITE / 255  # smaller ones do not show
JITTER_SPREAD = 3  # A camera's brightness jitters all over, but in places by so many times the mean.


def restore_jobs(plane: Plane, pilot: Slot, result: Slot, limits: Slot, buffers: AverageBuffers) -> list[Job]:
    """Return jobs that compare a result with its pilot, scale by scale, and restore what cannot have been noise.

    The result is corrected in place. `limits` is to hold those of `restore_limits`.
    """
    zeros = padded(plane.shapes[SCALES], plane.dtype)  # with these below it, the residue is its own band
    pilots, results, restored = (
        [finest, *_levels_in(memory, plane), zeros]
        for finest, memory in zip((pilot, result, result), buffers.pyramids, strict=True)
    )
    jobs = [*plane.reduce_jobs(pilots[:-1]), *plane.reduce_jobs(results[:-1])]
    for scale in reversed(range(SCALES)):
        down, cells = plane.shapes[scale + 1]
        cell_limits = CellMap(buffers.map_rows[:, :cells], 2 ** (scale + 1) / REGION)
        pairs = (LevelPair(*levels[scale : scale + 2]) for levels in (pilots, results, restored))
        rows = scratch(1, cells, np.float32), scratch(restoring.LOW_ROWS, cells, plane.dtype)
        jobs.append(Job(noise_map.upsample, (limits, scale, cell_limits), [(0, plane.grid[0])]))
        jobs.append(Job(restoring.restore_band, (*pairs, cell_limits, *rows), plane.strips(down, 4 * down * cells)))
    return jobs


def restore_limits(pilot: Image, mean: Image, variances: Image) -> Image:
    """Return the energy by which a result may differ from its pilot, for each region and scale.

    `mean` is the pilots' mean, and `variances` has the noise that is left in this one.
    """
    jitter = JITTER_SPREAD * abs(np.subtract(subsample(pilot), subsample(mean), dtype=np.float32).mean())
    least = LEAST_CHANGES.copy()
    least[-1] = min(least[-1] + jitter, MAX_LAG)  # so that jitter stays steadied, as far as the first pass does that
    limits = 4 * np.maximum(variances * (WHITE_SHARES * THRESHOLDS), least**2)
    return np.pad(limits, ((0, 0), (0, LAYERS - 1)))  # each map takes LAYERS columns, and only its first is read


def _levels_in(memory: Image, plane: Plane) -> list[Image]:
    """Return views of all levels of a plane's pyramid but the finest, which lie one below another in `memory`."""
    levels = []
    for height, width in plane.shapes[1:SCALES]:
        levels.append(memory[:height, :width])
        memory = memory[height:]
    return levels
