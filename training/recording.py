"""Running the real filter over simulated clips, and noting its state just before it filters a frame.

A state that the filter itself has reached is the right one to learn the next step from.
"""

import collections
import functools
from typing import NamedTuple

import numpy as np

from rtfilter.noise.bands import SCALES
from rtfilter.video.feed import Feed
from rtfilter.video.stream import Settings
from rtfilter.video.temporal.mapping import LONGEST_PERIOD, Mapping
from rtfilter.video.temporal.stage import Event
from rtfilter.video.temporal.stream import TemporalStream
from rtfilter_kernels.temporal.pyramid import WHITE
from training.footage import random_clip
from training.pictures import Library

SETTINGS = Settings("temporal", "additive", None, estimate_every=10, channel_order="bgr", bit_depth=16, threads=1)
NOTED_SHARE = 0.45  # of frames: neighbours teach much the same
LEVEL = WHITE / 255


class Snapshot(NamedTuple):
    """One plane at one frame, in the pyramid's unit. Stacked, these are a batch."""

    frame: np.ndarray
    clean: np.ndarray
    predictions: np.ndarray  # of all levels, end to end
    variances: np.ndarray
    inputs: np.ndarray
    log_level: np.ndarray
    trust: np.ndarray
    afresh: np.ndarray
    step: np.ndarray


def play(clip, weights, wanted, period=1, kind=TemporalStream):
    """Yield the result and each plane's snapshot, for the frames whose index is `wanted`."""
    taken = []

    class Noting(kind.STAGES[-1]):
        def __call__(self, turn):
            (mapping,) = (stage for stage in feed.stream.stages if isinstance(stage, Mapping))
            mapping.period = period
            if index in wanted and turn.event is not Event.BLANK:
                views = zip(self.planes, mapping.surveyors, clip.clean[index], strict=True)
                taken.append([_snapshot(*view, turn.event, self.setup.step) for view in views])
            super().__call__(turn)

    class Noted(kind):
        STAGES = (*kind.STAGES[:-1], Noting)

        def range_of(self, first):
            """The type's, so that the clean frames are in the same units."""
            return 0.0, float(np.iinfo(first.dtype).max)

    feed = Feed(tuple(clip.noisy[0]), SETTINGS, Noted)
    feed.stream.weights = weights
    for index, planes in enumerate(clip.noisy):  # noqa: B007 (the stage reads it)
        result = feed(tuple(planes), 1.0)()
        if taken:
            yield result, taken.pop()


def _snapshot(plane, surveyor, clean, event, step):
    frame = plane.frame.array * np.float32(LEVEL if plane.frame.array.dtype == np.uint8 else 1)
    state = [array.ravel() for array in plane.state.front_arrays()]
    return Snapshot(
        *(
            np.rint(each).astype(np.int16)
            for each in (frame, clean * np.float32(LEVEL), np.concatenate(state[:SCALES]))
        ),
        np.concatenate(state[SCALES:]),
        surveyor.network.inputs.astype(np.float16),
        *np.float32([surveyor.evidence.log_level, event is not Event.REPEAT, event is Event.CUT, step]),
    )


def record(wallpapers, weights, seed, course):
    """Stacked snapshots by the model that they are for, and by their shape."""
    random, found = np.random.default_rng(seed), collections.defaultdict(list)
    for _ in range(course.clips):
        clip = random_clip(_library(wallpapers), random, course.mix)
        if clip.noisy[0][0].dtype.kind == "f":
            clip = clip._replace(noisy=[[_in_16_bits(plane) for plane in planes] for planes in clip.noisy])
        wanted = {t for t in range(len(clip.noisy) - 1) if random.random() < NOTED_SHARE} | {len(clip.noisy) - 1}
        for _, (luma, *chroma) in play(clip, weights, wanted, random.choice([1, 1, 1, 3, LONGEST_PERIOD])):
            for kind, snapshot in (("luma", luma), ("chroma", chroma[random.integers(2)])):
                found[kind, snapshot.frame.shape].append(snapshot)
    return {key: Snapshot(*map(np.array, zip(*snapshots, strict=True))) for key, snapshots in found.items()}


def _in_16_bits(plane):
    return np.rint(plane * 257).clip(0, 65535).astype(np.uint16)


_library = functools.cache(Library)
