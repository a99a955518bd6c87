"""Warnings for arrays that can be read in more than one way."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

import numpy as np

from rtfilter.core.images import MAX_INTERLEAVED, SUBSAMPLE_SIDE, Image, has_alpha, subsample, typical_level

NOISY_ALPHA = 0.25  # of the first channel's roughness; true alpha is flat or smooth nearly everywhere
ALTERNATION = 2.0  # neighbours that differ so many times more than next-but-ones belong to different channels
FEWEST_SAMPLES = 16  # along a side; a smaller array shows nothing
ROUNDING_SHIFT, SIGNIFICANT = 0.05, 4.0  # of the mean; and in standard errors

_ignoring = contextvars.ContextVar("ignoring", default=False)


@contextlib.contextmanager
def ignored() -> Iterator[None]:
    """Silence these warnings in this thread, for frames from a file that has said what they are."""
    token = _ignoring.set(True)
    try:
        yield
    finally:
        _ignoring.reset(token)


def warn(message: str) -> None:
    """Issue a warning that points at the line of the user's code that called rtfilter."""
    if _ignoring.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "rtfilter":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def looks_channels_first(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[2] > MAX_INTERLEAVED and shape[0] < min(shape[1:])


def alpha_looks_like_data(image: Image) -> bool:
    if not has_alpha(image) or min(image.shape[:2]) < FEWEST_SAMPLES:
        return False
    rows = _rows(image)[:, : 4 * SUBSAMPLE_SIDE]
    first, last = (np.median(np.abs(np.diff(rows[..., channel], 2))) for channel in (0, -1))
    return bool(last > NOISY_ALPHA * first)


def alternates(plane: Image) -> bool:
    """Whether two channels take turns along the rows."""
    if min(plane.shape) < FEWEST_SAMPLES:
        return False
    rows = _rows(plane)
    return bool(np.abs(np.diff(rows)).mean() > ALTERNATION * np.abs(rows[:, 2:] - rows[:, :-2]).mean() > 0)


def rounding_shows(before: Image, after: Image) -> bool:
    """Whether most of an integer result is one level, which lies well off the mean of the samples that it replaces."""
    if after.dtype.kind == "f":
        return False
    level = typical_level(after)
    if abs(level) > 0.5 / ROUNDING_SHIFT or np.mean(subsample(after) == level) < 0.5:
        return False
    replaced = before[after == level]
    shift, error = abs(replaced.mean() - level), replaced.std() / np.sqrt(replaced.size)
    signal = max(abs(replaced.mean()), min(abs(before.mean()), 1))  # specks on the black around a picture are none
    return bool(0.5 >= shift > max(ROUNDING_SHIFT * signal, SIGNIFICANT * error))


def _rows(image: Image) -> Image:
    """A few, at an odd spacing, so that a mosaic shows both its kinds."""
    return np.nan_to_num(image[:: len(image) // FEWEST_SAMPLES | 1].astype(float), posinf=0, neginf=0)
