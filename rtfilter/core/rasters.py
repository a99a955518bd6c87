"""Convert users' arrays to the plain images that filters take, and back: axes, alpha, missing data and dtypes."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from rtfilter.core import ambiguity
from rtfilter.core.checks import for_each_channel
from rtfilter.core.images import Image, channel_count, check_array, check_out, colour_count, has_alpha, has_kernel_dtype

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
    caller may reuse the array.
    """

    def __init__(self, source: Any, array_format: ArrayFormat = DEFAULT_FORMAT, name: str = "image") -> None:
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
        self._alpha_is_stated = array_format.alpha is not None or mode.endswith("A")
        self._split(False if mode == "CMYK" else array_format.alpha)
        self.is_plain = self.parts[0] is array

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

    def warn_if_ambiguous(self) -> None:
        """Warn if the channel axis or alpha was not stated, and the default looks wrong for this array."""
        if self._axis is None and ambiguity.looks_channels_first(self.shape):
            ambiguity.warn(
                f"{self._name} has shape {self.shape}, which is read as {self.shape[2]} channels, last. Pass "
                "channel_axis=0 for channels first, or -1 to confirm; for a stack, use denoise(time_axis=0)"
            )
        elif not self._alpha_is_stated and len(self.parts) == 1 and ambiguity.alpha_looks_like_data(self.parts[0]):
            ambiguity.warn(
                f"the last of the {self._name}'s {channel_count(self.image)} channels is taken for alpha and not "
                "filtered, but looks like data. Pass alpha=False to filter it, or alpha=True to confirm"
            )

    def filtered(self, work: Callable[[Image, Setting, Image | None], Image], setting: Setting, out: Any) -> Image:
        """Call `work(image, setting, out)` on each part, and return the results as an array like the source.

        A `setting` that is a tuple has one value for each channel, or one for all.
        """
        self.warn_if_ambiguous()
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
            result = self._to_source_dtype(self.channels_back(image.reshape(self.image.shape)))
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
            return as_dtype(values, self.dtype)
        result = as_dtype(np.where(self._missing, 0, values), self.dtype, self._array_format.bit_depth)
        became_nodata = self._is_nodata(result) & ~self._missing  # a valid sample must not turn into a gap
        result[became_nodata] = self._unfiltered[became_nodata]
        result[self._missing] = self._missing_values
        return result

    def _is_nodata(self, array: Image) -> Image:
        with np.errstate(over="ignore"):  # a marker too large for the type matches only infinity
            return array == (np.nan if self._nodata is None else float(self._nodata))


def as_shown(source: Any) -> Any:
    """Return `source` in a form that keeps what `np.asarray` would drop: an Astropy mask, or a Pillow palette's
    colours.
    """
    if hasattr(source, "mask") and np.ma.isMA(masked := np.asanyarray(source)):
        return masked
    if str(getattr(source, "mode", "")) not in ("P", "PA"):
        return source
    ambiguity.warn("the image has a palette, so its colours are used and the result is RGB; convert('RGB') says so")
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
