"""`best`'s second pass for a single picture: filter groups of similar blocks together, twice.

The first round groups the noisy blocks, and takes their spectrum partly from the first pass's pilot. Its result, the
draft, guides the grouping and the Wiener gains of the second. The picture is done in tiles, which bounds the memory.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtfilter.core import progress
from rtfilter.core.images import Image, subsample
from rtfilter.temporal.history import ReferenceFrame
from rtfilter.temporal.noise_map import LEVEL_SHARES, REGION, SCALE_SHARES
from rtfilter.temporal.plane import Plane
from rtfilter_kernels.engine.scratch import padded, scratch
from rtfilter_kernels.temporal import collaborative, grouping
from rtfilter_kernels.temporal.averaging import NoisyAndPilot
from rtfilter_kernels.temporal.collaborative import Mean, Shrinkage, Tables
from rtfilter_kernels.temporal.dct8 import BLOCK, TAPER
from rtfilter_kernels.temporal.noise_map import LAYERS
from rtfilter_kernels.temporal.pyramid import NEGLIGIBLE
from rtfilter_kernels.threads.pool import Job, Program, chain

TILE_REGIONS = 16  # along a side, at most. Each tile is filtered with one more region around it, so no seam shows.
# The planes' noise is taken to be a little less correlated than it seems, which keeps the mix finite where it is one.
CORRELATION_SHARE = 0.97
# A group's blocks overlap, so they share coarse noise, which then passes for what they have in common. The variance is
# raised by a power of the coarse noise's ratio to the fine: enough to nearly double it where the noise is coarsest.
COARSE_SCALE, MOST_COARSENESS, COARSENESS_POWER = 2, 16, 0.23
# A group spreads a lone dot over all its coefficients, where it drowns. The first pass keeps such dots, so the result
# fades into the pilot as the two come to differ by from so many sigmas of the noise to one more.
RESTORED_SIGMAS = 2
LUMA_GUIDE_WEIGHT = 0.5  # of the luma in the picture that groups 4:2:0 chroma; it has about twice chroma's contrast


class Round(NamedTuple):
    """The settings for one round of filtering."""

    members: int  # of a group
    shrinkage: Shrinkage


# The first pass has lost faint texture, so the draft trusts it only in part, and also keeps what stands 2.8 sigmas out.
DRAFT = Round(16, Shrinkage(pilot_weight=0.4, own_weight=1.0, threshold=8.0))
FINAL = Round(32, Shrinkage(pilot_weight=1.0, own_weight=0.0, threshold=0.0))


def _tables() -> Tables:
    samples, frequencies = np.indices((BLOCK, BLOCK))
    dct = np.cos((samples + 0.5) * frequencies * math.pi / BLOCK) * np.sqrt(np.where(frequencies, 2, 1) / BLOCK)
    arrays = [dct.ravel(), dct.T.ravel()], [np.outer(TAPER, TAPER).ravel()], SCALE_SHARES.T
    return Tables(*(np.ascontiguousarray(array, np.float32) for array in arrays))


TABLES = _tables()


class Layers(NamedTuple):
    """Planes of one size that are filtered in the same groups."""

    noisy: Sequence[Image]
    pilots: Sequence[Image]
    outs: Sequence[Image]
    mix: Image  # the matrix from these planes to those that are filtered
    variances: Image  # of the noise in those, by plane, region down and across, and scale
    sigmas: Image  # of each sample's noise before the mix, by plane and region down and across
    luma: Image | None  # For 4:2:0 chroma, which shows too little to be grouped by itself: the luma's pilot, as small.


def has_room_for_blocks(planes: Sequence[Image]) -> bool:
    return min(min(plane.shape) for plane in planes) >= BLOCK


def filter_still(
    frame: ReferenceFrame, planes: Sequence[Plane], outs: Sequence[Image], strengths: Sequence[float], threads: int
) -> None:
    """Write a single picture's result to `outs`, reporting the progress."""
    tiles = [
        (layers, down, across)
        for layers in _all_layers(frame, planes, outs, strengths)
        for down, across in itertools.product(*map(_spans, layers.variances.shape[1:3]))
    ]
    for first in range(0, len(tiles), threads):
        batch = [_Tile(*tile) for tile in tiles[first : first + threads]]
        Program([job for tile in batch for job in tile.jobs], threads)()
        while batch:
            batch.pop().write()
        progress.report(min((first + threads) / len(tiles), 1))


def _all_layers(
    frame: ReferenceFrame, planes: Sequence[Plane], outs: Sequence[Image], strengths: Sequence[float]
) -> list[Layers]:
    """Sort the planes into those that share their groups: all of full-size colour, or the chroma of 4:2:0."""

    def layers(*indices: int, luma: Image | None = None) -> Layers:
        return _layers(frame, indices, planes[indices[0]].grid, outs, strengths, luma)

    chroma_shapes = {plane.shapes[0] for plane in planes if plane.luma}
    if chroma_shapes == {planes[0].shapes[0]}:
        return [layers(0, 1, 2)]
    if chroma_shapes == {planes[0].shapes[1]}:
        return [layers(0), layers(1, 2, luma=frame.luma_levels[1])]
    return [layers(index) for index in range(len(planes))]


def _layers(
    frame: ReferenceFrame,
    indices: Sequence[int],
    grid: tuple[int, int],
    outs: Sequence[Image],
    strengths: Sequence[float],
    luma: Image | None,
) -> Layers:
    noisy, pilots, outs = ([images[index] for index in indices] for images in (frame.noisy, frame.pilots, outs))
    variances = np.array(
        [_assumed_variances(*frame.noise(each)) * np.float32(strengths[each] ** 2) for each in indices]
    )
    totals = np.einsum("prs,s->pr", variances, LEVEL_SHARES[0]) + NEGLIGIBLE
    removed = [np.subtract(*map(subsample, pair), dtype=float).ravel() for pair in zip(noisy, pilots, strict=True)]
    mix, shares = _decorrelation(np.array(removed), np.sqrt(totals.sum(axis=1)))
    variances = variances[..., :LAYERS] * shares[:, None, None]
    shape = len(indices), *grid
    return Layers(noisy, pilots, outs, mix, variances.reshape(*shape, LAYERS), np.sqrt(totals).reshape(shape), luma)


def _assumed_variances(variances: Image, spatial_variances: Image) -> Image:
    """Return the variances to filter with, from those of the noise and those that the first pass's filter takes.

    The latter suit a filter that blurs texture more than groups do, so in white noise the groups go half way to them.
    They also allow for the network's doubt, which is greatest where noise is coarse, so there they count in full.
    """
    by_scale = variances.mean(axis=0) + NEGLIGIBLE
    coarseness = float(np.clip(by_scale[COARSE_SCALE] / by_scale[0], 1, MOST_COARSENESS))
    share = (1 + math.log(coarseness, MOST_COARSENESS)) / 2
    return variances ** (1 - share) * spatial_variances**share * coarseness**COARSENESS_POWER


def _decorrelation(removed: Image, sigmas: Image) -> tuple[Image, Image]:
    """Return a mix of the planes whose noise is uncorrelated, and the share of each plane's variance that stays in it.

    Each plane loses what the later ones tell of its noise, so grey detail stays in the luma alone. For noise that is
    white in R, G and B, that takes a quarter of the luma's. `removed` has samples of each plane's noise.
    """
    unit = removed / (np.linalg.norm(removed, axis=1, keepdims=True) + NEGLIGIBLE)
    correlations = CORRELATION_SHARE * np.einsum("pn,qn->pq", unit, unit)
    # Beside a plane with far less noise, a chance correlation would carry that plane's picture over, much enlarged.
    correlations *= 2 * np.outer(sigmas, sigmas) / np.add.outer(sigmas**2, sigmas**2)
    np.fill_diagonal(correlations, 1)
    factor = np.linalg.cholesky(correlations[::-1, ::-1])[::-1, ::-1]
    mix = np.linalg.inv(factor / factor.diagonal()) * sigmas[:, None] / sigmas
    return mix.astype(np.float32), np.square(factor.diagonal(), dtype=np.float32)


def _spans(regions: int) -> list[slice]:
    """Cut a side's regions into tiles of nearly equal length."""
    count = -(-regions // TILE_REGIONS)
    return [slice(regions * index // count, regions * (index + 1) // count) for index in range(count)]


class _Tile:
    """One tile of some `Layers`. Run its `jobs`, and then call `write`."""

    def __init__(self, layers: Layers, down: slice, across: slice) -> None:
        """Copy the samples of these regions, and of one more on each side."""
        self._layers, self._sigmas = layers, layers.sigmas[:, down, across]
        regions = [slice(max(span.start - 1, 0), span.stop + 1) for span in (down, across)]
        outer = tuple(slice(span.start * REGION, span.stop * REGION) for span in regions)
        self._place = tuple(slice(span.start * REGION, span.stop * REGION) for span in (down, across))
        self._inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(self._place, outer, strict=True))
        self._images = [
            NoisyAndPilot(*(_mixed([plane[outer] for plane in each], row) for each in (layers.noisy, layers.pilots)))
            for row in layers.mix
        ]
        guides: Sequence[Image] = self._images[0]
        if layers.luma is not None:
            pilots = [plane[outer] for plane in (layers.luma, *layers.pilots)]
            guides = [_mixed(pilots, np.array([LUMA_GUIDE_WEIGHT, 1, 1]))] * 2
        self.jobs = chain(self._jobs(guides, layers.variances[:, *regions]))

    def write(self) -> None:
        """Take what the jobs have removed from the mixed planes out of the picture's own."""
        layers = self._layers
        removed = [noisy[self._inner] - result[self._inner] for noisy, result in self._images]
        planes = zip(layers.noisy, layers.pilots, layers.outs, self._sigmas, np.linalg.inv(layers.mix), strict=True)
        for noisy, pilot, out, sigmas, row in planes:
            result = _with_dots_restored(noisy[self._place] - _mixed(removed, row), pilot[self._place], sigmas)
            if out.dtype.kind != "f":
                result = np.rint(result).clip(np.iinfo(out.dtype).min, np.iinfo(out.dtype).max)
            out[self._place] = result

    def _jobs(self, guides: Sequence[Image], variances: Image) -> list[Job]:
        """Return the jobs of both rounds. Each finds its groups in its guide, and writes its result over the pilots."""
        shape, jobs = guides[0].shape, []
        down, across = (-(-(length - BLOCK) // grouping.STEP) + 1 for length in shape)
        groups = np.zeros((down, across * grouping.GROUP_FIELDS), np.int8)
        mean = Mean(padded(shape, np.float32), padded(shape, np.float32))
        keys = scratch(grouping.SCRATCH_ROWS, grouping.MOST_MEMBERS, np.int32)
        blocks = scratch(collaborative.SCRATCH_ROWS, collaborative.AREA, np.float32)
        for guide, (members, shrinkage) in zip(guides, (DRAFT, FINAL), strict=True):
            jobs.append(Job(grouping.find_groups, (guide, members, groups, keys), [(0, down)]))
            for images, own in zip(self._images, variances, strict=True):
                arguments = images, groups, own.reshape(len(own), -1).copy(), REGION, shrinkage, TABLES, mean, blocks
                jobs.append(Job(collaborative.filter_groups, arguments, [(0, down)]))
                jobs.append(Job(collaborative.finish_mean, (mean, images.pilot), [(0, len(images.pilot))]))
        return jobs


def _with_dots_restored(result: Image, pilot: Image, sigmas: Image) -> Image:
    """Return the result, moved to the pilot where the two differ by far more than noise. `sigmas` is by region."""
    lost = pilot - result
    by_sample = sigmas.repeat(REGION, 0).repeat(REGION, 1)[: len(lost), : lost.shape[1]]
    return result + lost * np.clip(np.abs(lost) / by_sample - RESTORED_SIGMAS, 0, 1)


def _mixed(planes: Sequence[Image], weights: Image) -> Image:
    """Return a weighted sum of planes, in padded rows of float32."""
    total = padded(planes[0].shape, np.float32)
    for plane, weight in zip(planes, weights, strict=True):
        total += plane * np.float32(weight)
    return total
