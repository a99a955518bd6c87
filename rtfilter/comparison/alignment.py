"""Bring a reference into line with its noisy clip: in time, in place, and in range and matrix.

Each step keeps the clips as they were given, unless another reading fits them better than noise could make it seem.
"""

import math

import numpy as np

from rtfilter.comparison import likeness
from rtfilter.comparison.clip import Clip
from rtfilter.comparison.colours import LIMITED_GAIN, in_the_same_colours
from rtfilter.core.images import Image
from rtfilter.media.request import Warn

FARTHEST_FRAMES, FARTHEST_PIXELS = 300, 8  # that a reference is looked for from where it should be
# By chance, the logarithm of a mean of n squares varies by sqrt(2 / n). This over sqrt(n) is over five times as much.
CHANCE = 8
LEAST_ERROR = 1e-8  # where white is 1; it keeps the logarithms of equal frames finite, and above float32's rounding
# Frames are paired anew only if their changes then correlate so well, or the error falls by so many times. Two takes
# of a still scene do neither, though some of their frames always fit better than others.
LEAST_CORRELATION, CLEAR_GAIN = 0.05, 2
LEAST_PAIRED_SHARE = 0.25  # With fewer pairs, a drift in the light has led all frames to one.
CONFUSABLE_FRAMES, MOST_TURNS = 3, 4
SHIFT_SAMPLES = 1 << 15  # pixels of a frame, spread all over it


def aligned(noisy: Clip, clean: Clip, note: Warn) -> tuple[Clip, Clip]:
    """Return what two clips of one size have in common, frame for frame. `note` is told what that took."""
    pairs, shift = _in_time_and_place(noisy, clean)
    if len(clean.frames) > 1 and not len(pairs) == len(noisy.frames) == len(clean.frames):
        (first, its), gaps = pairs[0], any(step != (1, 1) for step in map(tuple, np.diff(pairs, axis=0)))
        note(
            f"its frame {first} is aligned with its reference's frame {its}{', and later ones anew' * gaps}; "
            f"{len(pairs)} of its {len(noisy.frames)} frames are scored"
        )
    noisy, clean = in_the_same_colours(*_taken(noisy, clean, pairs), note)
    if any(shift):
        note(f"its reference is shifted by {shift[1]:+} pixels in x and {shift[0]:+} in y; what they share is scored")
        return _overlap(noisy, clean, shift)
    return noisy, clean


def _in_time_and_place(noisy: Clip, clean: Clip) -> tuple[list[tuple[int, int]], tuple[int, int]]:
    """Return the pairs of frames and the shift. In a pan each passes for the other, so they are improved in turns."""
    pairs = _pairs(noisy, clean)
    shift, last = _shift(noisy, clean, pairs)[1], len(clean.frames) - 1
    if not last or not (any(shift) or any(ours != theirs for ours, theirs in pairs)):
        return pairs, shift
    shift = 0, 0
    for _ in range(MOST_TURNS):
        # In an even pan all lags fit alike, and the first wins: that nearest to the frames as they were given.
        lags = sorted(
            range(-CONFUSABLE_FRAMES, CONFUSABLE_FRAMES + 1), key=lambda lag: abs(pairs[0][1] + lag - pairs[0][0])
        )
        fits = (_shift(noisy, clean, [(i, min(max(j + lag, 0), last)) for i, j in pairs]) for lag in lags)
        _, better = min(fits, key=lambda fit: fit[0])
        if better == shift:
            break
        shift, pairs = better, _pairs(*_overlap(noisy, clean, better))
    return pairs, shift


def _taken(noisy: Clip, clean: Clip, pairs: list[tuple[int, int]]) -> tuple[Clip, Clip]:
    return noisy.taken([ours for ours, _ in pairs]), clean.taken([theirs for _, theirs in pairs])


def _pairs(noisy: Clip, clean: Clip) -> list[tuple[int, int]]:
    """Return the numbers of the frames that belong together."""
    if len(clean.frames) == 1:
        return [(index, 0) for index in range(len(noisy.frames))]
    ours, theirs = likeness.thumbnails(noisy[: len(clean.frames) + FARTHEST_FRAMES]), likeness.thumbnails(clean)
    contrasts = [np.median(each.std(axis=1)) + LEAST_ERROR for each in (ours, theirs)]
    theirs *= np.clip(contrasts[0] / contrasts[1], LIMITED_GAIN, 1 / LIMITED_GAIN)  # Their ranges may differ.

    given, found = [(index, index) for index in range(min(len(ours), len(theirs)))], _best_path(ours, theirs)
    if len(found) < LEAST_PAIRED_SHARE * len(given):
        return given
    before, paired = np.square(ours[: len(given)] - theirs[: len(given)]).mean(), np.transpose(found)
    ours, theirs = ours[paired[0]], theirs[paired[1]]
    a, b = np.diff(ours, axis=0), np.diff(theirs, axis=0)
    change_alike = np.vdot(a, b) > LEAST_CORRELATION * np.linalg.norm(a) * np.linalg.norm(b)
    return found if change_alike or CLEAR_GAIN * np.square(ours - theirs).mean() < before else given


def _best_path(ours: Image, theirs: Image) -> list[tuple[int, int]]:
    """Return the pairs of thumbnails that fit best, where either clip may start late, drop frames or repeat them.

    Viterbi's method gives each noisy frame a clean one, never an earlier one than the last, with a penalty for each
    step but that to the next. Of the noisy frames that then share a clean one, the nearest stays.
    """
    penalty = CHANCE / math.sqrt(ours.shape[1])
    totals = np.full(len(theirs) + 1, penalty)  # of the best path that ends just before each clean frame
    totals[0] = 0
    steps = []
    for index, thumbnail in enumerate(ours):
        near = np.arange(max(index - FARTHEST_FRAMES, 0), min(index + FARTHEST_FRAMES + 1, len(theirs)))
        differences = theirs[near[0] : near[-1] + 1] - thumbnail
        costs = np.log(np.einsum("ij,ij->i", differences, differences) / thumbnail.size + LEAST_ERROR)
        lowest = np.minimum.accumulate(totals)
        where_lowest = np.maximum.accumulate(np.where(totals == lowest, np.arange(len(totals)), 0))
        origins = np.where(totals[near] < lowest[near + 1] + penalty, near, where_lowest[near + 1])
        reached = np.minimum(totals[near], lowest[near + 1] + penalty) + costs
        totals = np.full_like(totals, np.inf)
        totals[near + 1] = reached
        steps.append((near[0], origins - 1, costs))
    chosen, nearest = int(totals.argmin()) - 1, dict[int, tuple[float, int]]()
    for index, (first, origins, costs) in reversed(list(enumerate(steps))):
        nearest[chosen] = min(nearest.get(chosen, (np.inf, 0)), (costs[chosen - first], index))
        chosen = int(origins[chosen - first])
    return sorted((index, chosen) for chosen, (_, index) in nearest.items())


def _shift(noisy: Clip, clean: Clip, pairs: list[tuple[int, int]]) -> tuple[float, tuple[int, int]]:
    """Return the least cost, and the whole pixels down and across by which the reference must then lie off."""
    noisy, clean = _taken(noisy, clean, pairs)
    reach = min(FARTHEST_PIXELS, min(noisy.shape[1:3]) // 8)
    height, width = (length - 2 * reach for length in noisy.shape[1:3])
    step = math.ceil(math.sqrt(height * width / SHIFT_SAMPLES))
    few = likeness.sampled(noisy, clean), likeness.sampled(clean)
    ours, theirs = (
        np.array([likeness.luma(frame[0]) / np.float32(each.peak) for frame in each.frames])
        for each in (few if noisy.is_yuv == clean.is_yuv else map(Clip.as_rgb, few))
    )

    def inside(images: Image, down: int, across: int) -> Image:
        return images[:, reach + down :, reach + across :][:, :height:step, :width:step]

    def cost(shift: tuple[int, int]) -> float:
        differences = inside(ours, 0, 0) - inside(theirs, *shift)
        return math.log(differences.var() + LEAST_ERROR) + any(shift) * CHANCE / math.sqrt(differences[0].size)

    span = sorted(range(-reach, reach + 1), key=abs)  # Along a straight edge all fit alike, and the first wins.
    best = min(((down, across) for down in span for across in span), key=cost)
    return cost(best), best


def _overlap(noisy: Clip, clean: Clip, shift: tuple[int, int]) -> tuple[Clip, Clip]:
    """Return the parts of two clips that show the same. The noisy one keeps its own planes, cut at whole chroma."""
    ours, theirs = [], []
    for by, length, step in zip(shift, noisy.shape[1:3], noisy.chroma_steps, strict=True):
        start, stop = -(min(by, 0) // step) * step, length - max(by, 0)
        ours.append(slice(start, stop))
        theirs.append(slice(start + by, stop + by))
    if any(part.start % step for part, step in zip(theirs, clean.chroma_steps, strict=True)):
        clean = clean.as_rgb()
    return noisy.cropped(ours), clean.cropped(theirs)
