"""Implement Russo's zed filter and the procedure that tunes it.

F. Russo, "A method for estimation and filtering of Gaussian noise in images", 2003.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from rtfilter.core.checks import check_choice, check_count, check_number, check_threads, for_each_channel
from rtfilter.core.dither import Dither
from rtfilter.core.images import (
    Image,
    as_rows,
    channel_count,
    colour_planes,
    transform,
    with_alpha_entry,
)
from rtfilter.core.levels import contrast_range
from rtfilter.core.rasters import ArrayFormat, Axis, Raster
from rtfilter.core.stats import channel_table
from rtfilter_kernels.engine.scratch import scratch
from rtfilter_kernels.engine.vector import LANES
from rtfilter_kernels.local import zed as kernels
from rtfilter_kernels.threads.pool import run_rows, thread_count

Passes: TypeAlias = tuple[float, ...]  # the p of each pass

LEVELS = 256  # the procedure is stated for 8 bits; other images are scaled to as many levels for it
FIRST_P, LAST_P = 2, LEVELS // 4  # the range that the paper searches
SEARCH_COST = 10  # a sample of the search counts as this many filtered ones when the threads are chosen
LARGEST_SHORT_P = 85  # up to here, every flow fits a byte and ends within the differences of bytes
# The types that can hold a difference between two samples.
SIGNED_DTYPES: dict[np.dtype[Any], np.dtype[Any]] = {
    np.dtype(np.uint8): np.dtype(np.int16),
    np.dtype(np.uint16): np.dtype(np.int32),
}


def zed(
    image: Image,
    p: float | Sequence[float | Sequence[float]] | None = None,
    *,
    method: str = "table",
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    out: Image | None = None,
    threads: int | None = None,
) -> Image:
    """Average each pixel with its eight neighbours, ignoring those that differ much: Russo (1) and (2).

    A neighbour counts in full up to a difference of p, and not at all from 3p. `p` is one number, or what `tune_zed`
    returns; None tunes it. Integer images use a look-up table, unless `method="direct"`, which gives the same bytes
    faster from the closed form. Floats always use the closed form.

    >>> zed(np.array([[10, 18, 10, 200]], np.uint8), 8).tolist()
    [[16, 12, 13, 200]]
    """
    raster = Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata), Dither(), p)
    threads = check_threads(threads)
    check_choice("method", method, ("table", "direct"))

    def work(part: Image, given: tuple[Passes, ...] | None, part_out: Image | None) -> Image:
        by_channel = given or [tune_plane(plane, threads) for plane in colour_planes(part)]

        def fill(source: Image, target: Image, channels: slice) -> None:
            *earlier, last = itertools.zip_longest(*by_channel[channels], fillvalue=0)
            for values in earlier:
                source = _one_pass(source, np.empty(source.shape, source.dtype), values, method, threads)
            _one_pass(source, target, last, method, threads)

        return transform(part, part_out, fill)

    return raster.filtered(work, None if p is None else _parse_p(p, raster.colours, raster.image.dtype), out)


def tune_zed(
    image: Image,
    *,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    nodata: float | None = None,
    threads: int | None = None,
) -> Passes | tuple[Passes, ...]:
    """Return the p of each pass, one or two, by Russo's procedure; for several channels, a tuple of these.

    It finds the p at which a step in p changes the output most, filters, and looks again.

    >>> noisy = np.random.default_rng(0).normal(100, 8, (128, 128)).round().astype(np.uint8)
    >>> tune_zed(noisy)
    (12, 4)
    """
    raster = Raster.guessed(image, ArrayFormat(channel_axis, alpha, nodata))
    threads = check_threads(threads)
    passes = tuple(tune_plane(plane, threads) for part in raster.parts for plane in colour_planes(part))
    return passes[0] if len(passes) == 1 else passes


def tune_plane(plane: Image, threads: int | None, bit_depth: int | None = None) -> Passes:
    """Return the p of each pass, one or two, for a single plane and in its own units."""
    plane = as_rows(plane)
    low, span = contrast_range(plane, bit_depth)
    step = span / (LEVELS - 1)

    def p_for(k: int) -> float:
        return 2 * (k - 2) * step if plane.dtype.kind == "f" else round(2 * (k - 2) * step)

    first = _steepest_step(plane, low, step, threads)
    second = _steepest_step(
        _one_pass(plane, np.empty_like(plane), [p_for(first)], "direct", threads), low, step, threads
    )
    return (p_for(first), p_for(second)) if FIRST_P < second < first else (p_for(first),)


def _steepest_step(plane: Image, low: float, step: float, threads: int | None) -> int:
    """Return the p, in 8-bit levels, at which raising p by one level changes the filter's output most.

    A plane that is not 8-bit is first quantised to levels that start at `low` and are `step` apart.
    """
    if plane.dtype != np.uint8:
        with np.errstate(over="ignore"):
            plane = np.fmin(np.fmax(np.rint((plane - low) / step), 0), LEVELS - 1).astype(np.uint8)
    height, width = plane.shape
    errors = np.empty((height, LAST_P + 1), np.int64)
    rows = scratch(kernels.SEARCH_ROWS, width, np.int16), scratch(1, (LAST_P + 1) * LANES, np.int32)
    run_rows(
        kernels.progressive_errors, (plane, errors, *rows), height, thread_count(threads, SEARCH_COST * plane.size)
    )
    return FIRST_P + int(errors.sum(axis=0)[FIRST_P:].argmax())


def _parse_p(p: Any, colours: int, dtype: np.dtype[Any]) -> tuple[Passes, ...]:
    """Check the argument `p`, and return the p of each pass for each colour channel."""

    def listed(values: Any) -> list[Any]:
        return list(values) if isinstance(values, tuple | list | np.ndarray) and len(values) else [values]

    def checked(value: Any) -> float:
        if dtype.kind == "f":
            return check_number("p", value, at_least=0)
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return check_count("p", whole, at_least=0, at_most=np.iinfo(dtype).max)

    by_channel = [p] if colours == 1 else listed(p)
    return for_each_channel("p", [tuple(map(checked, listed(passes))) for passes in by_channel], colours)


def _one_pass(source: Image, target: Image, p: Sequence[float], method: str, threads: int | None) -> Image:
    """Filter `source` into `target` once, with a p for each colour channel, and return `target`."""
    dtype = SIGNED_DTYPES.get(source.dtype, source.dtype)
    if method == "table" and source.dtype == np.uint8 and min(p) == max(p) <= LARGEST_SHORT_P:
        kernel, parameters = kernels.zed_with(kernels.flows_by_short_table), _short_table(int(p[0]))
    elif method == "table" and source.dtype in SIGNED_DTYPES:
        kernel = kernels.zed_with(kernels.flows_by_table)
        parameters = _tables(tuple(with_alpha_entry(p, source)), source.dtype)
    else:
        kernel = kernels.zed_with(kernels.flows_by_formula)
        parameters = channel_table([[3 * value] for value in p], source, dtype.type)
    rows = scratch(kernels.FILTER_ROWS, source[0].size, dtype, 2 * channel_count(source))
    run_rows(kernel, (source, target, parameters, rows), len(source), thread_count(threads, source.size))
    return target


@functools.lru_cache(maxsize=16)
def _tables(p: tuple[int, ...], dtype: np.dtype[Any]) -> Image:
    """Return a table of twice the zed function at every possible difference, with a row for each p."""
    top = np.iinfo(dtype).max
    difference = np.arange(-top, top + 1)
    limit = np.maximum(3 * np.array(p)[:, None] - np.abs(difference), 0)
    return np.clip(2 * difference, -limit, limit).astype(SIGNED_DTYPES[dtype])


@functools.lru_cache(maxsize=16)
def _short_table(p: int) -> Image:
    """Return twice the zed function for the differences from 0 to 3p, as bytes in rows of LANES."""
    flows = _tables((p,), np.dtype(np.uint8))[0, LEVELS - 1 :]
    return flows[: (3 * p // LANES + 1) * LANES].astype(np.uint8).reshape(-1, LANES)
