"""Fill the missing samples of a plane, for methods that cannot leave them out."""

import numpy as np

from rtfilter.core.images import Image


def mirror_into_gaps(plane: Image, valid: Image) -> None:
    """Fill the samples that are not `valid`, in place, by mirroring the picture at each gap's nearest edge.

    Mirroring keeps the noise. A smooth filling would make the noise estimate too low.
    """
    if not valid.any():
        plane[...] = 0
        return
    while not valid.all():  # twice, if a sample has nothing valid in its row or its column
        reached = np.where(valid, np.float32(0), np.float32(np.inf))
        for samples, known, nearest in ((plane, valid, reached), (plane.T, valid.T, reached.T)):
            ys, xs, sources, distances = _mirrored_along_rows(known)
            nearer = distances < nearest[ys, xs]
            ys, xs = ys[nearer], xs[nearer]
            samples[ys, xs] = samples[ys, sources[nearer]]
            nearest[ys, xs] = distances[nearer]
        valid = np.isfinite(reached)


def _mirrored_along_rows(valid: Image) -> tuple[Image, Image, Image, Image]:
    """Return each invalid sample's row, its column, the column of its mirror image, and its distance from the gap's
    edge.
    """
    width = valid.shape[1]
    flat = valid.ravel()
    counts = np.count_nonzero(valid, axis=1)
    present, missing = np.flatnonzero(flat), np.flatnonzero(~flat)
    ys, xs = np.divmod(missing, width)
    following = missing - np.arange(missing.size)  # the next valid sample, as a place in `present`
    first = (np.cumsum(counts) - counts)[ys]  # the row's first valid sample, likewise
    count = counts[ys]
    left = np.where(following > first, missing - present[following - 1], width)
    right = np.where(following < first + count, present.take(following, mode="clip") - missing, width)
    place = np.where(left <= right, following - 1 - left, following + right) - first
    last = count - 1
    reflected = last - np.abs(place % np.maximum(2 * last, 1) - last)
    sources = present.take(first + reflected, mode="clip") % width
    return ys, xs, sources, np.where(count, np.minimum(left, right), np.inf)
