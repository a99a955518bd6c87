"""Detect arrays that may not mean what their shape suggests, and tell the caller how they are read."""

import contextlib
import contextvars
import inspect
import warnings
from collections.abc import Iterator

import numpy as np

from rtfilter.core.images import MAX_INTERLEAVED, Image, has_alpha

# A last channel may be data above this share of the smoothest other's roughness. True alpha is flat or smooth nearly
# everywhere.
NOISY_ALPHA = 0.25
# Noise is about as rough from one pixel to the next as in steps of two. A smooth matte has a quarter of that.
NOISE_WHITENESS = (0.5, 1.5)
OPAQUE_SHARE = 0.25  # A channel with so many samples at its top is a cut-out, however ragged its edges.
ROUNDING_ROUGHNESS = 1  # what rounding to integers gives a smooth matte
ALTERNATION = 2.0  # neighbours that differ so many times more than next-but-ones belong to different channels
MIN_SIDE = 16  # along a side; a smaller array is too small to judge

_ignoring = contextvars.ContextVar("ignoring", default=False)


@contextlib.contextmanager
def ignored() -> Iterator[None]:
    """Guess nothing in this thread, and warn of nothing, for frames whose meaning is already settled."""
    token = _ignoring.set(True)
    try:
        yield
    finally:
        _ignoring.reset(token)


def is_ignored() -> bool:
    return _ignoring.get()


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
    """Return whether the last of two or four channels holds noise as the others do, which real alpha does not."""
    if not has_alpha(image) or min(image.shape[:2]) < MIN_SIDE:
        return False
    for rows in (_sample_rows(image), _sample_rows(image.swapaxes(0, 1))):
        near, far = (np.abs(rows[:, 2 * lag :] + rows[:, : -2 * lag] - 2 * rows[:, lag:-lag]) for lag in (1, 2))
        *others, last = np.median(near, axis=(0, 1))
        is_cut_out = np.mean(rows[..., -1] == rows[..., -1].max()) > OPAQUE_SHARE
        is_rough = last > max(NOISY_ALPHA * min(others), ROUNDING_ROUGHNESS * (image.dtype.kind != "f"))
        least, most = np.multiply(NOISE_WHITENESS, np.median(far[..., -1]))
        if is_cut_out or not (is_rough and least < last < most):
            return False
    return True


def looks_like_mosaic(image: Image) -> bool:
    """Return whether a grey image has the 2x2 pattern of a raw colour mosaic."""
    return image.ndim == 2 and alternates(image) and alternates(image.T)


def alternates(plane: Image) -> bool:
    """Return whether a plane seems to hold two channels that alternate along its rows."""
    if min(plane.shape) < MIN_SIDE:
        return False
    rows = _sample_rows(plane)
    return bool(np.abs(np.diff(rows)).mean() > ALTERNATION * np.abs(rows[:, 2:] - rows[:, :-2]).mean() > 0)


def _sample_rows(image: Image) -> Image:
    """Return a few rows as finite floats. Their spacing is odd, so that both kinds of row in a colour mosaic appear."""
    return np.nan_to_num(image[:: len(image) // MIN_SIDE | 1].astype(float), posinf=0, neginf=0)
