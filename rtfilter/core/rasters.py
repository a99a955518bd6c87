"""Convert users' arrays to the plain images that filters take, and back: axes, alpha, missing data and dtypes."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.checks import for_each_channel
from rtfilter.core.dither import MESSAGE, Dither, dithered
from rtfilter.core.images import (
    MAX_INTERLEAVED,
    Image,
    channel_count,
    check_array,
    check_out,
    colour_count,
    colour_planes,
    has_alpha,
    has_kernel_dtype,
)

Axis: TypeAlias = int | str  # a name, for xarray
Setting = TypeVar("Setting")

NODATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata")  # of an xarray that was read without masking


@dataclass(frozen=True)
class ArrayFormat:
    """The caller's description of an array. A field that is None is inferred from the array."""

    channel_axis: Axis | None = None
    alpha: bool | None = None
    nodata: float | None = None
    bit_depth: int | None = None
    bands: bool = False  # whether each channel is a picture of its own

    def __post_init__(self) -> None:
        if not isinstance(self.channel_axis, numbers.Integral | str | None):
            raise TypeError(f"channel_axis must be an axis's number or name, not {self.channel_axis!r}")
        if not isinstance(self.alpha, bool | np.bool_ | None):
            raise TypeError(f"alpha must be True, False or None, not {self.alpha!r}")
        if not isinstance(self.nodata, numbers.Real | None):
            raise TypeError(f"nodata must be a number, not {self.nodata!r}")


DEFAULT_FORMAT = ArrayFormat()


class Raster:
    """A user's array, converted to plain images for filtering, with what is needed to convert the results back.

    `parts` holds one image with its channels last, or one image for each channel if they must be filtered separately or
    the default rule for alpha would be wrong. Missing samples are NaN there. All that `restore` needs is copied, so the
    caller may reuse the array. With a `dither`, low counts become floats, and their results are rounded by it.
    """

    def __init__(
        self, source: Any, array_format: ArrayFormat = DEFAULT_FORMAT, name: str = "image", dither: Dither | None = None
    ) -> None:
        mode = str(getattr(source, "mode", ""))  # Pillow's
        source = as_shown(source) if mode or hasattr(source, "mask") else source
        array = check_array(source, name)
        self.shape = array.shape
        self.dtype = array.dtype
        self._array_format = array_format
        self._name = name
        self._axis = (
            None if array_format.channel_axis is None else _channel_axis(source, array, array_format.channel_axis)
        )
        self._mask: Image | None = None
        if hasattr(source, "fill_value") and np.ma.isMA(source):  # the first test avoids importing np.ma
            self._mask = np.ma.getmaskarray(source).copy()
            self._fill_value = source.fill_value
        self._nodata = stated_nodata(source) if array_format.nodata is None else array_format.nodata
        self._missing: Image | None = None
        self.image = self.channels_last(self._to_kernel_dtype(array))
        alpha = False if mode == "CMYK" else array_format.alpha
        self._split(alpha)
        self._phase = None
        if dither and self.dtype.kind != "f":
            self._phase = dither.next_phase([plane for part in self.parts for plane in colour_planes(part)])
        if self.is_dithered:
            self.image = self.image.astype(_float_for(self.image.dtype), copy=False)
            self._split(alpha)
        self.is_plain = self.parts[0] is array

    @classmethod
    def guessed(cls, source: Any, array_format: ArrayFormat, dither: Dither | None = None, noise: Any = None) -> Self:
        """Return the raster of a single image, with what its format leaves open judged from its samples."""
        return cls(source, guess_format(source, array_format, noise), dither=dither)

    @property
    def is_dithered(self) -> bool:
        return self._phase is not None

    @property
    def colours(self) -> int:
        """The number of channels that are filtered."""
        return sum(map(colour_count, self.parts))

    def channels_last(self, array: Image) -> Image:
        """Return a view of an array shaped like the source, with its channel axis moved to the end."""
        return array if self._axis is None else np.moveaxis(array, self._axis, -1)

    def channels_back(self, image: Image) -> Image:
        """Return an image with its channel axis moved back to where the source has it."""
        return image if self._axis is None else np.ascontiguousarray(np.moveaxis(image, -1, self._axis))

    def filtered(self, work: Callable[[Image, Setting, Image | None], Image], setting: Setting, out: Any) -> Image:
        """Call `work(image, setting, out)` on each part, and return the results as an array like the source.

        A `setting` that is a tuple has one value for each channel, or one for all.
        """
        if self.is_dithered:
            warn_of_dither()
        if self.is_plain:
            return work(self.image, setting, out)
        if out is not None:
            check_out(out, self.shape, self.dtype)
        settings: list[Any] = [setting] * len(self.parts)
        if isinstance(setting, tuple) and len(self.parts) > 1:
            settings = [(value,) for value in for_each_channel("noise", setting, len(self.parts))]
        return self.restore(
            [work(part, part_setting, None) for part, part_setting in zip(self.parts, settings, strict=True)], out
        )

    def restore(self, parts: Sequence[Image], out: Any = None) -> Image:
        """Assemble the filtered `parts` into an array with the source's axes, dtype, alpha and missing samples."""
        result = parts[0]
        if not self.is_plain:
            image = np.dstack([*parts, *self._alpha]) if len(parts) > 1 or self._alpha else parts[0]
            image = image.reshape(self.image.shape)
            if self._phase is not None:
                image = dithered(image, self._phase, unsigned=self.dtype.kind == "u")
            result = self._to_source_dtype(self.channels_back(image))
        if out is not None and result is not out:
            np.ma.getdata(out)[...] = result
            result = out
        return self.masked(result)

    def masked(self, array: Image) -> Image:
        """Return `array` with the source's mask, if the source had one."""
        if self._mask is None:
            return array
        if isinstance(array, np.ma.MaskedArray):
            array.mask = self._mask
            return array
        return np.ma.array(array, mask=self._mask.copy(), fill_value=self._fill_value)

    def _to_kernel_dtype(self, array: Image) -> Image:
        """Return the array in a dtype that kernels take, with NaN for missing samples.

        An array that could have missing samples always becomes float, so that all of a video's frames have one dtype.
        """
        if self._mask is None and self._nodata is None:
            return array if has_kernel_dtype(array) else array.astype(_float_for(array.dtype))
        self._missing = self._is_nodata(array) if self._mask is None else self._mask | self._is_nodata(array)
        self._missing_values = array[self._missing]
        image = array.astype(_float_for(array.dtype))
        image[self._missing] = np.nan
        self._unfiltered = image
        return image

    def _split(self, alpha: bool | None) -> None:
        """Divide the image into `parts`, and set alpha aside if the parts are single channels."""
        image = self.image
        count = channel_count(image)
        if alpha and count == 1:
            raise ValueError(f"alpha is True, but the {self._name} has only one channel")
        self.parts: tuple[Image, ...] = (image,)
        self._alpha: list[Image] = []
        if count > 1 and (self._array_format.bands or (alpha is not None and alpha != has_alpha(image))):
            self.parts = tuple(image[..., channel] for channel in range(count - bool(alpha)))
            self._alpha = [image[..., -1].copy()] if alpha else []

    def _to_source_dtype(self, values: Image) -> Image:
        """Return filtered values in the source's dtype, with the missing samples as they were."""
        if self._missing is None:
            return as_dtype(values, self.dtype, self._array_format.bit_depth if self.is_dithered else None)
        result = as_dtype(np.where(self._missing, 0, values), self.dtype, self._array_format.bit_depth)
        became_nodata = self._is_nodata(result) & ~self._missing  # a valid sample must not turn into a gap
        result[became_nodata] = self._unfiltered[became_nodata]
        result[self._missing] = self._missing_values
        return result

    def _is_nodata(self, array: Image) -> Image:
        with np.errstate(over="ignore"):  # a marker too large for the type matches only infinity
            return array == (np.nan if self._nodata is None else float(self._nodata))


def guess_format(source: Any, array_format: ArrayFormat, noise: Any, name: str = "image") -> ArrayFormat:
    """Return the format with the channel axis and alpha filled in, where the usual ones are plainly wrong.

    A `noise` with three values says that a fourth channel is alpha.
    """
    if ambiguity.is_ignored() or hasattr(source, "mode") or (image := check_array(source, name)).ndim == 2:
        return array_format  # Pillow states both.
    axis = array_format.channel_axis
    if axis is None and ambiguity.looks_channels_first(image.shape):
        if len(image) <= MAX_INTERLEAVED and min(image.shape[1:]) >= ambiguity.MIN_SIDE:
            axis = 0
        reading = f"{len(image)} channels, first" if axis == 0 else f"{image.shape[2]} channels, last"
        ambiguity.warn(
            f"the {name}'s shape {image.shape} is read as {reading}. Pass channel_axis=0 or -1 to say which; for a "
            "stack, use denoise(time_axis=0)"
        )
    alpha = array_format.alpha
    image = image if axis is None else np.moveaxis(image, _channel_axis(source, image, axis), -1)
    names_colours = isinstance(noise, tuple | list) and len(noise) == 3 == image.shape[2] - 1
    if alpha is None and not names_colours and ambiguity.alpha_looks_like_data(image):
        alpha = False
        ambiguity.warn(
            f"the last of the {name}'s {image.shape[2]} channels is as noisy as data, so it is filtered too. Pass "
            "alpha=False to confirm, or alpha=True to let it pass through"
        )
    return replace(array_format, channel_axis=axis, alpha=alpha)


def warn_of_dither() -> None:
    ambiguity.warn(f"{MESSAGE}; floats hold it without that, as from denoise(dtype='float32')")


def as_shown(source: Any) -> Any:
    """Return `source` in a form that keeps what `np.asarray` would drop: an Astropy mask, or a Pillow palette's
    colours.
    """
    if hasattr(source, "mask") and np.ma.isMA(masked := np.asanyarray(source)):
        return masked
    if str(getattr(source, "mode", "")) not in ("P", "PA"):
        return source
    return source.convert("RGBA" if source.has_transparency_data else "RGB")


def as_dtype(values: Image, dtype: np.dtype[Any], bit_depth: int | None = None) -> Image:
    """Return the values in `dtype`, rounded to nearest and saturated if that is an integer type."""
    if dtype.kind == "f" or values.dtype.newbyteorder("=") == dtype.newbyteorder("="):
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    top = min(limits.max, 2**bit_depth - 1) if bit_depth and dtype.kind == "u" else limits.max
    # The greatest 64-bit integer has no float, and would round up and overflow.
    return np.rint(values.astype(float)).clip(limits.min, top - (top >> 53)).astype(dtype)


def can_hold(dtype: np.dtype[Any], value: float) -> bool:
    """Return whether `dtype` can represent `value`, such as a marker for missing data."""
    if dtype.kind != "f":
        return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    with np.errstate(over="ignore"):  # a marker is often quoted to no more digits than float32 has
        return bool(np.isclose(float(dtype.type(value)), value, rtol=1e-6, atol=0, equal_nan=True))


def axis_number(source: Any, axis: Axis, name: str) -> int:
    """Return the non-negative index of an axis that is given by its number or its xarray name, or raise."""
    names = getattr(source, "dims", ())
    count = np.ndim(source)
    if isinstance(axis, str) and axis in names:
        return list(names).index(axis)
    if not isinstance(axis, numbers.Integral) or not -count <= int(axis) < count:
        choices = f" or one of {', '.join(map(repr, names))}" if names else ""
        raise ValueError(f"{name} must be from {-count} to {count - 1}{choices}, not {axis!r}")
    return int(axis) % count


def stated_nodata(source: Any) -> float | None:
    """Return the marker for missing data that an xarray's attributes state, or None."""
    if not hasattr(source, "dims"):
        return None
    values = (source.attrs.get(name) for name in NODATA_ATTRIBUTES)
    return next((float(value) for value in values if isinstance(value, numbers.Real)), None)


def _channel_axis(source: Any, array: Image, axis: Axis) -> int:
    if array.ndim == 2:
        raise ValueError(f"channel_axis is {axis!r}, but the shape {array.shape} has only height and width")
    return axis_number(source if hasattr(source, "dims") else array, axis, "channel_axis")


def _float_for(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the smallest float type, of at least 32 bits, that NumPy promotes `dtype` to."""
    return np.promote_types(dtype, np.float32)
