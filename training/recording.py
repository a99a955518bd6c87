"""Run the real filter over simulated clips, and record its state just before it filters a frame.

A state that the filter itself has reached is the right one to learn the next step from.
"""

import collections
import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from rtfilter.temporal.config import LONGEST_PERIOD
from rtfilter.temporal.filter import TemporalFilter
from rtfilter.temporal.noise_estimation import NoiseEstimation
from rtfilter.temporal.stage import Event, Stage
from rtfilter.video.context import FilterContext, QueuedFrame
from rtfilter.video.filter import Settings
from rtfilter_kernels.temporal.pyramid import SCALES, WHITE
from training.footage import random_clip
from training.pictures import PictureLibrary

SETTINGS = Settings("temporal", "additive", None, estimate_every=10, channel_order="bgr", bit_depth=16, threads=1)
RECORDED_SHARE = 0.45  # of frames: neighbours teach much the same
LEVEL = WHITE / 255


class Snapshot(NamedTuple):
    """One plane's state at one frame, in working units. Stacked, snapshots are a batch."""

    frame: np.ndarray
    clean: np.ndarray
    predictions: np.ndarray  # of all levels, end to end
    variances: np.ndarray
    inputs: np.ndarray
    log_level: np.ndarray
    is_new_frame: np.ndarray
    is_reset: np.ndarray
    step: np.ndarray


def play(clip, weights, wanted, period=1, method="temporal"):
    """Filter a clip, and yield the result and each plane's snapshot for the frames whose index is `wanted`."""
    snapshots, results = [], []

    class Recording(Stage):
        def __call__(self, frame):
            (estimation,) = (stage for stage in context.filter.stages if isinstance(stage, NoiseEstimation))
            estimation.period = period
            if len(results) in wanted and frame.event is not Event.BLANK:
                views = zip(self.planes, estimation.estimators, clip.clean[len(results)], strict=True)
                snapshots.append([_snapshot(*view, frame.event, self.context.step) for view in views])

    class RecordedFilter(TemporalFilter):
        STAGES = (*TemporalFilter.STAGES[:-1], Recording, TemporalFilter.STAGES[-1])

        def working_range(self, first):
            """Return the dtype's whole range, so that the clean frames are in the same units."""
            return 0.0, float(np.iinfo(first.dtype).max)

    context = FilterContext(tuple(clip.noisy[0]), dataclasses.replace(SETTINGS, method=method), RecordedFilter)
    context.filter.weights = weights
    for planes in clip.noisy:
        context.submit(QueuedFrame(tuple(planes), results.append))
        if snapshots:
            yield results[-1], snapshots.pop()


def _snapshot(plane, estimator, clean, event, step):
    frame = plane.frame.array * np.float32(LEVEL if plane.frame.array.dtype == np.uint8 else 1)
    state = [array.ravel() for array in plane.state.front_arrays()]
    return Snapshot(
        *(
            np.rint(each).astype(np.int16)
            for each in (frame, clean * np.float32(LEVEL), np.concatenate(state[:SCALES]))
        ),
        np.concatenate(state[SCALES:]),
        estimator.network.inputs.astype(np.float16),
        *np.float32([estimator.statistics.log_level, event is not Event.REPEAT, event is Event.CUT, step]),
    )


def record(wallpapers, weights, seed, config):
    """Return stacked snapshots of random clips, by the kind of plane and its shape."""
    random, found = np.random.default_rng(seed), collections.defaultdict(list)
    for _ in range(config.clips):
        clip = random_clip(_library(wallpapers), random, config.mix)
        if clip.noisy[0][0].dtype.kind == "f":
            clip = clip._replace(noisy=[[_in_16_bits(plane) for plane in planes] for planes in clip.noisy])
        wanted = {t for t in range(len(clip.noisy) - 1) if random.random() < RECORDED_SHARE} | {len(clip.noisy) - 1}
        for _, (luma, *chroma) in play(clip, weights, wanted, random.choice([1, 1, 1, 3, LONGEST_PERIOD])):
            for kind, snapshot in (("luma", luma), ("chroma", chroma[random.integers(2)])):
                found[kind, snapshot.frame.shape].append(snapshot)
    return {key: Snapshot(*map(np.array, zip(*snapshots, strict=True))) for key, snapshots in found.items()}


def _in_16_bits(plane):
    return np.rint(plane * 257).clip(0, 65535).astype(np.uint16)


_library = functools.cache(PictureLibrary)
