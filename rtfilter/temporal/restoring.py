"""The last step of `best`'s second pass: give a result back what only its own frame had.

A faint change of light hides in the noise of the few samples by which frames are weighted, so the frames after it
would carry it into those before. Over larger areas it stands far out of the noise, and there it is put right.
"""

import numpy as np

from rtfilter.core.images import Image
from rtfilter.temporal.noise_map import REGION, WHITE_SHARES
from rtfilter.temporal.plane import Plane
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import noise_map, restoring
from rtfilter_kernels.temporal.kalman import LevelPair
from rtfilter_kernels.temporal.noise_map import LAYERS, CellMap
from rtfilter_kernels.temporal.pyramid import SCALES, WHITE
from rtfilter_kernels.threads.pool import Job

# At each scale, finest first, a cell must have lost this multiple of its noise's energy. Real noise has longer tails in
# the fine bands, above all on edges.
THRESHOLDS = np.array([40, 20, 10, 6, 4, 3], np.float32)
LEAST_CHANGE = 0.5 * WHITE / 255  # A smaller loss does not show, and is mostly a camera's jittering brightness.


def restore_jobs(plane: Plane, frame: Image, result: Image, variances: Image) -> list[Job]:
    """Return jobs that compare a result with its frame, scale by scale, and restore what cannot have been noise.

    `result` is corrected in place. `variances` has the noise in each region and at each scale.
    """
    limits = 4 * np.maximum(variances * (WHITE_SHARES * THRESHOLDS), np.float32(LEAST_CHANGE**2))
    limits = np.pad(limits, ((0, 0), (0, LAYERS - 1)))  # each map takes LAYERS columns, and only its first is read
    zeros = padded(plane.shapes[SCALES], plane.dtype)  # with these below it, the residue is its own band
    frames, results, restored = ([finest, *plane.allocate_levels(), zeros] for finest in (frame, result, result))
    jobs = [*plane.reduce_jobs(frames[:-1]), *plane.reduce_jobs(results[:-1])]
    for scale in reversed(range(SCALES)):
        down, cells = plane.shapes[scale + 1]
        cell_limits = CellMap(padded((LAYERS * plane.grid[0], cells), np.float32), 2 ** (scale + 1) / REGION)
        pairs = (LevelPair(*levels[scale : scale + 2]) for levels in (frames, results, restored))
        rows = scratch(1, cells, np.float32), scratch(restoring.LOW_ROWS, cells, plane.dtype)
        jobs.append(Job(noise_map.upsample, (limits, scale, cell_limits), [(0, plane.grid[0])]))
        jobs.append(Job(restoring.restore_band, (*pairs, cell_limits, *rows), plane.strips(down, 4 * down * cells)))
    return jobs
