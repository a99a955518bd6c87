"""Run the real filter over simulated clips, and record its state just before it filters a frame.

A state that the filter itself has reached is the right one to learn the next step from.
"""

import collections
import dataclasses
import math
from typing import NamedTuple

import numpy as np

from rtfilter.temporal.best import FirstPass
from rtfilter.temporal.filter import TemporalFilter
from rtfilter.temporal.noise_estimation import NoiseEstimation
from rtfilter.temporal.stage import Event, Stage
from rtfilter.video.context import FilterContext, QueuedFrame
from rtfilter.video.filter import Settings
from rtfilter_kernels.temporal.pyramid import SCALES, WHITE
from training.footage import random_clip

SETTINGS = Settings("temporal", "additive", None, estimate_every=30, channel_order="bgr", bit_depth=16, threads=1)
LEVEL = WHITE / 255  # one 8-bit level in working units
PERIODS = (64, 32, 8, 2)  # between the noise map's updates; the methods' own lie in this range
RECORDED_SHARE = 0.2  # of a clip's later frames; neighbours teach much the same
MOST_RECORDED = 9  # frames of one clip, or long runs would outweigh the rest
INPUT_DTYPE = np.float16  # saves room; its rounding is far below the jitter that training adds
FIRST_FRAME_SHARE = 0.5  # of videos have their first frame recorded


class Snapshot(NamedTuple):
    """One plane's state at one frame, in working units. Stacked, snapshots are a batch."""

    levels: np.ndarray  # of the frame's pyramid, end to end
    predictions: np.ndarray  # likewise
    variances: np.ndarray  # likewise, from level 1
    clean: np.ndarray
    emphasis: np.ndarray
    inputs: np.ndarray  # of the network at its last update, shaped (down, across, input)
    log_level: np.ndarray
    is_new: np.ndarray
    is_reset: np.ndarray
    first_remembered: np.ndarray
    is_clean: np.ndarray
    step: np.ndarray


def play(clip, weights, wanted=(), *, method="temporal", period=None):
    """Filter a clip. Return the results in 8-bit levels, and each plane's snapshot by the `wanted` frames' indices."""
    snapshots, results = {}, []

    class Recording(Stage):
        def __call__(self, frame):
            index = len(results)
            if index in wanted and frame.event is not Event.BLANK:
                (estimation,) = (stage for stage in context.filter.stages if isinstance(stage, NoiseEstimation))
                views = zip(self.planes, estimation.estimators, strict=True)
                snapshots[index] = [
                    _snapshot(*view, clip, index, number, frame, self.context.step) for number, view in enumerate(views)
                ]

    class RecordedFilter(TemporalFilter):
        STAGES = (*FirstPass.STAGES[:-1], Recording, FirstPass.STAGES[-1])  # the background has no weights

        def working_range(self, first):
            """Return the dtype's whole range, so that the clean frames are in the same units."""
            return 0.0, float(np.iinfo(first.dtype).max)

        def noise_hides_int16(self, first):
            """Filter deep clips in floats, so that they also stand for float frames."""
            return False

    is_deep = clip.noisy[0][0].dtype.kind == "f"
    frames = [tuple(map(_in_16_bits, planes) if is_deep else planes) for planes in clip.noisy]
    context = FilterContext(frames[0], dataclasses.replace(SETTINGS, method=method), RecordedFilter)
    context.filter.weights = weights
    context.filter.config = context.filter.config._replace(update_period=period or context.filter.config.update_period)
    for frame in frames:
        context.submit(QueuedFrame(frame, results.append))
    return [[plane / 257 for plane in planes] for planes in results] if is_deep else results, snapshots


def record(library, weights, seeds, mix, method="temporal"):
    """Return snapshots of the clips that these seeds give, as record arrays by the kind of plane and its height."""
    found = collections.defaultdict(list)
    for seed in seeds:
        clip, random = random_clip(library, seed, mix), np.random.default_rng([*seed, 1])
        length = len(clip.noisy)
        wanted = set(1 + random.permutation(length - 1)[: min(math.ceil(RECORDED_SHARE * length), MOST_RECORDED)])
        if length == 1 or random.random() < FIRST_FRAME_SHARE:
            wanted.add(0)
        for luma, *chroma in play(clip, weights, wanted, method=method, period=int(random.choice(PERIODS)))[1].values():
            found["luma", len(luma.clean)].append(luma)
            if chroma:
                found["chroma", len(chroma[0].clean)].append(chroma[random.integers(2)])
    return {key: stacked(snapshots) for key, snapshots in found.items()}


def stacked(snapshots):
    """Return snapshots of one shape as a record array."""
    fields = [(name, value.dtype, value.shape) for name, value in snapshots[0]._asdict().items()]
    return np.array([tuple(snapshot) for snapshot in snapshots], fields)


def _snapshot(plane, estimator, clip, index, number, info, step):
    frame = plane.frame.array * np.float32(LEVEL if plane.frame.array.dtype == np.uint8 else 1)
    state = plane.finest.front_arrays() + plane.coarser.front_arrays()
    subsampling = len(clip.emphasis[index]) // len(frame)
    return Snapshot(
        levels=_joined([frame, *plane.levels[1:]]),
        predictions=_joined(state[:SCALES]),
        variances=np.concatenate([variance.ravel() for variance in state[SCALES:]]),
        clean=np.rint(clip.clean[index][number] * np.float32(LEVEL)).astype(np.int16),
        emphasis=clip.emphasis[index][::subsampling, ::subsampling],
        inputs=estimator.network.inputs.astype(INPUT_DTYPE).reshape(*plane.grid, -1),
        log_level=np.float32(estimator.statistics.log_level),
        is_new=np.float32(info.event is not Event.REPEAT),
        is_reset=np.float32(info.event is Event.CUT),
        first_remembered=np.float32(info.is_unfollowed),
        is_clean=np.float32(clip.clean is clip.noisy),
        step=np.float32(step),
    )


def _joined(levels):
    return np.rint(np.concatenate([level.ravel() for level in levels])).astype(np.int16)


def _in_16_bits(plane):
    return np.rint(plane * 257).clip(0, 65535).astype(np.uint16)
