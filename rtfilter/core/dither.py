"""Round low counts so that their mean is kept. Rounded to nearest, a flat 0.2 photons a pixel would all be zeros."""

from collections.abc import Sequence

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.images import Image, subsample

LOW_COUNT = 12  # Above this, rounding to nearest cannot move a mean by more than 4 %.
SLACK = 2  # Each limit is so many times wider once a video is dithered, since a switch costs its history.
# Photons are independent, so neighbours differ about as much as next-but-ones. In a dark picture they differ less.
LEAST_WHITENESS = 0.75
# Dark video of 8 bits is as low, but must stay fast, and the rounding errors of its many levels cancel. So above this
# count, bytes are dithered only if the picture is flat: if most neighbours in a grid of blocks differ by chance.
SPARSE_COUNT, BLOCKS, STANDARD_ERRORS = 2, 6, 2
RESTING_FRAMES = 15  # of bytes are not looked at, after one that held a picture and no low counts
SAMPLED_ROWS, COLOURS = 64, 3
# Steps of the threshold down, across and from frame to frame: the inverse powers of the plastic number, and of the
# golden ratio. They spread the thresholds evenly over any small area, and over any pixel's frames.
ROW_STEP, COLUMN_STEP, FRAME_STEP = 0.5698402909980532, 0.7548776662466927, 0.6180339887498949

MESSAGE = "the counts are so low that the result is dithered to keep their mean"


class Dither:
    """Decide for each frame of a sequence whether its result is dithered, and give each another pattern."""

    def __init__(self) -> None:
        self._is_on = False
        self._frames = self._next_look = 0

    def next_phase(self, planes: Sequence[Image]) -> float | None:
        """Return the phase for `dithered` if the next frame's channels hold low counts, and otherwise None."""
        if ambiguity.is_ignored() or min(planes[0].shape) < ambiguity.MIN_SIDE:
            return None
        self._frames += 1
        if self._frames < self._next_look:
            return None
        is_bytes, slack = planes[0].dtype == np.uint8, SLACK if self._is_on else 1
        if any(subsample(plane).any() for plane in planes):  # A blank frame decides nothing.
            # In a colour picture, one dark channel is just a deep hue.
            verdicts = (_holds_counts(plane, slack) for plane in planes)
            self._is_on = all(verdicts) if is_bytes and len(planes) == COLOURS and not self._is_on else any(verdicts)
            self._next_look = self._frames + RESTING_FRAMES * (is_bytes and not self._is_on)
        return self._frames * FRAME_STEP % 1 if self._is_on else None


def dithered(values: Image, phase: float, *, unsigned: bool) -> Image:
    """Return whole numbers whose local mean is that of `values`, which have the shape (height, width, ...)."""
    if unsigned and (values < 0).any():  # Cutting off a filter's undershoot would raise the mean, so others pay for it.
        low = np.where(values < LOW_COUNT, values, 0)
        under, over = (np.sum(np.maximum(sign * low, 0), axis=(0, 1), dtype=float) for sign in (-1, 1))
        values = values - np.where(low < 0, low, low * np.minimum(under / np.maximum(over, 1e-12), 1).astype(low.dtype))
    rows, columns = np.ogrid[: values.shape[0], : values.shape[1]]
    thresholds = (rows * ROW_STEP % 1).astype(np.float32) + ((columns * COLUMN_STEP + phase) % 1).astype(np.float32)
    thresholds -= np.floor(thresholds)
    whole = np.floor(values)
    with np.errstate(invalid="ignore"):
        return whole + (values - whole > thresholds.reshape(*thresholds.shape, *[1] * (values.ndim - 2)))


def _is_low(plane: Image, limit: float) -> bool:
    """Return whether most samples lie within `limit` of zero. Missing ones count for nothing."""
    sizes = np.abs(subsample(plane).astype(np.float32))
    return bool(np.count_nonzero(sizes <= limit) > np.count_nonzero(sizes > limit))


def _holds_counts(plane: Image, slack: float) -> bool:
    """Return whether most samples are low and hold white noise, unlike a black border, a fade or a dark picture."""
    if not _is_low(plane, slack * LOW_COUNT):
        return False
    rows = plane[:: -(-len(plane) // SAMPLED_ROWS)].astype(np.float32)
    low = np.where(np.abs(rows) <= SLACK * LOW_COUNT, rows, np.nan)
    near, far = (np.nansum(np.square(low[:, lag:] - low[:, :-lag])) for lag in (1, 2))
    if not slack * near > LEAST_WHITENESS * far > 0:
        return False
    if plane.dtype != np.uint8 or _is_low(plane, slack * SPARSE_COUNT):
        return True
    down, across = (length // BLOCKS for length in rows.shape)
    means = rows[: down * BLOCKS, : across * BLOCKS].reshape(BLOCKS, down, BLOCKS, across).mean(axis=(1, 3))
    chance = slack * STANDARD_ERRORS * np.sqrt(near / np.isfinite(low).sum() / (down * across))
    return all(np.median(np.abs(np.diff(means, axis=axis))) < chance for axis in (0, 1))
