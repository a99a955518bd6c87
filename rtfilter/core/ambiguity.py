"""Detect arrays that may not mean what rtfilter takes them to mean, and warn about them."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

import numpy as np

from rtfilter.core.images import MAX_INTERLEAVED, SUBSAMPLE_SIDE, Image, approximate_median, has_alpha, subsample

# Alpha looks like data above this share of the first channel's roughness. True alpha is flat or smooth nearly
# everywhere.
NOISY_ALPHA = 0.25
ALTERNATION = 2.0  # neighbours that differ so many times more than next-but-ones belong to different channels
MIN_SIDE = 16  # along a side; a smaller array is too small to judge
ROUNDING_SHIFT = 0.05  # rounding that moves the mean by more than this share of it deserves a warning
MIN_STANDARD_ERRORS = 4.0  # a smaller shift could be chance

_ignoring = contextvars.ContextVar("ignoring", default=False)


@contextlib.contextmanager
def ignored() -> Iterator[None]:
    """Silence these warnings in this thread, for frames from a file that states their format."""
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
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)


def looks_channels_first(shape: tuple[int, ...]) -> bool:
    """Return whether a shape is more likely (channels, height, width) than (height, width, channels)."""
    return len(shape) == 3 and shape[2] > MAX_INTERLEAVED and shape[0] < min(shape[1:])


def alpha_looks_like_data(image: Image) -> bool:
    """Return whether the channel that is taken for alpha is too noisy to be real alpha."""
    if not has_alpha(image) or min(image.shape[:2]) < MIN_SIDE:
        return False
    rows = _sample_rows(image)[:, : 4 * SUBSAMPLE_SIDE]
    first, last = (np.median(np.abs(np.diff(rows[..., channel], 2))) for channel in (0, -1))
    return bool(last > NOISY_ALPHA * first)


def alternates(plane: Image) -> bool:
    """Return whether a plane seems to hold two channels that alternate along its rows."""
    if min(plane.shape) < MIN_SIDE:
        return False
    rows = _sample_rows(plane)
    return bool(np.abs(np.diff(rows)).mean() > ALTERNATION * np.abs(rows[:, 2:] - rows[:, :-2]).mean() > 0)


def rounding_shows(before: Image, after: Image) -> bool:
    """Return whether rounding the result to integers has shifted its mean, as happens with very low counts.

    That is so if most of `after` is one level, and the same samples of `before` have a clearly different mean.
    """
    if after.dtype.kind == "f":
        return False
    level = approximate_median(after)
    if abs(level) > 0.5 / ROUNDING_SHIFT or np.mean(subsample(after) == level) < 0.5:
        return False
    replaced = before[after == level]
    shift = abs(replaced.mean() - level)
    error = replaced.std() / np.sqrt(replaced.size)
    # The whole image's mean sets a floor, so that specks on a black border do not count as a faint signal.
    signal = max(abs(replaced.mean()), min(abs(before.mean()), 1))
    return bool(0.5 >= shift > max(ROUNDING_SHIFT * signal, MIN_STANDARD_ERRORS * error))


def _sample_rows(image: Image) -> Image:
    """Return a few rows as finite floats. Their spacing is odd, so that both kinds of row in a colour mosaic appear."""
    return np.nan_to_num(image[:: len(image) // MIN_SIDE | 1].astype(float), posinf=0, neginf=0)
