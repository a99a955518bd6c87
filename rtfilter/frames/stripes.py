"""Find the offsets of a sensor's columns and rows, which show as stripes.

A column's offset changes the step from its neighbour alike in all parts of the picture, and a picture's own edges
seldom do. So the steps are measured in several bands. How far those agree gives the strength of the stripes, and
Wiener's filter then gives the offsets that the steps are most likely to come from.
"""

from typing import NamedTuple

import numpy as np

from rtfilter.core.images import Image

BANDS, LEAST_LINES, MOST_LINES = 8, 3, 32  # Each band is measured on so many of its lines.
LEAST_LENGTH, LEAST_BANDS = 32, 3  # With fewer offsets or bands, stripes cannot be told from a picture.
RATE = 0.25  # The weight of a new measurement. A thermal camera's pattern changes at each click of its shutter.
# Stripes count from where their steps have so many times the variance of the measurement's error, and in full from the
# second. The edges of a picture agree by chance up to the first.
SIGNIFICANCE = (1.5, 3.0)
EDGE_SIGMAS = 3.5  # A greater step than the stripes explain by this is an edge, such as a mast's or a border's.
SHADING_SIGMA = 12  # in samples. What is smoother is taken for shading, which all bands may share as they do stripes.
MOST_SAMPLE = 1e15  # A greater one marks missing data.
SIGMA_PER_MAD = 1.4826


class Stripes(NamedTuple):
    """The offsets along one axis, and their standard deviation. That is 0 if none stand out."""

    offsets: Image
    sigma: float = 0.0


class StripeMeter:
    """Measure the offsets of one plane's columns, over the frames of a video. For rows, give it the transpose."""

    def __init__(self) -> None:
        self._count = 0
        self._steps = self._errors = np.zeros(())  # running means, by band and column; the errors are variances

    def __call__(self, plane: Image) -> Stripes:
        """Take in one more frame, and return the stripes that those so far show."""
        height, width = plane.shape
        if height < BANDS * LEAST_LINES or width < LEAST_LENGTH:
            return Stripes(np.zeros(width))
        steps, errors = _band_steps(plane, self._count)
        self._count += 1
        rate = max(1 / self._count, RATE)
        self._steps, self._errors = (
            self._steps + rate * (steps - self._steps),
            self._errors + rate * (errors - self._errors),
        )
        return _stripes(self._steps, self._errors)


def _band_steps(plane: Image, turn: int) -> tuple[Image, Image]:
    """Return the mean of the middle half of each band's steps from column to column, and that mean's variance."""
    size = len(plane) // BANDS
    count = min(size, MOST_LINES)
    lines = np.arange(BANDS)[:, None] * size + (np.arange(count) * size // count + turn) % size
    samples = plane[lines].astype(np.promote_types(plane.dtype, np.float32))
    is_valid = is_present = abs(samples) < MOST_SAMPLE
    if plane.dtype.kind == "u":  # A clipped sample has lost its offset.
        is_valid = (samples > 0) & (samples < samples.max())
    is_valid, steps = is_valid[..., 1:] & is_valid[..., :-1], np.diff(np.where(is_present, samples, 0))
    steps = np.sort(np.ascontiguousarray(steps.transpose(0, 2, 1)))
    middle = steps[..., count // 4 : count - count // 4]
    means, spreads = middle.mean(axis=2, dtype=float), np.square(middle[..., -1] - middle[..., 0], dtype=float)
    return means, spreads / count + _variance(means) * np.square(2 - 2 * is_valid.mean(axis=1))


def _stripes(steps: Image, errors: Image) -> Stripes:
    none = Stripes(np.zeros(steps.shape[1] + 1))
    is_live = np.median(abs(steps), axis=1) > 0  # unlike a bar, or a clipped sky
    if (count := np.count_nonzero(is_live)) < LEAST_BANDS:
        return none
    steps, errors = steps[is_live], errors[is_live]
    usual = _variance(steps)
    steps = steps - _shading(steps.clip(*np.multiply((-EDGE_SIGMAS, EDGE_SIGMAS), usual**0.5)))
    errors = errors + np.median(errors) / 4 + usual * 1e-4  # No band is trusted much more than the usual one.
    (upper, _), (lower, _) = (_agreed(steps[half], errors[half]) for half in np.s_[: count // 2, count // 2 :])
    # A stripe's step is undone by the next. So the steps' changes have three times their variance, and no shading.
    error = _variance(np.diff(upper - lower)) / 12
    own = _variance(np.diff(upper + lower)) / 12 - error
    own *= np.interp(own, np.multiply(SIGNIFICANCE, error + usual * 1e-6), (0, 1))
    if own <= 0:
        return none
    step, errors = _agreed(steps, errors)
    errors = errors * max(error / np.median(errors), 0.1) + np.maximum(step**2 - EDGE_SIGMAS**2 * own, 0) * 10
    offsets = _solve(step, own / 2 / errors)
    return Stripes(offsets, float(offsets.std()))


def _shading(steps: Image) -> Image:
    """Return each band's steps, blurred."""
    reach = 3 * SHADING_SIGMA
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / SHADING_SIGMA) ** 2)
    return np.array([np.convolve(np.pad(band, reach, "reflect"), taps / taps.sum(), "valid") for band in steps])


def _variance(values: Image) -> float:
    """Return the variance about zero, by the median, so that edges do not count."""
    return float(SIGMA_PER_MAD * np.median(abs(values))) ** 2


def _agreed(steps: Image, errors: Image) -> tuple[Image, Image]:
    """Return the bands' weighted mean and its variance. A band that strays from their median counts for less."""
    weights = 1 / (errors + np.square(steps - np.median(steps, axis=0)))
    total = weights.sum(axis=0)
    return (steps * weights).sum(axis=0) / total, 1 / total


def _solve(steps: Image, weights: Image) -> Image:
    """Return the offsets with the least sum of their own squares and of their steps' weighted squared misfits.

    That is a tridiagonal system, which one sweep each way solves.
    """
    diagonal, right, links = [1.0], [0.0], weights.tolist()
    for step, link in zip(steps.tolist(), links, strict=True):
        diagonal[-1] += link
        right[-1] -= link * step
        share = link / diagonal[-1]
        diagonal.append(1 + link - link * share)
        right.append(link * step + share * right[-1])
    offsets = [right.pop() / diagonal.pop()]
    while links:
        offsets.append((right.pop() + links.pop() * offsets[-1]) / diagonal.pop())
    return np.array(offsets[::-1])
