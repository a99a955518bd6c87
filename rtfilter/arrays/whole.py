"""Denoise a whole array, whether a still or a stack of frames, in one call."""

import copy
import functools
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rtfilter.arrays.axes import Axes, find_axes
from rtfilter.arrays.lazy import map_overlapping_blocks
from rtfilter.core.checks import WindowSize
from rtfilter.core.dither import Dither, dithered
from rtfilter.core.images import Image, check_dtype, is_array_like
from rtfilter.core.rasters import Axis, as_dtype, as_shown, can_hold, stated_nodata, warn_of_dither
from rtfilter.denoiser import STILL_METHOD, Denoiser, has_memory, needs_whole_frames
from rtfilter.frames.adjustments import Brighten
from rtfilter.noise.models import Noise


def denoise(
    images: Any,
    method: str = STILL_METHOD,
    *,
    time_axis: Axis | None = None,
    channel_axis: Axis | None = None,
    alpha: bool | None = None,
    strength: float = 1.0,
    noise: Noise | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    window: WindowSize | None = None,
    channel_order: str = "rgb",
    bit_depth: int | None = None,
    threads: int | None = None,
    deflicker: bool = False,
    chroma_strength: float | None = None,
    grain: float = 0,
    sharpen: float = 0,
    brighten: Brighten = 0,
    white_balance: bool = False,
    destripe: bool = False,
    dark: Any = None,
) -> Any:
    """Denoise a still or a whole stack. The result has the same shape and kind, and is in the same units.

    A masked array keeps its mask, an xarray its coordinates and attributes, and a Dask array comes back lazy.

    time_axis     the axis along which frames follow each other; for an xarray, this and the next may be names
    channel_axis  by default the last, if it has up to four entries
    alpha         whether the last channel passes through; by default, a smooth last of two or four
    nodata        a value that marks missing samples, which stay as they are and affect no others
    dtype         of the result; a float type keeps what lies between two integer levels

    The others are as for `Denoiser`, but colour is RGB unless said otherwise.

    >>> photons = np.random.default_rng(0).poisson(5, (10, 64, 64)).astype(np.uint16)
    >>> clean = denoise(photons, time_axis=0, dtype="float32")
    >>> clean.shape, round(float(clean.mean())), bool(clean.std() < photons.std() / 4)
    ((10, 64, 64), 5, True)
    """
    array = _as_array(images)
    is_xarray = hasattr(array, "dims")
    data = array.data if is_xarray else array
    is_lazy = hasattr(data, "map_overlap")
    check_dtype(data.dtype, "images")
    result_type = data.dtype if dtype is None else check_dtype(np.dtype(dtype), "the result")
    axes = find_axes(array, time_axis, channel_axis)
    nodata = stated_nodata(array) if nodata is None else nodata
    denoiser = Denoiser(
        method,
        strength=strength,
        noise=noise,
        window=window,
        channel_order=channel_order,
        bit_depth=bit_depth,
        threads=1 if is_lazy and threads is None else threads,  # Dask supplies the parallelism
        channel_axis=axes.channel_in_frame,
        alpha=_stated_alpha(images, axes) if alpha is None else alpha,
        nodata=nodata,
        deflicker=deflicker,
        chroma_strength=chroma_strength,
        grain=grain,
        sharpen=sharpen,
        brighten=brighten,
        white_balance=white_balance,
        destripe=destripe,
        dark=dark,
    )
    if dtype is not None and nodata is not None and not can_hold(result_type, nodata):
        raise ValueError(f"dtype={result_type} cannot hold nodata={nodata}; choose float32")

    work = functools.partial(_denoise_block, denoiser=denoiser, axes=axes, dtype=result_type)
    delay = denoiser.delay if has_memory(denoiser) else None
    may_tile = not needs_whole_frames(denoiser)
    result = map_overlapping_blocks(data, work, axes, delay, result_type, may_tile=may_tile) if is_lazy else work(data)
    if is_xarray:
        result = array.copy(data=result)
        if result_type != data.dtype:  # or saving it would round it after all
            result.encoding.pop("dtype", None)
    return result


def _stated_alpha(images: Any, axes: Axes) -> bool | None:
    """Return whether the last channel is alpha, if a Pillow image's mode or an xarray's axis says."""
    if hasattr(images, "dims"):
        return True if axes.channel is not None and str(images.dims[axes.channel]).lower() == "rgba" else None
    mode = str(getattr(images, "mode", ""))
    return False if mode == "CMYK" else True if mode.upper().endswith("A") or mode == "RGBX" else None


def _as_array(images: Any) -> Any:
    """Return `images` as one array. A list is stacked, and an xarray, a Dask array or a masked array keeps its type."""
    if isinstance(images, list | tuple) and images and all(hasattr(each, "shape") for each in images):
        return (np.ma.stack if any(map(np.ma.isMA, images)) else np.stack)(images)
    if hasattr(images, "data_vars"):
        raise TypeError("images must be one array, not a Dataset; use dataset.map(rtfilter.denoise)")
    if hasattr(images, "dims") or hasattr(images, "map_overlap") or np.ma.isMA(images):
        return images
    if not is_array_like(images):
        raise TypeError(f"images must be an array, not {type(images).__name__}; for a file, use denoise_file")
    return shown if np.ma.isMA(shown := as_shown(images)) else np.asarray(shown)


def _denoise_block(block: Image, *, denoiser: Denoiser, axes: Axes, dtype: np.dtype[Any]) -> Image:
    """Denoise the frames of an array in memory with a fresh copy of `denoiser`, and return them in `dtype`."""
    frames = block[None] if axes.time is None else np.moveaxis(block, axes.time, 0)
    working_dtype = block.dtype if dtype == block.dtype else np.result_type(block.dtype, dtype, np.float32)
    sources = (frame.astype(working_dtype, copy=False) for frame in frames)
    # A plain call spares a still the copy that would wait for later frames, and frees its filter sooner.
    cleaned = [copy.copy(denoiser)(next(sources))] if len(frames) == 1 else copy.copy(denoiser).map(sources)
    result = np.empty(block.shape, dtype)
    outs = result[None] if axes.time is None else np.moveaxis(result, axes.time, 0)
    dither, is_dithered = Dither(), False
    for frame, out, clean in zip(frames, outs, cleaned, strict=True):
        values = np.ma.getdata(clean)
        if values.dtype.kind == "f" and dtype.kind != "f":
            if not np.isfinite(clean).all():
                raise ValueError(f"dtype={dtype} cannot hold the NaN or infinity in these images; choose a float type")
            values = np.nan_to_num(values)  # under a mask
            channel = -1 if axes.channel_in_frame is None else axes.channel_in_frame
            samples = np.moveaxis(np.ma.getdata(frame), channel, 0) if frame.ndim == 3 else [np.ma.getdata(frame)]
            if (phase := dither.next_phase(list(samples))) is not None:
                values = dithered(np.moveaxis(values, channel, -1), phase, unsigned=dtype.kind == "u")
                values, is_dithered = np.moveaxis(values, -1, channel), True
        out[...] = as_dtype(values, dtype)
    if is_dithered:
        warn_of_dither()
    if not isinstance(block, np.ma.MaskedArray):
        return result
    return np.ma.array(
        result, mask=np.ma.getmask(block).copy(), fill_value=block.fill_value if dtype == block.dtype else None
    )
