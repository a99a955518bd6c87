"""Define what an image is, and the steps that every filter takes before and after its kernel."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Image: TypeAlias = NDArray[Any]
Fill: TypeAlias = Callable[[Image, Image, slice], None]  # (source, target, which of the image's channels they hold)

DTYPES = tuple(np.dtype(name) for name in ("uint8", "uint16", "float32", "float64"))
MAX_INTERLEAVED = 4  # kernels are compiled for each channel count; images with more go band by band
SUBSAMPLE_SIDE = 48  # rows and columns that a subsample keeps at least: enough for a median or a range


def check_dtype(dtype: np.dtype[Any], name: str) -> np.dtype[Any]:
    """Return `dtype`, or raise unless it is an integer or float type of up to 64 bits."""
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        advice = "take its magnitude" if dtype.kind == "c" else "convert it to integers or floats of up to 64 bits"
        raise TypeError(f"{name} has dtype {dtype}; {advice}")
    return dtype


def is_array_like(value: Any) -> bool:
    return hasattr(value, "__array__") or hasattr(value, "__array_interface__")


def has_kernel_dtype(array: Image) -> bool:
    """Return whether kernels are compiled for the array's dtype, in either byte order."""
    return array.dtype in DTYPES or array.dtype.newbyteorder() in DTYPES


def check_array(image: Any, name: str = "image") -> Image:
    """Return `image` as a NumPy array, or raise unless it is numeric, not empty, and has two or three axes."""
    if not is_array_like(image):
        raise TypeError(f"{name} must be a NumPy array, not {type(image).__name__}")
    array = np.asarray(image)
    check_dtype(array.dtype, name)
    if array.ndim not in (2, 3) or array.size == 0:
        advice = "; for a stack, use rtfilter.denoise" if array.ndim == 4 else ""
        raise ValueError(
            f"{name} has shape {array.shape}; it must be (height, width) or (height, width, channels), "
            f"not empty{advice}"
        )
    return array


def check_image(image: Any, name: str = "image") -> Image:
    """Return `image` as a NumPy array, or raise unless it is an image with a dtype that kernels take.

    Use a `Raster` to accept any other array.
    """
    array = check_array(image, name)
    if not has_kernel_dtype(array):
        raise TypeError(f"{name} has dtype {array.dtype}; convert it to uint8, uint16, float32 or float64")
    return array


def channel_count(image: Image) -> int:
    return int(image.shape[2]) if image.ndim == 3 else 1


def has_alpha(image: Image) -> bool:
    """Return whether the last channel is taken for alpha, as it is with two or four channels."""
    return channel_count(image) in (2, 4)


def colour_count(image: Image) -> int:
    """Return the number of channels that filters work on, which is all but alpha."""
    return channel_count(image) - has_alpha(image)


def colour_planes(image: Image) -> list[Image]:
    """Return a two-dimensional view of each channel but alpha."""
    return [image[..., channel] for channel in range(colour_count(image))] if image.ndim == 3 else [image]


def as_rows(image: Image) -> Image:
    """Return the image in native byte order and with each row contiguous, as kernels need it. Copy only if needed."""
    if image.ndim == 3 and image.shape[2] == 1:
        image = image[..., 0]
    return image if fits_kernels(image) else np.array(image, image.dtype.newbyteorder("="), order="C")


def fits_kernels(image: Image) -> bool:
    """Return whether kernels can use the image's memory as it is."""
    return bool(image.dtype.isnative and image.flags.aligned and image[0].flags.c_contiguous)


def transform(image: Image, out: Image | None, fill: Fill) -> Image:
    """Call `fill(source, target, channels)` on arrays that kernels can use, and return the result, in `out` if given.

    Alpha is copied unchanged. An image with more than MAX_INTERLEAVED channels is filled one channel at a time.
    """
    result = np.empty(image.shape, image.dtype) if out is None else check_out(out, image.shape, image.dtype)
    direct = fits_kernels(result) and (out is None or not np.may_share_memory(result, image))
    target = result if direct else np.empty(image.shape, image.dtype.newbyteorder("="))
    if channel_count(image) <= MAX_INTERLEAVED:
        fill(as_rows(image), as_rows(target), slice(None))
    else:
        band = np.empty(image.shape[:2], target.dtype)
        for index, plane in enumerate(colour_planes(image)):
            fill(as_rows(plane), band, slice(index, index + 1))
            target[..., index] = band
    if has_alpha(image):
        target[..., -1] = image[..., -1]
    if not direct:
        result[...] = target
    return result


def check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Image:
    """Return `out`, or raise unless it is a writable array of this shape and dtype."""
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if (out.shape, out.dtype) != (shape, dtype):
        raise ValueError(f"out is {out.dtype} {out.shape}; it must match the image, {dtype} {shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; pass a writable array, or none")
    return out


def subsample(image: Image) -> Image:
    """Return a view of evenly spaced pixels, with about SUBSAMPLE_SIDE of them along each side."""
    return image[:: max(1, image.shape[0] // SUBSAMPLE_SIDE), :: max(1, image.shape[1] // SUBSAMPLE_SIDE)]


def approximate_median(plane: Image) -> float:
    """Return the approximate median of the finite samples, or 0 if there are none."""
    values = subsample(plane)
    values = values[np.isfinite(values)]
    return float(np.partition(values, values.size // 2)[values.size // 2]) if values.size else 0.0


def with_alpha_entry(values: Sequence[Any], source: Image) -> list[Any]:
    """Return the colour channels' values, with the last repeated if `source` has alpha.

    A kernel filters alpha like any channel, so it needs a value for it. `transform` then restores the alpha.
    """
    return [*values, values[-1]] if has_alpha(source) else list(values)


def erode(mask: Image) -> Image:
    """Clear, in place, every entry of a mask that has a clear one among its eight neighbours, and return the mask."""
    for view in () if mask.all() else (mask, mask.T):
        before = view.copy()
        view[1:] &= before[:-1]
        view[:-1] &= before[1:]
    return mask
